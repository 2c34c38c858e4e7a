"""The square-root filter, which also makes the exact diffuse start of every other method."""

import numpy as np

from lainiotis.arrays import Array
from lainiotis.errors import DataError, NumericalError
from lainiotis.filters.covariance_form import has_settled, move_mean, record, same_sensors
from lainiotis.filters.kalman import correct_mean
from lainiotis.filters.method import Method, Needs, Report, Segment, Trajectory
from lainiotis.linalg.dense import copy, copy_vector, inner_product, load, store
from lainiotis.linalg.factors import is_diffuse, keenest_first, mark_undetermined, move_diffuse, move_factor, observe
from lainiotis.linalg.triangular import workspace
from lainiotis.native.compiler import Kernel, Size
from lainiotis.native.primitives import new_matrix, new_vector
from lainiotis.statespace import Belief, Motion, Readings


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
) -> Report:
    """Filter until `enough` rows are done and the state is determined.

    Where `D_rows` has rows, it gets each row's D and the trajectory gets S in place of P, for the smoother.
    """
    n, (rows, m) = len(size), readings.z.shape
    x, h, gain = new_vector(size), new_vector(size), new_vector(size)
    S, P, F, anchor, spare = new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size)
    gains, weights, work = np.empty((m, n)), np.empty(m), workspace(n)
    order, reported = np.empty(m, np.int64), 0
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
                for i in range(n):
                    gains[s, i] = gain[i]
            inner_product(P, S, S, size)
            streak = 0 if diffuse else streak + 1
            diffuse = diffuse and is_diffuse(D, size)
            settled = has_settled(P, anchor, streak, size)
        move_mean(x, F, motion, t, h, size)
        deviance, used = deviance + log_det, used + informative
        for k in range(reported):
            misfit, clashes = correct_mean(x, readings, t, order[k], gains, weights, size)
            deviance, clash = deviance + misfit, t if clashes and clash < 0 else clash
        if D_rows.shape[0]:
            record(trajectory, t, x, S, size)
            if diffuse:
                store(D_rows, t, D, size)
        else:
            record(trajectory, t, x, P, size)
            if diffuse and trajectory.x.shape[0]:
                mark_undetermined(trajectory.x[t], trajectory.P[t], D, size)
        t += 1
    copy_vector(mean, x, size)
    copy(factor, S, size)
    return Report(t, deviance, used, 1.0, clash)


@Kernel
def one_row(size: Size, F: Array, G: Array, b: Array, sensors: Array, z: Array, state: Array, out: Array) -> float:
    """One step of a constant model from a determined state, with as few arguments to unpack as can be.

    `sensors` has a row [h, d, std] for each sensor. `state` and `out` hold x above S, and x above P.
    Returns the step's log-likelihood. If that is not finite, the state is left as it was.
    """
    n = len(size)
    x, h, gain = new_vector(size), new_vector(size), new_vector(size)
    S, spare, work = new_matrix(size), new_matrix(size), workspace(n)
    copy(S, state[1:], size)
    for i in range(n):
        x[i] = b[i]
        for j in range(n):
            x[i] += F[i, j] * state[0, j]
    move_factor(S, F, G, 0, spare, h, work, size)
    deviance = 0.0
    for s in range(len(z)):
        if not np.isnan(z[s]):
            error = z[s] - sensors[s, n]
            for i in range(n):
                h[i] = sensors[s, i]
                error -= h[i] * x[i]
            spread, weight = observe(S, spare, False, h, sensors[s, n + 1], gain, spare, work, size)
            deviance += 2.0 * np.log(spread) + (error * weight) ** 2 + np.log(2.0 * np.pi)
            for i in range(n):
                x[i] += gain[i] * error
    inner_product(spare, S, S, size)
    for i in range(n):
        if not np.isfinite(x[i] + spare[i, i]):
            return np.nan
    if np.isfinite(deviance):
        copy_vector(state[0], x, size)
        copy(state[1:], S, size)
        copy_vector(out[0], x, size)
        copy(out[1:], spare, size)
    return -0.5 * deviance


def in_square_root_form(
    belief: Belief, segment: Segment, enough: int, trajectory: Trajectory, D_rows: Array | None = None
) -> tuple[Belief, Report]:
    """Take at least `enough` rows, and go on until the state is determined."""
    n, x, S, D = segment.n, belief.x.copy(), belief.S.copy(), belief.D.copy()
    D_rows = np.empty((0, n, n)) if D_rows is None else D_rows
    work = 2 * segment.work * min(len(segment.steps), max(enough, 2 * n)) // max(1, len(segment.steps))
    if enough < len(segment.steps) and belief.is_diffuse and work < segment.work // 8:
        # The state is seldom undetermined for long, and a few rows are not worth a compilation.
        first = segment.take(slice(max(enough, 2 * n)))
        report = square_root(n, work, first.motion, first.readings, enough, x, S, D, trajectory, D_rows)
        if not D.any():
            return sound(Belief(int(segment.steps[report.rows - 1]), x, S, D), segment, report), report
        x, S, D, work = belief.x.copy(), belief.S.copy(), belief.D.copy(), 2 * segment.work
    report = square_root(n, work, segment.motion, segment.readings, enough, x, S, D, trajectory, D_rows)
    step = int(segment.steps[report.rows - 1]) if report.rows else belief.step
    return sound(Belief(step, x, S, D), segment, report), report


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
