"""The compiled solvers of the EM, which see only a matrix."""
