"""A long record with no compiler: its pieces run side by side in NumPy, each from where the one before last ended.

Every pass gives each piece a longer past. A filter forgets its start, so after a few passes no end moves any more.
"""

import numpy as np

from lainiotis.arrays import EPSILON, Array
from lainiotis.filters.lanes import Lanes, kalman_in_lanes
from lainiotis.filters.method import Report, Segment, Trajectory

ROWS, MOST_PASSES = 64, 12
AGREEMENT = 2e-14
# Beyond these, NumPy takes longer than the compiler.
MOST_STATES, MOST_SENSORS = 6, 20


def head_of(segment: Segment) -> int | None:
    """The rows that come before the whole pieces. None if the others do not share their F, Q, b and H."""
    head, motion, readings = 1 + (len(segment.steps) - 1) % ROWS, segment.motion, segment.readings
    if segment.n > MOST_STATES or readings.z.shape[1] > MOST_SENSORS or segment.has_exact or head == len(readings.z):
        return None
    return None if any(np.ptp(each[head:]) for each in (motion.entry, motion.b_entry, readings.entry)) else head


def in_pieces(segment: Segment, x: Array, P: Array, trajectory: Trajectory) -> Report | None:
    """As a method's recursion. None, with x and P as they were, if the filter forgets too slowly."""
    n, count, first, readings = segment.n, len(segment.steps) // ROWS, segment.take(slice(ROWS)), segment.readings
    z, variance = (
        np.ascontiguousarray(each.reshape(count, ROWS, -1).transpose(1, 2, 0))
        for each in (readings.z, readings.variance[readings.variance_entry])
    )
    readings = first.readings._replace(z=z, variance=variance, variance_entry=np.arange(ROWS))
    kept = ROWS * bool(len(trajectory.x))
    own = Trajectory(np.empty((kept, n, count)), np.empty((kept, n, n, count)))
    ends = Lanes.starting(np.repeat(x[:, None], count, 1), np.repeat(P[:, :, None], count, 2))
    for passes in range(MOST_PASSES):
        before, ends = ends, Lanes.starting(np.column_stack([x, ends.x[:, :-1]]), np.dstack([P, ends.P[..., :-1]]))
        kalman_in_lanes.interpreted(n, first.motion, readings, ends, own)
        if (change := _change(before, ends)) < 1:
            break
        if passes > 2 and not change < 1e3 * AGREEMENT ** (passes / MOST_PASSES - 1):
            return None
    else:
        return None
    for whole, by_lane in zip(trajectory if kept else (), own, strict=False):
        whole.reshape(count, *by_lane.shape[:-1])[...] = np.moveaxis(by_lane, -1, 0)
    x[:], P[:] = ends.x[:, -1], ends.P[..., -1]
    return Report(len(segment.steps), ends.deviance.sum(), int(ends.used.sum()), ends.amplification.max(), -1)


def _change(before: Lanes, after: Lanes) -> float:
    """The most that an end has moved, over what rounding allows."""
    with np.errstate(all="ignore"):
        std = np.sqrt(after.P.diagonal().T)
        allowed = std * (AGREEMENT + 16 * EPSILON * np.abs(after.x / std).max(axis=0))
        moved = np.abs(after.x - before.x) / allowed, np.abs(after.P - before.P) / (AGREEMENT * std * std[:, None])
        return float(np.max([each.max() for each in moved]))
