"""The Kalman filter in covariance form (TVKF, TIKF), one sensor at a time.

    x⁻ = F x + b    P⁻ = F P Fᵀ + Q    k = P h / (hᵀP h + r)    x += k (z − hᵀx)    P −= k hᵀP

It needs no m×m matrix and no inverse of R, so sensors may be exact.
"""

import numpy as np

from lainiotis.arrays import Array
from lainiotis.filters import pieces
from lainiotis.filters.covariance_form import has_settled, move_covariance, move_mean, record, same_sensors
from lainiotis.filters.method import Method, Needs, Report, Segment, Trajectory
from lainiotis.linalg import blocked
from lainiotis.linalg.dense import NOISE, apply, copy, copy_vector, dot, load, with_factor
from lainiotis.native.compiler import Kernel, Size, helper, large_routine
from lainiotis.native.primitives import if_large, multiply, new_matrix, new_vector
from lainiotis.statespace import Motion, Readings

GROUP = 32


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


@large_routine
def _take_in_groups(P: Array, H: Array, count: int, before: Array, gains: Array, weights: Array, found: Array) -> None:
    """`take_sensor` for each of `count` noisy sensors, with P itself brought up to date once for each group of them.

    `weights` goes from their noise to their innovations' precision. `found` gets the log det and the amplification.
    """
    n, logs, pending, amplification = len(P), 0.0, 1.0, 1.0
    roots, lost = np.empty((GROUP, n)), np.empty((n, n))  # of what each sensor takes from P
    for first in range(0, count, GROUP):
        group = roots[: min(GROUP, count - first)]
        multiply(group, H[first : first + len(group)], P, False)
        for k in range(len(group)):
            h, Ph, r, terms = H[first + k], group[k], weights[first + k], 0.0
            for earlier in range(k):
                share, root = dot(group[earlier], h, h), group[earlier]
                for j in range(n):
                    Ph[j] -= share * root[j]
            for j in range(n):
                terms += h[j] * h[j] * before[j]
            variance, amplification = dot(h, Ph, h) + r, max(amplification, terms / r)
            logs, pending = with_factor(logs, pending, variance)
            weights[first + k] = precision = 1.0 / variance
            scale, gain = np.sqrt(precision), gains[first + k]
            for j in range(n):
                gain[j], Ph[j] = Ph[j] * precision, Ph[j] * scale
        multiply(lost, group.T, group, True)
        blocked.add_symmetric(P, P, -1.0, lost)
    found[0], found[1] = logs + np.log(pending), amplification


@Kernel
def kalman(
    size: Size, motion: Motion, readings: Readings, mean: Array, covariance: Array, trajectory: Trajectory
) -> Report:
    n, (rows, m) = len(size), readings.z.shape
    x, h, Ph, before = new_vector(size), new_vector(size), new_vector(size), new_vector(size)
    P, F, Q, anchor = new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size)
    work, more = new_matrix(size), new_matrix(size)
    views, gains, weights, columns = np.empty((m, n)), np.empty((m, n)), np.empty(m), np.empty(m, np.uint64)
    found = np.empty(2)
    copy_vector(x, mean, size)
    copy(P, covariance, size)
    deviance, pending, used, amplification, moved, streak, t = 0.0, 1.0, 0, 1.0, -1, 0, 0
    while t < rows:
        if motion.entry[t] != moved or not same_sensors(readings, t):
            streak = 0
        if motion.entry[t] != moved:
            moved = motion.entry[t]
            load(F, motion.F, moved, size)
            load(Q, motion.Q, moved, size)
        amplification = max(amplification, move_covariance(P, F, Q, work, more, size))
        for i in range(n):
            before[i] = P[i, i]
        count, is_noisy = 0, True
        for s in range(m):
            if not np.isnan(readings.z[t, s]):
                for i in range(n):
                    views[count, i] = readings.H[readings.entry[t], s, i]
                columns[count], weights[count] = s, readings.variance[readings.variance_entry[t], s]
                count, is_noisy = count + 1, is_noisy and weights[count] > 0.0
        log_det, det, informative = 0.0, 1.0, 0
        if count >= 4 and is_noisy and if_large(size, _take_in_groups, P, views, count, before, gains, weights, found):
            log_det, informative, amplification = found[0], count, max(amplification, found[1])
        for k in range(informative, count):
            for i in range(n):
                views[informative, i] = h[i] = views[k, i]
            variance, effort = take_sensor(P, h, weights[k], before, Ph, size)
            amplification = max(amplification, effort)
            if variance != 0.0:
                log_det, det = with_factor(log_det, det, variance)
                columns[informative], weights[informative] = columns[k], 1.0 / variance
                for i in range(n):
                    gains[informative, i] = Ph[i] * (1.0 / variance)
                informative += 1
        streak, stop = streak + 1, t + 1
        if has_settled(P, anchor, streak, size):  # these gains serve for as long as the rows are alike
            while stop < rows and motion.entry[stop] == moved and same_sensors(readings, stop):
                stop += 1
            log_det, det = (stop - t) * (log_det + np.log(det)), 1.0
        deviance, pending = with_factor(deviance + log_det, pending, det)
        for row in range(np.uint64(t), np.uint64(stop)):
            move_mean(x, F, motion, row, h, size)
            for k in range(np.uint64(informative)):
                error = float(readings.z[row, columns[k]])
                for i in range(n):
                    error -= views[k, i] * x[i]
                for i in range(n):
                    x[i] += gains[k, i] * error
                deviance += error * weights[k] * error
            record(trajectory, row, x, P, size)
        used, t = used + informative * (stop - t), stop
    copy_vector(mean, x, size)
    copy(covariance, P, size)
    return Report(rows, deviance + np.log(pending), used, amplification, -1)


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
