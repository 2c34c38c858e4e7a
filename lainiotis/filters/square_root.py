"""The square-root filter, which also makes the exact diffuse start of every other method."""

import bisect
from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices, Mask, read_only
from lainiotis.errors import DataError, NumericalError
from lainiotis.filters.covariance_form import has_settled, move_mean, record, same_sensors
from lainiotis.filters.method import Method, Needs, Report, Segment, Trajectory
from lainiotis.linalg.dense import NOISE, copy, copy_vector, inner_product, load, store
from lainiotis.linalg.factors import is_diffuse, keenest_first, move_diffuse, move_factor, observe
from lainiotis.linalg.triangular import workspace
from lainiotis.native.compiler import Kernel, Size, helper, routine
from lainiotis.native.primitives import new_matrix, new_vector
from lainiotis.statespace import Belief, Motion, Readings

# Exact sensors that repeat each other must agree to this share of what they read.
AGREEMENT = 1e-6


@routine
def clashes(x: Array, h: Array, reading: float, std: float, size: Size) -> bool:
    """Whether an exact reading that was known beforehand is not as known. `std` is the largest of a state."""
    error, terms, reach, largest = reading, 0.0, 0.0, std
    for i in range(len(size)):
        error, terms = error - h[i] * x[i], terms + abs(h[i] * x[i])
        reach, largest = reach + abs(h[i]), max(largest, abs(x[i]))
    for i in range(len(size) if 0.0 < abs(error) <= 10 * NOISE * terms else 0):  # or F could make it grow
        x[i] += np.sign(h[i]) * abs(x[i]) * error / terms
    return abs(error) > AGREEMENT * (terms + abs(reading)) + NOISE * reach * largest


@helper
def _correct_mean(x: Array, readings: Readings, t: int, s: int, gains: Array, size: Size) -> float:
    """Apply the gain of sensor s. Returns the innovation."""
    error, entry = float(readings.z[t, s]), readings.entry[t]
    for i in range(len(size)):
        error -= readings.H[entry, s, i] * x[i]
    for i in range(len(size)):
        x[i] += gains[s, i] * error
    return error


@Kernel
def square_root(
    size: Size,
    motion: Motion,
    readings: Readings,
    enough: int,
    mean: Array,
    factor: Array,
    D: Array,
    trajectory: Trajectory,
    D_rows: Array,
    determined: Indices,
    repeats: Mask,
    keeps_factor: bool,
) -> Report:
    """Filter until `enough` rows are done and the state is determined.

    `D_rows`, `determined` and `repeats` may have no rows. They get each row's D, how many of D's directions it
    determined, and the exact readings that told nothing new.
    With `keeps_factor` the trajectory gets S in place of P, for the smoother.
    """
    n, (rows, m) = len(size), readings.z.shape
    x, h, gain = new_vector(size), new_vector(size), new_vector(size)
    S, P, F, anchor, spare = new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size)
    gains, weights, work = np.empty((m, n)), np.empty(m), workspace(n)
    order, reported, widest = np.empty(m, np.int64), 0, 0.0
    copy_vector(x, mean, size)
    copy(S, factor, size)
    diffuse = is_diffuse(D, size)
    deviance, used, clash, t = 0.0, 0, -1, 0
    moved, streak, settled, log_det, informative = -1, 0, False, 0.0, 0
    while t < rows and (diffuse or t < enough):
        if motion.entry[t] != moved or not same_sensors(readings, t):
            moved, streak, settled = motion.entry[t], 0, False
            load(F, motion.F, moved, size)
        if not settled:
            move_factor(S, F, motion.G, moved, spare, h, work, size)
            if diffuse:
                move_diffuse(D, F, h, size)
            log_det, informative, reported = 0.0, 0, 0
            for s in range(m):
                order[reported] = s
                reported += not np.isnan(readings.z[t, s])
            for k in range(reported):
                if diffuse:
                    H, variance = readings.H[readings.entry[t]], readings.variance[readings.variance_entry[t]]
                    keenest_first(order[:reported], k, H, variance, S, D, size)
                s = order[k]
                for i in range(n):
                    h[i] = readings.H[readings.entry[t], s, i]
                std = np.sqrt(readings.variance[readings.variance_entry[t], s])
                spread, weights[s] = observe(S, D, diffuse, h, std, gain, spare, work, size)
                log_det, informative = log_det + 2.0 * np.log(spread), informative + int(weights[s] >= 0.0)
                if diffuse and len(determined):
                    determined[t] += weights[s] == 0.0
                for i in range(n):
                    gains[s, i] = gain[i]
            inner_product(P, S, S, size)
            for i in range(n if repeats.shape[0] else 0):
                widest = max(widest, np.sqrt(P[i, i]))
            streak = 0 if diffuse else streak + 1
            diffuse = diffuse and is_diffuse(D, size)
            settled = has_settled(P, anchor, streak, size)
        move_mean(x, F, motion, t, h, size)
        deviance, used = deviance + log_det, used + informative
        for k in range(reported):
            s = order[k]
            if weights[s] >= 0.0:  # or it is −1, for an exact reading that was known beforehand
                deviance += (_correct_mean(x, readings, t, s, gains, size) * weights[s]) ** 2
            elif clashes(x, readings.H[readings.entry[t], s], readings.z[t, s], widest, size) and clash < 0:
                clash = t
            if repeats.shape[0]:
                repeats[t, s] = weights[s] < 0.0
        if keeps_factor:
            record(trajectory, t, x, S, size)
        else:
            record(trajectory, t, x, P, size)
        if diffuse and D_rows.shape[0]:
            store(D_rows, t, D, size)
        t += 1
    copy_vector(mean, x, size)
    copy(factor, S, size)
    return Report(t, deviance, used, 1.0, clash)


