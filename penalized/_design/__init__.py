"""The checks of users' data, and the maps from data to a matrix and coefficients to functions."""
