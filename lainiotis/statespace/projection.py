"""The kernels of `reduction.py`.

With R^(-1/2) H = Q U for orthonormal columns Q, a complete row contributes U and u = Qᵀ R^(-1/2) z,
in one pass over z. Missing sensors are taken out of QᵀQ = I, which is well conditioned while they
are few. Every other row is rotated in, sensor by sensor.
"""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import AnyArray, Array, Indices
from lainiotis.linalg.dense import cholesky, dot, set_diagonal, whiten_vector
from lainiotis.linalg.triangular import COSINE, SINE, insert, workspace
from lainiotis.native.compiler import Kernel, Size, helper, large_routine
from lainiotis.native.primitives import (
    COLUMNS_AT_A_TIME,
    if_large,
    lowest_bit,
    multiply,
    new_matrix,
    new_vector,
    weigh_two,
)
from lainiotis.statespace.contributions import keep_factor
from lainiotis.statespace.tables import Contributions, Readings

# Taking sensors out may shrink a direction's information by this factor before it costs digits.
LARGEST_LOSS = 30.0
# Beyond this ratio of |z|² to the residual, the residual is summed directly rather than by difference.
LARGEST_CANCELLATION = 1e4


class Basis(NamedTuple):
    """The QR factors of one whitened H, of rank r."""

    Q: Array  # (m, r)
    weights: Array  # (r rounded up to 4, m): Qᵀ
    whitening: Array  # (m,): R^(-1/2)
    log_variance: Array  # (m,)
    U: Array  # (r, n)
    pivots: Indices  # (r,), the rows of the n×n factor that are not zero


@Kernel
def factorise(size: Size, H: Array, U: Array, Q: Array) -> None:
    """H = Q U. Columns of Q that face a zero row of U come out as zero."""
    n, m = len(size), len(H)
    row, work, turns, pivot_rows = np.empty(n), workspace(n), np.empty((m, n, 2)), np.eye(n)
    for s in range(m):
        for j in range(n):
            row[j] = H[s, j]
        insert(U, row, work, n, n)
        for i in range(n):
            turns[s, i, 0], turns[s, i, 1] = work[COSINE, i], work[SINE, i]
    for s in range(m - 1, -1, -1):
        for i in range(n - 1, -1, -1):
            cosine, sine = turns[s, i, 0], turns[s, i, 1]
            if sine != 0.0:
                for j in range(n):
                    kept, left = pivot_rows[i, j], Q[s, j]
                    pivot_rows[i, j], Q[s, j] = cosine * kept - sine * left, sine * kept + cosine * left


