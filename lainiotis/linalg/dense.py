"""Small n×n algebra for kernels. Results go to `out`, which is never one of the inputs."""

import numpy as np

from lainiotis.arrays import Array
from lainiotis.linalg import blocked
from lainiotis.native.compiler import Size, helper
from lainiotis.native.primitives import by_blas, if_large, multiply

# A sum that comes to less than this share of its terms' sizes is rounding error.
NOISE = 1e-12


@helper
def copy(out: Array, A: Array, size: Size) -> None:
    for i in range(len(size)):
        for j in range(len(size)):
            out[i, j] = A[i, j]


@helper
def copy_vector(out: Array, v: Array, size: Size) -> None:
    for i in range(len(size)):
        out[i] = v[i]


@helper
def load(out: Array, table: Array, entry: int, size: Size) -> None:
    for i in range(len(size)):
        for j in range(len(size)):
            out[i, j] = table[entry, i, j]


@helper
def store(table: Array, entry: int, A: Array, size: Size) -> None:
    for i in range(len(size)):
        for j in range(len(size)):
            table[entry, i, j] = A[i, j]


@helper
def set_diagonal(out: Array, value: float, size: Size) -> None:
    for i in range(len(size)):
        for j in range(len(size)):
            out[i, j] = value if i == j else 0.0


@helper
def add_symmetric(out: Array, A: Array, sign: float, B: Array, size: Size) -> None:
    """A + sign·B, mirrored from the upper triangle. Here `out` may be an input."""
    if not if_large(size, blocked.add_symmetric, out, A, sign, B):
        for i in range(len(size)):
            for j in range(i, len(size)):
                out[i, j] = out[j, i] = A[i, j] + sign * B[i, j]


@helper
def product(out: Array, A: Array, B: Array, size: Size) -> None:
    """A B"""
    if not if_large(size, multiply, out, A, B, False):
        for i in range(len(size)):
            for j in range(len(size)):
                total = 0.0
                for k in range(len(size)):
                    total += A[i, k] * B[k, j]
                out[i, j] = total


@helper
def outer_product(out: Array, A: Array, B: Array, size: Size) -> None:
    """A Bᵀ"""
    if not by_blas(out, A, B.T, size):
        for i in range(len(size)):
            for j in range(len(size)):
                total = 0.0
                for k in range(len(size)):
                    total += A[i, k] * B[j, k]
                out[i, j] = total


@helper
def inner_product(out: Array, A: Array, B: Array, size: Size) -> None:
    """Aᵀ B"""
    if not if_large(size, multiply, out, A.T, B, False):
        for i in range(len(size)):
            for j in range(len(size)):
                total = 0.0
                for k in range(len(size)):
                    total += A[k, i] * B[k, j]
                out[i, j] = total


@helper
def symmetric_product(out: Array, A: Array, B: Array, size: Size) -> None:
    """At least the upper triangle of A Bᵀ."""
    if not if_large(size, blocked.symmetric_product, out, A, B):
        outer_product(out, A, B, size)


@helper
def gram(out: Array, B: Array, size: Size) -> None:
    """At least the upper triangle of BᵀB."""
    if not if_large(size, multiply, out, B.T, B, True):
        inner_product(out, B, B, size)


@helper
def apply(out: Array, A: Array, v: Array, size: Size) -> None:
    """A v"""
    for i in range(len(size)):
        total = 0.0
        for j in range(len(size)):
            total += A[i, j] * v[j]
        out[i] = total


@helper
def add_transposed(x: Array, A: Array, v: Array, size: Size) -> None:
    """x += Aᵀ v"""
    for i in range(len(size)):
        weight = v[i]
        for j in range(len(size)):
            x[j] += A[i, j] * weight


@helper
def dot(a: Array, b: Array, size: Size) -> float:
    total = 0.0
    for i in range(len(size)):
        total += a[i] * b[i]
    return total


@helper
def cholesky(C: Array, size: Size) -> float:
    """Factor a positive definite matrix, given by its upper triangle, in place as L Lᵀ. Returns its log determinant.

    L is left in the lower triangle, with the reciprocals of its diagonal.
    """
    if not if_large(size, blocked.cholesky, C):
        for j in range(len(size)):
            pivot = C[j, j]
            for k in range(j):
                pivot -= C[j, k] * C[j, k]
            C[j, j] = inverse = 1.0 / np.sqrt(pivot)
            for i in range(j + 1, len(size)):
                total = C[j, i]
                for k in range(j):
                    total -= C[i, k] * C[j, k]
                C[i, j] = total * inverse
    logs, pending = 0.0, 1.0
    for j in range(len(size)):
        logs, pending = with_factor(logs, pending, C[j, j])
    return float(-2.0 * (logs + np.log(pending)))


@helper
def with_factor(logs: float, pending: float, factor: float) -> tuple[float, float]:
    """A product is held as exp(logs) × pending, so that many factors share one logarithm."""
    if 1e-150 < pending < 1e150 and 1e-150 < factor < 1e150:
        return logs, pending * factor
    return logs + np.log(pending), factor


@helper
def whiten(B: Array, C: Array, size: Size) -> None:
    """B ← L⁻¹ B, for the factor that `cholesky` left in C."""
    if not if_large(size, blocked.whiten, B, C):
        for i in range(len(size)):
            for k in range(i):
                weight = C[i, k]
                for j in range(len(size)):
                    B[i, j] -= weight * B[k, j]
            weight = C[i, i]
            for j in range(len(size)):
                B[i, j] *= weight


@helper
def whiten_vector(v: Array, C: Array, size: Size) -> None:
    """v ← L⁻¹ v"""
    for i in range(len(size)):
        total = v[i]
        for k in range(i):
            total -= C[i, k] * v[k]
        v[i] = total * C[i, i]


@helper
def invert_factor(out: Array, C: Array, size: Size) -> None:
    """L⁻¹, for the factor that `cholesky` left in C."""
    set_diagonal(out, 1.0, size)
    whiten(out, C, size)
