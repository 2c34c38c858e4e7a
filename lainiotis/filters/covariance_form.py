"""The pieces of a step that the covariance-form filters share."""

import numpy as np

from lainiotis.arrays import Array
from lainiotis.filters.method import Trajectory
from lainiotis.linalg import dense
from lainiotis.native.compiler import Size, helper
from lainiotis.statespace import Contributions, Motion, Readings

ROUNDING_PER_STEP = 4e-16


@helper
def move_mean(x: Array, F: Array, motion: Motion, t: int, work: Array, size: Size) -> None:
    """x ← F x + b"""
    dense.apply(work, F, x, size)
    entry = motion.b_entry[t]
    for i in range(len(size)):
        x[i] = work[i] + motion.b[entry, i]


@helper
def move_covariance(P: Array, F: Array, Q: Array, work: Array, more: Array, size: Size) -> float:
    """P ← F P Fᵀ + Q. Returns the amplification: how far a variance fell below the terms that made it."""
    dense.product(work, F, P, size)
    dense.symmetric_product(more, work, F, size)
    amplification = 1.0
    for j in range(len(size)):
        work[0, j] = P[j, j]  # side by side, for vector instructions
    for i in range(len(size)):
        terms = 0.0
        for j in range(len(size)):
            terms += F[i, j] * F[i, j] * work[0, j]
        variance = more[i, i] + Q[i, i]
        if terms > amplification * variance:
            amplification = terms / variance if variance > 0.0 else np.inf
    dense.add_symmetric(P, more, 1.0, Q, size)
    return amplification


@helper
def condition(P: Array, U: Array, C: Array, B: Array, work: Array, size: Size) -> tuple[float, float]:
    """P ← (I + P J)⁻¹ P for J = UᵀU, by Woodbury's identity, which never squares U.

    Leaves C Cᵀ = I + U P Uᵀ and B = C⁻¹ U P, so the gain is Bᵀ C⁻¹. Returns log det(I + P J) and the amplification.
    """
    amplification = 1.0
    for j in range(len(size)):
        work[0, j] = P[j, j]
    for i in range(len(size)):
        for j in range(len(size)):
            amplification += U[i, j] * U[i, j] * work[0, j]
    dense.product(B, U, P, size)
    dense.symmetric_product(C, U, B, size)
    for i in range(len(size)):
        C[i, i] += 1.0
    log_det = dense.cholesky(C, size)
    dense.whiten(B, C, size)
    dense.gram(work, B, size)
    dense.add_symmetric(P, P, -1.0, work, size)
    return log_det, amplification


@helper
def innovate(error: Array, U: Array, x: Array, contributions: Contributions, t: int, size: Size) -> None:
    """u − U x"""
    dense.apply(error, U, x, size)
    for i in range(len(size)):
        error[i] = contributions.u[t, i] - error[i]


@helper
def same_sensors(readings: Readings, t: int) -> bool:
    """Whether row t comes from the same sensors, with the same H and noise, as the row before."""
    if t == 0:
        return False
    same = readings.entry[t] == readings.entry[t - 1]
    same &= readings.variance_entry[t] == readings.variance_entry[t - 1]
    for s in range(readings.z.shape[1]):
        same &= np.isnan(readings.z[t, s]) == np.isnan(readings.z[t - 1, s])
    return bool(same)


@helper
def has_settled(P: Array, anchor: Array, streak: int, size: Size) -> bool:
    """Whether P, after `streak` alike steps, has moved by less than a rounding error a step.

    The window grows with the streak, so a slow drift is never taken for convergence, and each entry is
    judged on the scale of its own two states.
    """
    window = 4
    while 8 * window < streak:
        window *= 2
    if streak < 4 or streak & (window - 1):
        return False
    settled = streak > 4
    tolerance = ROUNDING_PER_STEP * window * np.sqrt(len(size))
    for i in range(len(size)):
        for j in range(i + 1):
            settled = settled and abs(P[i, j] - anchor[i, j]) <= tolerance * np.sqrt(P[i, i]) * np.sqrt(P[j, j])
    dense.copy(anchor, P, size)
    return settled


@helper
def record(trajectory: Trajectory, t: int, x: Array, P: Array, size: Size) -> None:
    if trajectory.x.shape[0]:
        for i in range(len(size)):
            trajectory.x[t, i] = x[i]
        dense.store(trajectory.P, t, P, size)
