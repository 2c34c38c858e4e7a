"""The modified Bryson-Frazier smoother, which is all matrix products and so is the fast one for many states.

Forwards, with L Lᵀ = H P⁻Hᵀ + R:    B = L⁻¹H P⁻    W = L⁻¹H F    e = L⁻¹(z − H x⁻)    x = x⁻ + Bᵀe    P = P⁻ − BᵀB
Backwards, with λ and Λ:             smoothed x = x + P λ    smoothed P = P − P Λ P
                                     E = F − BᵀW    λ ← Eᵀλ + Wᵀe    Λ ← EᵀΛ E + WᵀW

It subtracts, so it measures its amplification, and gives way to the square-root smoother where that is large.
"""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import EPSILON, Array, Indices, symmetric
from lainiotis.filters.covariance_form import move_mean, record
from lainiotis.filters.method import Report, Segment, Trajectory
from lainiotis.linalg import dense
from lainiotis.native.compiler import Size, any_size, helper
from lainiotis.native.primitives import multiply
from lainiotis.statespace import Belief, Motion, Readings

MOST_AMPLIFICATION = 1e6


class Whitened(NamedTuple):
    """A line for each reading. Row t's begin at first[t]."""

    first: Indices
    W: Array
    B: Array
    e: Array


@helper
def _diagonal(out: Array, A: Array, size: Size) -> None:
    for i in range(len(size)):
        out[i] = A[i, i]


@helper
def _terms(row: Array, variances: Array, size: Size) -> float:
    """The size of what is summed in row · P · row."""
    total = 0.0
    for j in range(len(size)):
        total += row[j] * row[j] * variances[j]
    return total


@helper
def _worse(amplification: float, terms: float, result: float) -> float:
    if terms <= amplification * result:
        return amplification
    return terms / result if result > 0.0 else np.inf


@any_size
def forwards(
    size: Size, motion: Motion, readings: Readings, x: Array, P: Array, trajectory: Trajectory, kept: Whitened
) -> Report:
    n, (rows, m) = len(size), readings.z.shape
    work, more, spare = np.empty((n, n)), np.empty((n, n)), np.empty(n)
    turned, variances, across = np.empty((n, n)), np.empty(n), np.empty(n * m)
    HF, earlier = np.empty((m, n)), np.empty((m, n))
    seen, spread, squares, noise = np.empty((m, n)), np.empty((m, n)), np.empty((2, m * m)), np.empty(m)
    deviance, amplification = 0.0, 1.0
    for t in range(rows):
        F, start, stop = motion.F[motion.entry[t]], kept.first[t], kept.first[t + 1]
        H, has_moved = readings.H[readings.entry[t]], t == 0 or motion.entry[t] != motion.entry[t - 1]
        if has_moved:
            dense.copy(turned, F.T, size)
        if has_moved or readings.entry[t] != readings.entry[t - 1]:
            multiply(HF, H, F, False)
        multiply(work, F, P, False)
        multiply(more, work, turned, True)
        _diagonal(variances, P, size)
        dense.add_symmetric(P, more, 1.0, motion.Q[motion.entry[t]], size)
        for i in range(n):
            amplification = _worse(amplification, _terms(F[i], variances, size), P[i, i])
        _diagonal(variances, P, size)
        move_mean(x, F, motion, t, spare, size)
        W, B, e, k = kept.W[start:stop], kept.B[start:stop], kept.e[start:stop], 0
        for s in range(m):
            if not np.isnan(readings.z[t, s]):
                noise[k] = readings.variance[readings.variance_entry[t], s]
                dense.copy_vector(seen[k], H[s], size)
                dense.copy_vector(earlier[k], HF[s], size)
                e[k] = readings.z[t, s] - dense.dot(seen[k], x, size)
                amplification, k = _worse(amplification, _terms(seen[k], variances, size), noise[k]), k + 1
        if k:
            L, inverse = squares[0, : k * k].reshape(k, k), squares[1, : k * k].reshape(k, k)
            multiply(spread[:k], seen[:k], P, False)
            seen_turned = across[: n * k].reshape(n, k)
            for j in range(n):
                for i in range(k):
                    seen_turned[j, i] = seen[i, j]
            multiply(L, spread[:k], seen_turned, False)
            for i in range(k):
                L[i, i] += noise[i]
            deviance += dense.cholesky(L, e)
            dense.invert_factor(inverse, L, e)
            dense.whiten_vector(e, L, e)
            multiply(W, inverse, earlier[:k], False)
            multiply(B, inverse, spread[:k], False)
            multiply(work, B.T, B, True)
            dense.add_symmetric(P, P, -1.0, work, size)
            for i in range(k):
                deviance += e[i] * e[i]
                for j in range(n):
                    x[j] += B[i, j] * e[i]
        record(trajectory, t, x, P, size)
    return Report(rows, deviance, int(kept.first[rows]), amplification, -1)


