"""What kernels call where numba's own code would be slow, as the interpreter runs it.

`intrinsics.py`, `tiles.py` and `vector_code.py` have the compiled forms.
"""

import ctypes
from collections.abc import Callable, Iterable, Sized
from typing import Any

import numpy as np

from lainiotis.arrays import AnyArray, Array

COLUMNS_AT_A_TIME = 8
LARGE_STATES = 7


def new_matrix(size: Sized) -> Array:
    return np.empty((len(size), len(size)))


def new_vector(size: Sized) -> Array:
    return np.empty(len(size))


def if_large(size: Sized, function: Callable[..., None], *arguments: Any) -> bool:
    """Call the function if the matrices are large, and say whether they are. A kernel for few states leaves it out."""
    if len(size) >= LARGE_STATES:
        function(*arguments)
    return len(size) >= LARGE_STATES


def by_blas(out: Array, A: Array, B: Array, size: Sized) -> bool:
    """Have BLAS compute A B where that pays, and say whether it did."""
    np.dot(A, B, out)
    return True


def multiply(out: Array, A: Array, B: Array, upper: bool) -> None:
    """A B, or with `upper` at least its upper triangle. `out` and B are in C's order."""
    np.dot(A, B, out)


def multiply_from(out: Array, A: Array, B: Array, left: int) -> None:
    """At least the columns from `left` on of A B, which has four rows and at least four columns."""
    out[:] = A @ B


def each_lane(count: int) -> Iterable[Any]:
    """Indices that cover the last axis: here one slice, and compiled a range."""
    return [slice(None)] if count else []


def pick(condition: Any, if_so: Any, if_not: Any) -> Any:
    return np.where(condition, if_so, if_not)


def lowest_bit(word: np.uint64) -> int:
    return (int(word) & -int(word)).bit_length() - 1


def weigh_two(z: AnyArray, t: int, other: int, W: Array, g: int, whitening: Array, sums: Array, gaps: AnyArray) -> None:
    """For rows t and `other`, over their columns in whole eights, with NaN as 0 and v the whitened row:

    `sums` gets W v for the four rows of W from g on, and |v|² in its last column. `gaps` gets a bit for each NaN.
    """
    m = z.shape[1] - z.shape[1] % COLUMNS_AT_A_TIME
    white = z[[t, other], :m] * whitening[:m]
    gaps[:, : m // 8] = np.packbits(np.isnan(white), axis=1, bitorder="little")
    white[np.isnan(white)] = 0.0
    sums[:, g : g + 4], sums[:, -1] = white @ W[g : g + 4, :m].T, np.sum(white * white, axis=1)


CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64)


def call_back(address: int, argument: int) -> None:
    """Call a `CALLBACK` by its address."""
    CALLBACK(int(address))(int(argument))
