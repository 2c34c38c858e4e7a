"""Subsystems that move and are seen alike, such as many tracks, filtered in one pass."""

import numpy as np

from lainiotis.arrays import read_only
from lainiotis.filters.lanes import Lanes, kalman_in_lanes
from lainiotis.filters.method import Segment, Trajectory
from lainiotis.filters.methods import KALMAN, SAFE_AMPLIFICATION, choose
from lainiotis.linalg.covariance import upper_roots
from lainiotis.runs.advance import Outcome
from lainiotis.runs.results import Part
from lainiotis.runs.state import FilterState
from lainiotis.statespace import Belief, Readings, Rows, StateSpace
from lainiotis.statespace.readings import marginal_readings
from lainiotis.statespace.space import Subsystem
from lainiotis.statespace.tables import LOG_TWO_PI

FEWEST_LANES, MOST_STATES = 16, 8
MOST_LANES = 256  # at a time, so that they stay in the processor's cache


def filter_equal_parts(space: StateSpace, rows: Rows, method: str) -> dict[int, Part]:
    """By their places among the subsystems. The rest, and any that would lose digits, are left to run alone."""
    found: dict[int, Part] = {}
    if len(space.subsystems) < FEWEST_LANES or method not in ("auto", KALMAN) or rows.overrides or not len(rows.steps):
        return found
    readings = None
    for places in space.equal_parts:
        _, columns, first = space.subsystems[places[0]]
        if len(places) < FEWEST_LANES or first.n > MOST_STATES:
            continue
        if method == KALMAN or choose(first, rows.of_columns(columns)) == KALMAN:
            readings = readings or marginal_readings(space.sensors, rows)
            for some in np.array_split(places, -(-len(places) // MOST_LANES)):
                parts = _side_by_side([space.subsystems[k] for k in some], rows, readings)
                found |= {k: part for k, part in zip(some.tolist(), parts, strict=True) if part}
    return found


def _side_by_side(subsystems: list[Subsystem], rows: Rows, whole: Readings) -> list[Part | None]:
    first, priors = subsystems[0].space, [each.space.prior for each in subsystems]
    n, count, columns = first.n, len(subsystems), np.array([each.columns for each in subsystems]).T
    variance, z = whole.variance.take(columns, axis=1), read_only(whole.z.take(columns, axis=1))
    readings = Readings(first.sensors.H, whole.entry, variance, whole.variance_entry, z)
    motion, S = first.dynamics.move(first.prior, rows), np.array([each.S for each in priors])
    lanes = Lanes.starting(np.array([each.x for each in priors]).T, np.einsum("kai,kaj->ijk", S, S))
    trajectory = Trajectory(np.empty((len(z), n, count)), np.empty((len(z), n, n, count)))
    kalman_in_lanes(n, 3 * Segment(rows.steps, motion, readings).work, motion, readings, lanes, trajectory)
    is_sound, last = lanes.are_sound(SAFE_AMPLIFICATION), int(rows.steps[-1])
    x, S = lanes.x.T.copy(), upper_roots(np.where(is_sound[:, None, None], lanes.P.T, np.eye(n)))
    logliks, zero = (-0.5 * (lanes.deviance + lanes.used * LOG_TWO_PI)).tolist(), np.zeros((n, n))

    def part(k: int) -> Part:
        outcome = Outcome(FilterState(Belief(last, x[k], S[k], zero)), logliks[k], KALMAN, zero[None][:0])
        return Part(priors[k], Trajectory(trajectory.x[..., k], trajectory.P[..., k]), outcome)

    return [part(k) if is_sound[k] else None for k in range(count)]
