"""The Kalman filter in covariance form (TVKF, TIKF), one sensor at a time.

    x⁻ = F x + b    P⁻ = F P Fᵀ + Q    k = P h / (hᵀP h + r)    x += k (z − hᵀx)    P −= k hᵀP

It needs no m×m matrix and no inverse of R, so sensors may be exact.
"""

import numpy as np

from lainiotis.arrays import Array
from lainiotis.filters import pieces
from lainiotis.filters.covariance_form import has_settled, move_covariance, move_mean, record, same_sensors
from lainiotis.filters.method import Method, Needs, Report, Segment, Trajectory
from lainiotis.linalg.dense import NOISE, apply, copy, copy_vector, dot, load
from lainiotis.native.compiler import Kernel, Size, helper
from lainiotis.native.primitives import new_matrix, new_vector
from lainiotis.statespace import Motion, Readings


@helper
def take_sensor(P: Array, h: Array, r: float, before: Array, Ph: Array, size: Size) -> tuple[float, float]:
    """Condition P on one sensor, and leave P h in `Ph`. Returns the innovation's variance and the amplification.

    That variance is 0 for an exact sensor that tells nothing new. `before` is P's diagonal before the step.
    """
    n = len(size)
    apply(Ph, P, h, size)
    variance = dot(h, Ph, size) + r
    terms = 0.0
    for i in range(n):
        terms += h[i] * h[i] * before[i]
    if r == 0.0 and variance <= NOISE * terms:
        return 0.0, 1.0
    precision = 1.0 / variance
    for i in range(n):
        weight = Ph[i] * precision
        for j in range(i, n):
            P[i, j] = P[j, i] = P[i, j] - weight * Ph[j]
    if r > 0.0:
        return variance, terms / r
    for i in range(n):
        if P[i, i] <= NOISE * before[i]:
            for j in range(n):
                P[i, j] = P[j, i] = 0.0
    return variance, terms * precision


@helper
def correct_mean(x: Array, readings: Readings, t: int, s: int, gains: Array, weight: float, size: Size) -> float:
    """Apply the gain of sensor s. Returns (weight × innovation)²."""
    error, entry = float(readings.z[t, s]), readings.entry[t]
    for i in range(len(size)):
        error -= readings.H[entry, s, i] * x[i]
    for i in range(len(size)):
        x[i] += gains[s, i] * error
    return (error * weight) ** 2


@Kernel
def kalman(
    size: Size, motion: Motion, readings: Readings, mean: Array, covariance: Array, trajectory: Trajectory
) -> Report:
    n, (rows, m) = len(size), readings.z.shape
    x, h, Ph, before = new_vector(size), new_vector(size), new_vector(size), new_vector(size)
    P, F, Q, anchor = new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size)
    work, more = new_matrix(size), new_matrix(size)
    gains, weights = np.empty((m, n)), np.empty(m)
    copy_vector(x, mean, size)
    copy(P, covariance, size)
    deviance, used, amplification = 0.0, 0, 1.0
    moved, streak, settled, log_det, informative = -1, 0, False, 0.0, 0
    for t in range(rows):
        if motion.entry[t] != moved or not same_sensors(readings, t):
            moved, streak, settled = motion.entry[t], 0, False
            load(F, motion.F, moved, size)
            load(Q, motion.Q, moved, size)
        if not settled:
            amplification = max(amplification, move_covariance(P, F, Q, work, more, size))
            for i in range(n):
                before[i] = P[i, i]
            log_det, informative = 0.0, 0
            for s in range(m):
                if np.isnan(readings.z[t, s]):
                    continue
                for i in range(n):
                    h[i] = readings.H[readings.entry[t], s, i]
                r = readings.variance[readings.variance_entry[t], s]
                variance, effort = take_sensor(P, h, r, before, Ph, size)
                amplification, weights[s] = max(amplification, effort), -1.0
                if variance != 0.0:
                    log_det, informative = log_det + np.log(variance), informative + 1
                    precision = 1.0 / variance
                    weights[s] = np.sqrt(precision)
                    for i in range(n):
                        gains[s, i] = Ph[i] * precision
            streak += 1
            settled = has_settled(P, anchor, streak, size)
        move_mean(x, F, motion, t, h, size)
        deviance, used = deviance + log_det, used + informative
        for s in range(m):
            if not np.isnan(readings.z[t, s]) and weights[s] >= 0.0:
                deviance += correct_mean(x, readings, t, s, gains, weights[s], size)
        record(trajectory, t, x, P, size)
    copy_vector(mean, x, size)
    copy(covariance, P, size)
    return Report(rows, deviance, used, amplification, -1)


def _row_by_row(segment: Segment, x: Array, P: Array, trajectory: Trajectory) -> Report:
    return kalman(len(x), segment.work, segment.motion, segment.readings, x, P, trajectory)


def _run(segment: Segment, x: Array, P: Array, trajectory: Trajectory) -> Report:
    """A script that filters one record is over before the compiler has started."""
    if kalman.may_put_off_compiling(len(x), segment.work) and (head := pieces.head_of(segment)):
        start, mean, covariance = segment.take(slice(head)), x.copy(), P.copy()
        first = kalman.interpreted(len(x), start.motion, start.readings, mean, covariance, trajectory)
        if rest := pieces.in_pieces(
            segment.take(slice(head, None)), mean, covariance, trajectory.at(slice(head, None))
        ):
            x[:], P[:], worst = mean, covariance, max(rest.amplification, first.amplification)
            return Report(head + rest.rows, first.deviance + rest.deviance, first.used + rest.used, worst, -1)
    return _row_by_row(segment, x, P, trajectory)


METHOD = Method("kalman", _run, ("TIKF", "TVKF"), Needs.NOTHING, reduced=False)
