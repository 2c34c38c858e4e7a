"""The two-filter smoother in square-root form.

What later readings say about the state is carried backwards as triangular equations: `noisy` ones
of unit variance and `exact` ones. Each filtered estimate is then conditioned on them. Nothing is
inverted, so F, Q, P and R may all be singular and the prior may be diffuse.
"""

import numpy as np

from lainiotis.arrays import Array, Indices
from lainiotis.errors import NumericalError
from lainiotis.filters.adjoint_smoother import smooth_by_adjoints
from lainiotis.filters.covariance_form import record
from lainiotis.filters.method import Filtered, Segment, Trajectory
from lainiotis.filters.square_root import in_square_root_form
from lainiotis.linalg.dense import NOISE, inner_product, load, store
from lainiotis.linalg.factors import CANCELLED, LEFT_OVER, keenest_first, observe
from lainiotis.linalg.triangular import eliminate, insert, workspace
from lainiotis.native.compiler import Kernel, Size, helper
from lainiotis.native.primitives import new_matrix, new_vector
from lainiotis.statespace import Belief, Motion, Readings
from lainiotis.statespace.jumps import NO_ROWS

NOISY, EXACT = 0, 1
# Without process noise an unstable mode's information grows without end. From here on it counts as exact.
CERTAIN = 1e140
# From here on, matrix products beat rotations.
MANY_STATES = 5


@helper
def _take_readings(later: Array, readings: Readings, t: int, row: Array, work: Array, n: int) -> None:
    noisy, exact = later[NOISY], later[EXACT]
    for s in range(readings.z.shape[1]):
        if not np.isnan(readings.z[t, s]):
            variance = readings.variance[readings.variance_entry[t], s]
            weight = 1.0 / np.sqrt(variance) if variance > 0.0 else 1.0
            for j in range(n):
                row[j] = readings.H[readings.entry[t], s, j] * weight
            row[n] = readings.z[t, s] * weight
            insert(noisy if variance > 0.0 else exact, row, work, n, n + 1, variance == 0.0)


@helper
def _clear_rounding(row: Array, h: Array, motion: Motion, entry: int, n: int) -> None:
    """An exact equation that Q keeps must not seem to fix the noise."""
    scale = 0.0
    for j in range(n):
        for k in range(n):
            scale += abs(h[k] * motion.G[entry, j, k])
    for j in range(n):
        on_noise, on_state = 0.0, 0.0
        for k in range(n):
            on_noise, on_state = (
                on_noise + abs(h[k] * motion.G[entry, j, k]),
                on_state + abs(h[k] * motion.F[entry, k, j]),
            )
        row[j] = 0.0 if abs(row[j]) <= max(CANCELLED * on_noise, LEFT_OVER * scale) else row[j]
        row[n + j] = 0.0 if abs(row[n + j]) <= NOISE * on_state else row[n + j]


@helper
def _step_back(later: Array, motion: Motion, t: int, joint: Array, row: Array, work: Array, n: int) -> None:
    """Rewrite equations on x(t) in the unknowns (w, x(t − 1)), and keep those that are free of w."""
    entry, b_entry, noisy, exact = motion.entry[t], motion.b_entry[t], joint[NOISY], joint[EXACT]
    for i in range(2 * n):
        for j in range(2 * n + 1):
            noisy[i, j] = exact[i, j] = 0.0
    for kind in (EXACT, NOISY):
        for i in range(n):
            if later[kind, i, i] == 0.0:
                continue
            row[2 * n] = later[kind, i, n]
            for j in range(n):
                on_noise, on_state = 0.0, 0.0
                for k in range(i, n):
                    on_noise += later[kind, i, k] * motion.G[entry, j, k]
                    on_state += later[kind, i, k] * motion.F[entry, k, j]
                row[j], row[n + j] = on_noise, on_state
                row[2 * n] -= later[kind, i, j] * motion.b[b_entry, j]
            if kind == EXACT:
                _clear_rounding(row, later[kind, i], motion, entry, n)
            if kind == NOISY:
                eliminate(exact, row, n, 2 * n + 1)
            insert(noisy if kind == NOISY else exact, row, work, 2 * n, 2 * n + 1, kind == EXACT)
    for i in range(n):  # w ~ N(0, I)
        for j in range(2 * n + 1):
            row[j] = 1.0 if i == j else 0.0
        eliminate(exact, row, n, 2 * n + 1)
        insert(noisy, row, work, 2 * n, 2 * n + 1)
    for i in range(n):
        scale = CERTAIN / max(CERTAIN, abs(noisy[n + i, n + i]))
        exact_scale = 1.0 / abs(exact[n + i, n + i]) if exact[n + i, n + i] != 0.0 else 0.0
        for j in range(n + 1):
            later[NOISY, i, j] = noisy[n + i, n + j] * scale
            later[EXACT, i, j] = exact[n + i, n + j] * exact_scale


