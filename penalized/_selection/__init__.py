"""Choosing the number of components, the basis and λ."""
