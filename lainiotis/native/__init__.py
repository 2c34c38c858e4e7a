"""How a kernel is compiled and cached. A kernel is a hot loop in the part of Python that numba compiles."""
