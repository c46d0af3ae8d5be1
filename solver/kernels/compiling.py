"""How the solver's functions are compiled. A newcomer waits for that, so each does as little as it can.

They allocate nothing, and call few NumPy functions: Numba compiles each of those anew, with its reference counting.
The caller passes in the arrays to fill. A division by zero gives infinity or NaN, as in NumPy.
"""

from numba import njit
from numba.extending import register_jitable

# Called from Python, without the interpreter's lock. The machine code is kept on disk.
kernel = njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
# Called from compiled code alone, and kept as a part of its callers.
inner = register_jitable(error_model="numpy", _nrt=False)
