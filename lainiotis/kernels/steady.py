"""The recursion of the steady-state filters (SSKF, SSLF)."""

from lainiotis.arrays import Array, Indices
from lainiotis.kernels.compiler import Kernel, Size


@Kernel
def linear_recursion(size: Size, A: Array, entry: Indices, x: Array) -> None:
    """x[t] += A x[t − 1] in place, where x comes in holding each step's B z."""
    for t in range(1, len(x)):
        for i in range(len(size)):
            total = x[t, i]
            for j in range(len(size)):
                total += A[entry[t], i, j] * x[t - 1, j]
            x[t, i] = total
