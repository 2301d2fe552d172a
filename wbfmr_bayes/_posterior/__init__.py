"""The NumPyro models, their samplers, and the estimator that runs them from an EM fit."""
