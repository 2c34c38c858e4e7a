"""The hot loops, written in the part of Python that numba compiles. They never check their input."""
