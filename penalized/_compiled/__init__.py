"""How Numba compiles the kernels, how they call one another, and where their code is kept."""
