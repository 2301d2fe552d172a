"""How Numba compiles the kernels, how they call one another, and where their code is kept."""

from penalized._compiled.arrays import assign, dot, fill
from penalized._compiled.folder import MOST_BYTES, cache_folder
from penalized._compiled.kernels import can_link, compile_callees, inlined, kernel
from penalized._compiled.notices import before_compiling, note
from penalized._compiled.store import KERNELS