@Kernel
def smooth_back(
    size: Size,
    motion: Motion,
    readings: Readings,
    horizon: Indices,
    later: Array,
    trajectory: Trajectory,
    D_rows: Array,
    budget: Indices,
) -> None:
    """Turn the filtered x and S in `trajectory` into the smoothed x and P. It may cover the first rows only.

    `later`, (2, n, n + 1), comes in as what is known of the last row from beyond it, and leaves as what
    is known of the state before the first. With a `horizon`, row t uses the rows up to horizon[t] only.
    Row t may determine budget[t] of its D's directions: any more would be read from rounding errors.
    """
    n, rows = len(size), len(motion.entry)
    x, h, gain = new_vector(size), new_vector(size), new_vector(size)
    S, P, D, spare = new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size)
    joint, row, work = np.empty((2, 2 * n, 2 * n + 1)), np.empty(2 * n + 1), workspace(2 * n + 1)
    equations, order, variance = later.reshape(2 * n, n + 1), np.empty(2 * n, np.int64), np.zeros(2 * n)
    variance[:n] = 1.0
    for t in range(rows - 1, -2, -1):
        last = min(t + 1, rows - 1)
        if len(horizon) and 0 <= t < rows - 1 and horizon[t] != horizon[t + 1]:
            last = horizon[t]
            later[:] = 0.0
        for ahead in range(last, t, -1):
            _take_readings(later, readings, ahead, row, work, n)
            _step_back(later, motion, ahead, joint, row, work, n)
        if not 0 <= t < trajectory.x.shape[0]:
            continue
        load(S, trajectory.P, t, size)
        diffuse = t < len(D_rows)
        if diffuse:
            load(D, D_rows, t, size)
        for j in range(n):
            x[j] = trajectory.x[t, j]
        count = 0
        for kind in (EXACT, NOISY):
            for i in range(n):
                order[count] = kind * n + i
                count += later[kind, i, i] != 0.0
        left = budget[t] if diffuse else 0
        for k in range(count):
            if left:
                keenest_first(order[:count], k, equations, variance, S, D, size)
            error = equations[order[k], n]
            for j in range(n):
                h[j] = equations[order[k], j]
                error -= h[j] * x[j]
            left -= observe(S, D, left > 0, h, variance[order[k]], gain, spare, work, size)[1] == 0.0 and left > 0
            for j in range(n):
                x[j] += gain[j] * error
        inner_product(P, S, S, size)
        if diffuse:
            store(D_rows, t, D, size)
        record(trajectory, t, x, P, size)


def no_hindsight(n: int) -> Array:
    """What later readings say about a state when there are none."""
    return np.zeros((2, n, n + 1))


def horizons(steps: Indices, lag: int | None) -> Indices:
    """The last row within `lag` steps of each."""
    if lag is None or not len(steps):
        return np.full(len(steps), len(steps) - 1)
    return np.asarray(np.searchsorted(steps - min(lag, int(steps[-1])), steps, side="right") - 1)


def smooth_segment(
    belief: Belief,
    segment: Segment,
    trajectory: Trajectory,
    hindsight: Array,
    lag: int | None = None,
    determined_later: int = 0,
) -> Filtered:
    """Fill `trajectory`. `hindsight` is about the last row, and is changed to be about the state before the first."""
    is_plain = lag is None and not segment.has_exact and not hindsight[EXACT].any()
    if is_plain and segment.n >= MANY_STATES and (done := _mostly_by_adjoints(belief, segment, trajectory, hindsight)):
        return done
    return _by_square_roots(belief, segment, trajectory, hindsight, lag, determined_later)


def _mostly_by_adjoints(belief: Belief, segment: Segment, trajectory: Trajectory, hindsight: Array) -> Filtered | None:
    """A diffuse or huge prior has no covariance form, so the first rows are smoothed in square-root form."""
    count, n = len(segment.steps), segment.n
    if segment.readings.z.shape[1] > n + 1:
        return None
    for enough in (0, 2 * n):
        start, taken = belief, 0
        if enough or belief.is_diffuse:
            start, report, *_ = in_square_root_form(belief, segment, enough, Trajectory.blank(0, n))
            taken = report.rows
        if taken == count:
            return None
        rest = segment.take(slice(taken, None))
        if found := smooth_by_adjoints(start, rest, trajectory.at(slice(taken, None)), hindsight[NOISY]):
            end, report, equations = found
            hindsight[NOISY] = equations
            lead = (
                _by_square_roots(belief, segment.take(slice(taken)), trajectory.at(slice(taken)), hindsight)
                if taken
                else None
            )
            loglik = rest.loglik(report.deviance, report.used) + (lead.loglik if lead else 0.0)
            return Filtered(end, loglik, "kalman", lead.D if lead else np.empty((0, n, n)))
    return None


def _by_square_roots(
    belief: Belief,
    segment: Segment,
    trajectory: Trajectory,
    hindsight: Array,
    lag: int | None = None,
    determined_later: int = 0,
) -> Filtered:
    count, n = len(segment.steps), segment.n
    end, report, D_rows, segment, determined = in_square_root_form(
        belief, segment, count, trajectory, keeps_factor=True
    )
    horizon, work = NO_ROWS, 4 * segment.work
    if lag is not None and count:
        horizon = horizons(segment.steps, lag)
        work *= 1 + int((horizon - np.arange(count)).mean())
    so_far = np.cumsum(determined)
    budget = (so_far[horizon] if len(horizon) and len(so_far) else so_far[-1:] + determined_later) - so_far
    if count:
        smooth_back(n, work, segment.motion, segment.readings, horizon, hindsight, trajectory, D_rows, budget)
    if not np.isfinite(trajectory.x).all():
        raise NumericalError("the smoothed estimate overflows")
    D_rows = D_rows[: len(D_rows) and np.flatnonzero(np.r_[True, D_rows.any(axis=(1, 2))])[-1]]
    return Filtered(end, segment.loglik(report.deviance, report.used), "square-root", D_rows)


def look_back_through(segment: Segment, hindsight: Array) -> None:
    """Carry `hindsight` from a segment's last row to the state before its first."""
    n, trajectory = segment.n, Trajectory.blank(0, segment.n)
    smooth_back(
        n, 2 * segment.work, segment.motion, segment.readings, NO_ROWS, hindsight, trajectory, trajectory.P, NO_ROWS
    )