@helper
def _weigh(z: AnyArray, t: int, other: int, basis: Basis, sums: Array, gaps: AnyArray) -> None:
    """Qᵀ R^(-1/2) z and then |R^(-1/2) z|² for two rows, and a bit for each reading that they miss."""
    W, m = basis.weights, z.shape[1]
    for g in range(0, len(W), 4):
        weigh_two(z, t, other, W, g, basis.whitening, sums, gaps)
    for r in range(2 if m % COLUMNS_AT_A_TIME else 0):
        bits = 0
        for s in range(m - m % COLUMNS_AT_A_TIME, m):
            white = z[other if r else t, s] * basis.whitening[s]
            bits |= int(white != white) << s % 8
            white = white if white == white else 0.0
            sums[r, len(W)] += white * white
            for g in range(len(W)):
                sums[r, g] += W[g, s] * white
        gaps[r, m // 8] = bits


@helper
def _list_missing(words: AnyArray, r: int, missing: Indices) -> int:
    found = 0
    for k in range(words.shape[1]):
        word = words[r, k]
        while word:
            missing[found] = 64 * k + lowest_bit(word)
            found, word = found + 1, word & (word - np.uint64(1))
    return found


@helper
def _direct_residual(z: AnyArray, t: int, basis: Basis, fit: Array, size: Size) -> float:
    residual = 0.0
    for s in range(z.shape[1]):
        error = z[t, s] * basis.whitening[s]
        for i in range(len(size)):
            error -= basis.Q[s, i] * fit[i]
        residual += error * error if z[t, s] == z[t, s] else 0.0
    return residual


@large_routine
def _left_over(C: Array, Q: Array, missing: Indices, absent: int) -> None:
    """The upper triangle of QᵀQ without the missing sensors."""
    gone, negated = np.empty((absent, len(C))), np.empty((absent, len(C)))
    for k in range(absent):
        row = Q[missing[k]]
        for j in range(len(C)):
            gone[k, j], negated[k, j] = row[j], -row[j]
    multiply(C, negated.T, gone, True)
    for i in range(len(C)):
        C[i, i] += 1.0


@large_routine
def _reduced_factor(table: Array, entry: int, C: Array, U: Array) -> None:
    """Lᵀ U, for the factor that `cholesky` left in C. The table is zero below its diagonals already."""
    L = np.zeros(C.shape)
    for i in range(len(C)):
        for k in range(i):
            L[i, k] = C[i, k]
        L[i, i] = 1.0 / C[i, i]
    multiply(table[entry], L.T, U, True)


@Kernel
def project(size: Size, basis: Basis, z: AnyArray, rows: Indices, out: Contributions, entries: int) -> int:
    """Reduce the given rows, but for those that miss too much. Here `size` is the rank. Returns the entries in use."""
    rank, m, n = len(size), z.shape[1], out.U.shape[1]
    y, q, C = new_vector(size), new_vector(size), new_matrix(size)
    sums, missing = np.zeros((2, len(basis.weights) + 1)), np.empty(m, np.int64)
    words = np.zeros((2, m // 64 + 1), np.uint64)
    gaps = words.view(np.uint8)
    complete, complete_log_det = entries, basis.log_variance.sum()
    out.U[complete] = 0.0
    for i in range(rank):
        for j in range(n):
            out.U[complete, basis.pivots[i], j] = basis.U[i, j]
    out.log_det[complete], out.reported[complete] = complete_log_det, m
    entries += 1
    for turn, t in enumerate(rows):
        if turn % 2 == 0:
            _weigh(z, t, rows[min(turn + 1, len(rows) - 1)], basis, sums, gaps)
        for i in range(rank):
            y[i] = sums[turn % 2, i]
        squares, absent = sums[turn % 2, len(basis.weights)], _list_missing(words, turn % 2, missing)
        if absent:
            log_det = complete_log_det
            for k in range(absent):
                log_det -= basis.log_variance[np.uint64(missing[k])]
            if not if_large(size, _left_over, C, basis.Q, missing, absent):
                set_diagonal(C, 1.0, size)
                for k in range(absent):
                    for i in range(rank):
                        q[i] = basis.Q[np.uint64(missing[k]), i]
                    for i in range(rank):
                        weight = q[i]
                        for j in range(rank):
                            C[i, j] -= weight * q[j]
            cholesky(C, size)
            usable = absent < m
            for i in range(rank):
                usable &= C[i, i] * C[i, i] < LARGEST_LOSS
            if not usable:
                continue
            whiten_vector(y, C, size)
            if rank < n or not if_large(size, _reduced_factor, out.U, entries, C, basis.U):
                for i in range(n):
                    for j in range(n):
                        out.U[entries, i, j] = 0.0
                for i in range(rank):
                    pivot = np.uint64(basis.pivots[i])
                    for k in range(i, rank):
                        weight = C[k, i] if k > i else 1.0 / C[i, i]
                        for j in range(n):
                            out.U[entries, pivot, j] += weight * basis.U[k, j]
            entries = keep_factor(out, entries, t, log_det, m - absent)
        else:
            out.entry[t] = complete
        for i in range(rank):
            out.u[t, basis.pivots[i]] = y[i]
        residual = squares - dot(y, y, size)
        if squares > LARGEST_CANCELLATION * max(residual, m):
            for i in range(rank - 1 if absent else -1, -1, -1):
                for k in range(i + 1, rank):
                    y[i] -= C[k, i] * y[k]
                y[i] *= C[i, i]
            residual = _direct_residual(z, t, basis, y, size)
        out.residual[t] = 0.0 if residual < 0.0 else residual
    return entries


@Kernel
def rotate(size: Size, readings: Readings, rows: Indices, out: Contributions, entries: int) -> int:
    """Reduce the given rows, with any H, noise and gaps. Returns the entries in use."""
    n = len(size)
    T, row, work = np.empty((n, n + 1)), np.empty(n + 1), workspace(n + 1)
    for t in rows:
        T[:] = 0.0
        residual, log_det, reported = 0.0, 0.0, 0
        for s in range(readings.z.shape[1]):
            if not np.isnan(readings.z[t, s]):
                variance = readings.variance[readings.variance_entry[t], s]
                weight = 1.0 / np.sqrt(variance)
                for j in range(n):
                    row[j] = readings.H[readings.entry[t], s, j] * weight
                row[n] = readings.z[t, s] * weight
                insert(T, row, work, n, n + 1)
                residual, log_det, reported = residual + row[n] ** 2, log_det + np.log(variance), reported + 1
        for i in range(n):
            out.u[t, i] = T[i, n]
            for j in range(n):
                out.U[entries, i, j] = T[i, j]
        out.residual[t] = residual
        entries = keep_factor(out, entries, t, log_det, reported)
    return entries