class Start(NamedTuple):
    """How far the square-root form came."""

    belief: Belief
    report: Report
    D: Array  # (K, n, n), for the first K rows, after which the state is determined
    segment: Segment  # without the exact readings that told nothing new
    determined: Indices  # the directions that each row determined


def in_square_root_form(
    belief: Belief, segment: Segment, enough: int, trajectory: Trajectory, keeps_factor: bool = False
) -> Start:
    """Take at least `enough` rows, and go on until the state is determined."""
    n, count, few = segment.n, len(segment.steps), max(enough, 2 * segment.n)
    repeats = np.zeros(segment.readings.z.shape if segment.has_exact else (0, 0), bool)
    # The state is seldom undetermined for long, and a few rows are not worth a compilation.
    for length in (few, count) if 16 * few < count else (count,):
        part, (x, S, D) = (
            segment.take(slice(length)) if length < count else segment,
            (each.copy() for each in belief[1:]),
        )
        D_rows = np.zeros((length if belief.is_diffuse and len(trajectory.x) else 0, n, n))
        determined = np.zeros(len(D_rows), np.int64)
        report = square_root(
            n,
            2 * part.work,
            part.motion,
            part.readings,
            enough,
            x,
            S,
            D,
            trajectory,
            D_rows,
            determined,
            repeats,
            keeps_factor,
        )
        if not D.any():
            break
    end = Belief(int(segment.steps[report.rows - 1]) if report.rows else belief.step, x, S, D)
    if repeats.any():
        segment = segment._replace(
            evidence=segment.readings._replace(z=read_only(np.where(repeats, np.nan, segment.readings.z)))
        )
    return Start(sound(end, segment, report), report, undetermined_rows(D_rows), segment, determined)


def undetermined_rows(D_rows: Array) -> Array:
    """Those that are not zero, which come first."""
    return D_rows[: bisect.bisect(range(len(D_rows)), False, key=lambda t: not D_rows[t].any())].copy()


def sound(belief: Belief, segment: Segment, report: Report) -> Belief:
    if report.clash >= 0:
        raise DataError(
            f"step {segment.steps[report.clash]}: sensors with no noise contradict each other or the known state"
        )
    if not belief.is_finite():
        raise NumericalError(
            f"the estimate overflows by step {belief.step}. An unstable F across a long gap does that, "
            "and so does an unstable state that no sensor sees."
        )
    return belief


METHOD = Method("square-root", None, (None, None), Needs.NOTHING)