@any_size
def backwards(size: Size, motion: Motion, kept: Whitened, pull: Array, bend: Array, trajectory: Trajectory) -> float:
    """`pull` and `bend` are λ and Λ, from the last row to the state before the first. Returns the amplification."""
    n, amplification = len(size), 1.0
    work, more, spare = np.empty((n, n)), np.empty((n, n)), np.empty(n)
    left, right = np.empty((2 * n + 1, n)), np.empty((2 * n + 1, n))  # E over W, and Λ E over W
    for t in range(len(motion.entry) - 1, -1, -1):
        P, start, stop = trajectory.P[t], kept.first[t], kept.first[t + 1]
        dense.add_transposed(trajectory.x[t], P, pull, size)
        multiply(work, P, bend, False)
        multiply(more, work, P, True)
        _diagonal(spare, bend, size)
        for i in range(n):
            amplification = _worse(amplification, P[i, i] + _terms(P[i], spare, size), P[i, i] - more[i, i])
        dense.add_symmetric(P, P, -1.0, more, size)
        W, B, e, k = kept.W[start:stop], kept.B[start:stop], kept.e[start:stop], stop - start
        F = motion.F[motion.entry[t]]
        multiply(work, B.T, W, False)
        for i in range(n):
            for j in range(n):
                left[i, j] = F[i, j] - work[i, j]
        spare[:] = 0.0
        dense.add_transposed(spare, left, pull, size)
        for i in range(k):
            for j in range(n):
                left[n + i, j] = right[n + i, j] = W[i, j]
                spare[j] += W[i, j] * e[i]
        dense.copy_vector(pull, spare, size)
        multiply(right[:n], bend, left[:n], False)
        multiply(more, left[: n + k].T, right[: n + k], True)
        dense.add_symmetric(bend, more, 0.0, more, size)
    return amplification


def smooth_by_adjoints(
    start: Belief, segment: Segment, trajectory: Trajectory, later: Array
) -> tuple[Belief, Report, Array] | None:
    """For at most n + 1 sensors, none exact. `later` is [U u], the equations of unit variance about the last row.

    Gives the last filtered belief, the report, and such equations about `start`. Or None, if it would lose digits.
    """
    n, readings = segment.n, segment.readings
    first = np.r_[0, np.cumsum((readings.z == readings.z).sum(axis=1))]
    kept = Whitened(first, np.empty((first[-1], n)), np.empty((first[-1], n)), np.empty(first[-1]))
    x, P = start.x.copy(), start.S.T @ start.S
    report = forwards(n, segment.work, segment.motion, readings, x, P, trajectory, kept)
    if not (report.amplification < MOST_AMPLIFICATION and np.isfinite(report.deviance) and np.isfinite(P).all()):
        return None
    U, u = later[:, :n], later[:, n]
    if not (entering := 1 + np.sum(U**2 @ P.diagonal())) < MOST_AMPLIFICATION:
        return None
    weighed = np.linalg.solve(np.eye(n) + U @ P @ U.T, U)
    pull, bend = weighed.T @ (u - U @ x), symmetric(U.T @ weighed)
    returning = backwards(n, segment.work, segment.motion, kept, pull, bend, trajectory)
    left = np.eye(n) - start.S @ bend @ start.S.T  # the share of the start's doubt that remains
    if not np.isfinite(left).all() or not np.isfinite(pull).all():
        return None
    if (
        not max(report.amplification, entering) ** 0.5 * returning
        < MOST_AMPLIFICATION * np.linalg.eigvalsh(left)[0] ** 0.5
    ):
        return None
    end = Belief.of_covariance(int(segment.steps[-1]), x, P)
    return end, report, _as_equations(start, pull, bend, left)


def _as_equations(start: Belief, pull: Array, bend: Array, left: Array) -> Array:
    """J = (I − Λ P)⁻¹Λ and j − J x = (I − Λ P)⁻¹λ, as triangular equations."""
    n, whole = len(pull), np.column_stack([bend, pull])
    whole = whole + bend @ start.S.T @ np.linalg.solve(left, start.S @ whole)
    scale = np.sqrt(np.where(whole.diagonal() > 0, whole.diagonal(), 1.0))
    sizes, directions = np.linalg.eigh(symmetric(whole[:, :n]) / np.outer(scale, scale))
    roots = np.sqrt(np.maximum(sizes, n * EPSILON * max(sizes[-1], EPSILON)))  # no pivot may be rounding alone
    U = roots[:, None] * directions.T * scale * (whole.diagonal() > 0)
    u = U @ start.x + directions.T @ (whole[:, n] / scale) / roots
    told = np.flatnonzero(whole.diagonal() > 0)
    equations = np.zeros((n, n + 1))
    equations[np.ix_(told, np.r_[told, n])] = np.linalg.qr(np.column_stack([U[:, told], u]), "r")[: len(told)]
    return equations
