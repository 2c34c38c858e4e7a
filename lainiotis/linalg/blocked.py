"""What `dense.py` does for larger matrices: four rows at a time, so that nearly all of the work is `multiply`."""

import numpy as np

from lainiotis.arrays import Array
from lainiotis.native.compiler import helper, large_routine, routine
from lainiotis.native.primitives import multiply, multiply_from


@routine
def add_symmetric(out: Array, A: Array, sign: float, B: Array) -> None:
    n = np.uint64(len(out))
    for top in range(0, len(out), 4):
        for i in range(top, min(top + 4, len(out))):
            for j in range(np.uint64(top), n):
                out[i, j] = A[i, j] + sign * B[i, j]
        _mirror_four(out, out, top, top + 4)
        for i in range(top, min(top + 4, len(out))):
            for j in range(top, i):
                out[i, j] = out[j, i]


@large_routine
def symmetric_product(out: Array, A: Array, B: Array) -> None:
    """The upper triangle of A Bᵀ."""
    turned = np.empty(B.shape)
    for top in range(0, len(B), 4):
        _mirror_four(turned, B, min(top, len(B) - 4), 0)
    multiply(out, A, turned, True)


@helper
def _mirror_four(out: Array, A: Array, top: int, left: int) -> None:
    """Four rows of A, from the column `left` on, become columns. One at a time would keep missing the cache."""
    for j in range(np.uint64(left), np.uint64(len(A))):
        for i in range(4):
            out[j, np.uint64(top + i)] = A[np.uint64(top + i), j]


@routine
def _solve_four(B: Array, C: Array, top: int, left: int, known: Array) -> None:
    """Rows top to top + 3 of L⁻¹B from the column `left` on, given what the earlier rows account for."""
    a, b, c, d = top, top + 1, top + 2, top + 3
    aa, bb, cc, dd = C[a, a], C[b, b], C[c, c], C[d, d]
    ba, ca, cb, da, db, dc = C[b, a], C[c, a], C[c, b], C[d, a], C[d, b], C[d, c]
    first, second, third, fourth = B[a, left:], B[b, left:], B[c, left:], B[d, left:]
    k0, k1, k2, k3 = known[0, left:], known[1, left:], known[2, left:], known[3, left:]
    for j in range(len(first)):
        first[j] = (first[j] - k0[j]) * aa
    for j in range(len(first)):
        second[j] = (second[j] - k1[j] - ba * first[j]) * bb
    for j in range(len(first)):
        third[j] = (third[j] - k2[j] - ca * first[j] - cb * second[j]) * cc
    for j in range(len(first)):
        fourth[j] = (fourth[j] - k3[j] - da * first[j] - db * second[j] - dc * third[j]) * dd


@routine
def _factor_corner(C: Array, start: int, stop: int, known_to: int) -> None:
    """Rows and columns `start` to `stop`, from which L's columns before `known_to` have been taken out."""
    for j in range(start, stop):
        for i in range(j, stop):
            total = C[j, i]
            for k in range(known_to, j):
                total -= C[i, k] * C[j, k]
            C[i, j] = total * C[j, j] if i > j else 1.0 / np.sqrt(total)


@large_routine
def cholesky(C: Array) -> None:
    """Lᵀ grows above the diagonal, where its rows lie side by side in memory, and is mirrored below."""
    n, known = len(C), np.empty((4, len(C)))
    for top in range(0, n - 3, 4):
        multiply_from(known, C[top : top + 4, :top], C[:top], top)
        for i in range(top, top + 4):
            for j in range(i, top + 4):
                C[i, j] -= known[i - top, j]
        _factor_corner(C, top, top + 4, top)
        _solve_four(C, C, top, top + 4, known)
        _mirror_four(C, C, top, top + 4)
    _factor_corner(C, n - n % 4, n, 0)


@large_routine
def whiten(B: Array, C: Array) -> None:
    n, known = len(C), np.empty((4, len(C)))
    for top in range(0, n - 3, 4):
        multiply_from(known, C[top : top + 4, :top], B[:top], 0)
        _solve_four(B, C, top, 0, known)
    for i in range(n - n % 4, n):
        for k in range(i):
            weight = C[i, k]
            for j in range(n):
                B[i, j] -= weight * B[k, j]
        weight = C[i, i]
        for j in range(n):
            B[i, j] *= weight
