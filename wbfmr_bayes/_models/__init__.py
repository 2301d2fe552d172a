"""The NumPyro definitions of both models, with their priors and arguments."""
