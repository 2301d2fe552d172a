"""The choice of the number of components, the basis and λ."""
