"""From what users have to a matrix, and from coefficients back to functions."""
