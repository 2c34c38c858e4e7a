"""Doubling for small models, where NumPy's cost for each call would dwarf the arithmetic.

`riccati/doubling.py` has the readable form.
"""

import numpy as np

from lainiotis.arrays import Array
from lainiotis.kernels.compiler import Kernel, Size, helper
from lainiotis.kernels.dense import add_symmetric, copy, inner_product, new_matrix, outer_product, product

# Beyond 2⁵⁰ steps, a mode on the unit circle could die of rounding alone.
MAX_DOUBLINGS = 50
# The span has forgotten its start once F, on the states' own scales, is below this. F enters P squared.
FORGOTTEN = 1e-9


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
    """Solve P = F (I + P J)⁻¹ P Fᵀ + Q. Returns the doublings (0 on failure), the residual and the strain."""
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
    residual, strain = 0.0, 1.0
    for i in range(n):
        strain += J[i, i] * P[i, i]
        for j in range(n):
            scale = np.sqrt(P[i, i]) * np.sqrt(P[j, j])
            error = abs(more[i, j] + Q[i, j] - P[i, j])
            residual = max(residual, error / scale if scale > 0.0 else np.inf)
    return doublings if forgotten else 0, residual, strain
