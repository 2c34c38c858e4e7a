"""Doubling: a span of time merged with itself reaches step 2ᵏ in k merges."""

import numpy as np

from lainiotis.arrays import Array, symmetric, transposed
from lainiotis.filters.spans import CovarianceSpan
from lainiotis.linalg.dense import add_symmetric, copy, inner_product, outer_product, product
from lainiotis.linalg.powers import FORGOTTEN, MAX_DOUBLINGS, has_forgotten
from lainiotis.native.compiler import Kernel, Size, helper
from lainiotis.native.primitives import new_matrix

LAPACK_STATES = 24


def merge(first: CovarianceSpan, second: CovarianceSpan) -> CovarianceSpan:
    """With D = (I + P₁O₂)⁻¹: F = F₂ D F₁, P = F₂ D P₁ F₂ᵀ + P₂, O = F₁ᵀ O₂ D F₁ + O₁."""
    D = _inverse(np.eye(first.F.shape[-1]) + first.P @ second.O)
    F_D = second.F @ D
    return CovarianceSpan(
        F_D @ first.F,
        symmetric(F_D @ first.P @ transposed(second.F)) + second.P,
        symmetric(transposed(first.F) @ (second.O @ D) @ first.F) + first.O,
    )


def _inverse(matrices: Array) -> Array:
    """LAPACK's own inversion takes a quarter fewer operations than NumPy's solve against I, and no copies."""
    if matrices.ndim > 2 or len(matrices) < LAPACK_STATES:
        return np.asarray(np.linalg.inv(matrices), float)
    from scipy.linalg.lapack import dgetrf, dgetri

    factors, pivots, is_singular = dgetrf(matrices.T, overwrite_a=True)
    if is_singular:
        raise np.linalg.LinAlgError
    return np.asarray(dgetri(factors, pivots, lwork=32 * len(factors), overwrite_lu=True)[0].T, float)


def double(span: CovarianceSpan) -> tuple[Array, int] | None:
    """The span's stabilising fixed point and the merges that it took, or None if P = 0 does not lead there."""
    with np.errstate(all="ignore"):
        for doublings in range(1, MAX_DOUBLINGS + 1):
            try:
                span = merge(span, span)
            except np.linalg.LinAlgError:
                return None
            if not np.isfinite(span.P.trace()):
                return None
            if has_forgotten(span.F, span.P.diagonal()):
                return span.P, doublings
    return None


@helper
def _solve_two(A: Array, X: Array, Y: Array, size: Size) -> None:
    """X ← A⁻¹X and Y ← A⁻¹Y, by Gauss-Jordan elimination with row pivoting."""
    n = len(size)
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(A[i, k]) > abs(A[best, k]):
                best = i
        scale = 1.0 / A[best, k]
        for M in (X, Y, A):
            for j in range(n):
                M[best, j], M[k, j] = M[k, j], M[best, j] * scale
        for i in range(n):
            ratio = A[i, k]
            if i != k:
                for j in range(n):
                    A[i, j] -= ratio * A[k, j]
                    X[i, j] -= ratio * X[k, j]
                    Y[i, j] -= ratio * Y[k, j]


@helper
def _prepare(A: Array, DF: Array, DP: Array, F: Array, P: Array, O: Array, size: Size) -> None:
    """D F and D P for D = (I + P O)⁻¹."""
    product(A, P, O, size)
    for i in range(len(size)):
        A[i, i] += 1.0
    copy(DF, F, size)
    copy(DP, P, size)
    _solve_two(A, DF, DP, size)


@Kernel
def double_small(size: Size, F_1: Array, Q: Array, J: Array, P: Array, P_filtered: Array) -> tuple[int, float, float]:
    """Solve P = F (I + P J)⁻¹ P Fᵀ + Q. It is `double` where NumPy's cost for each call would dwarf the arithmetic.

    Returns the doublings (0 on failure), the residual and the amplification.
    """
    n = len(size)
    F, O, A, DF, DP = new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size)
    work, more = new_matrix(size), new_matrix(size)
    copy(F, F_1, size)
    copy(O, J, size)
    copy(P, Q, size)
    doublings, forgotten = 0, False
    while not forgotten and doublings < MAX_DOUBLINGS:
        _prepare(A, DF, DP, F, P, O, size)
        product(work, F, DP, size)
        outer_product(more, work, F, size)
        add_symmetric(P, P, 1.0, more, size)
        product(work, O, DF, size)
        inner_product(more, F, work, size)
        add_symmetric(O, O, 1.0, more, size)
        product(work, F, DF, size)
        copy(F, work, size)
        doublings, forgotten = doublings + 1, True
        for i in range(n):
            for j in range(n):
                forgotten &= F[i, j] ** 2 * P[j, j] <= FORGOTTEN**2 * P[i, i] and (i != j or abs(F[i, i]) < FORGOTTEN)
    _prepare(A, DF, DP, F_1, P, J, size)
    add_symmetric(P_filtered, DP, 0.0, DP, size)
    product(work, F_1, P_filtered, size)
    outer_product(more, work, F_1, size)
    residual, amplification = 0.0, 1.0
    for i in range(n):
        amplification += J[i, i] * P[i, i]
        for j in range(n):
            scale = np.sqrt(P[i, i]) * np.sqrt(P[j, j])
            error = abs(more[i, j] + Q[i, j] - P[i, j])
            residual = max(residual, error / scale if scale > 0.0 else np.inf)
    return doublings if forgotten else 0, residual, amplification
