"""The modified Bryson-Frazier smoother, which is all matrix products and so is the fast one for many states.

Forwards, with L Lᵀ = H P⁻Hᵀ + R:    W = L⁻¹H    B = W P⁻    e = L⁻¹(z − H x⁻)    x = x⁻ + Bᵀe    P = P⁻ − BᵀB
Backwards, with λ and Λ:             smoothed x = x + P λ    smoothed P = P − P Λ P
    λ ← Fᵀ(λ + Wᵀ(e − B λ))          Λ ← Fᵀ((I − BᵀW)ᵀ Λ (I − BᵀW) + WᵀW) F

It subtracts, so it measures its amplification, and gives way to the square-root smoother where that is large.
"""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import EPSILON, Array, Indices, symmetric
from lainiotis.filters.covariance_form import move_covariance, move_mean, record
from lainiotis.filters.method import Report, Segment, Trajectory
from lainiotis.linalg import dense
from lainiotis.native.compiler import Size, any_size
from lainiotis.statespace import Belief, Motion, Readings

MOST_AMPLIFICATION = 1e6


class Whitened(NamedTuple):
    """A line for each reading. Row t's begin at first[t]."""

    first: Indices
    W: Array
    B: Array
    e: Array


@any_size
def forwards(
    size: Size, motion: Motion, readings: Readings, x: Array, P: Array, trajectory: Trajectory, kept: Whitened
) -> Report:
    n, (rows, m) = len(size), readings.z.shape
    work, more, spare = np.empty((n, n)), np.empty((n, n)), np.empty(n)
    seen, spread, squares, noise = np.empty((m, n)), np.empty((m, n)), np.empty((2, m * m)), np.empty(m)
    deviance, amplification = 0.0, 1.0
    for t in range(rows):
        F, start, stop = motion.F[motion.entry[t]], kept.first[t], kept.first[t + 1]
        amplification = max(amplification, move_covariance(P, F, motion.Q[motion.entry[t]], work, more, size))
        move_mean(x, F, motion, t, spare, size)
        W, B, e, k = kept.W[start:stop], kept.B[start:stop], kept.e[start:stop], 0
        for s in range(m):
            if not np.isnan(readings.z[t, s]):
                noise[k], terms = readings.variance[readings.variance_entry[t], s], 0.0
                for j in range(n):
                    seen[k, j] = readings.H[readings.entry[t], s, j]
                    terms += seen[k, j] * seen[k, j] * P[j, j]
                e[k] = readings.z[t, s] - dense.dot(seen[k], x, size)
                amplification, k = max(amplification, terms / noise[k]), k + 1
        if k:
            L, inverse = squares[0, : k * k].reshape(k, k), squares[1, : k * k].reshape(k, k)
            np.dot(seen[:k], P, spread[:k])
            np.dot(spread[:k], seen[:k].T, L)
            for i in range(k):
                L[i, i] += noise[i]
            deviance += dense.cholesky(L, e)
            dense.invert_factor(inverse, L, e)
            dense.whiten_vector(e, L, e)
            np.dot(inverse, seen[:k], W)
            np.dot(inverse, spread[:k], B)
            np.dot(B.T, B, work)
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
    turned, half, square = np.empty((n + 1, n)), np.empty((n + 1, n)), np.empty((n + 1) ** 2)
    for t in range(len(motion.entry) - 1, -1, -1):
        P, start, stop = trajectory.P[t], kept.first[t], kept.first[t + 1]
        dense.add_transposed(trajectory.x[t], P, pull, size)
        np.dot(P, bend, work)
        np.dot(work, P, more)
        for i in range(n):
            spare[i] = bend[i, i]
        for i in range(n):
            terms, left = P[i, i], P[i, i] - more[i, i]
            for j in range(n):
                terms += P[i, j] * P[i, j] * spare[j]
            if not terms <= amplification * left:
                amplification = terms / left if left > 0.0 else np.inf
        dense.add_symmetric(P, P, -1.0, more, size)
        W, B, e, k = kept.W[start:stop], kept.B[start:stop], kept.e[start:stop], stop - start
        if k:  # Λ += WᵀY + YᵀW, with Y = (I + B Λ Bᵀ) W / 2 − B Λ
            inner = square[: k * k].reshape(k, k)
            np.dot(B, bend, turned[:k])
            np.dot(turned[:k], B.T, inner)
            np.dot(inner, W, half[:k])
            for i in range(k):
                e[i] -= dense.dot(B[i], pull, size)
            for i in range(k):
                for j in range(n):
                    pull[j] += W[i, j] * e[i]
                    half[i, j] = 0.5 * (half[i, j] + W[i, j]) - turned[i, j]
            np.dot(W.T, half[:k], work)
            for i in range(n):
                for j in range(i, n):
                    bend[i, j] = bend[j, i] = bend[i, j] + work[i, j] + work[j, i]
        F = motion.F[motion.entry[t]]
        np.dot(bend, F, work)
        np.dot(F.T, work, bend)
        np.dot(F.T, pull, spare)
        dense.copy_vector(pull, spare, size)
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
