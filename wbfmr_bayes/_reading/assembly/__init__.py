"""From tables to a `Dataset`: its rows, responses, curves, images and covariates."""
