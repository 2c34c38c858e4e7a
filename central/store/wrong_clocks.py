"""Rows from a wrong clock: over a day ahead of the server's, and over a day after the system's earlier rows.

They are stored like any others, and set aside: until the clock reaches them they are not the newest.
"""

import time
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lainiotis.statespace.clock import LAST_STEP, Clock

if TYPE_CHECKING:
    from central.store.snapshot import Snapshot

DAY_SECONDS = 86_400
UNKNOWN = -1  # in a store of an earlier format, which has not been looked through yet


class Today(NamedTuple):
    """In steps."""

    now: int
    horizon: int  # the last that is no more than a day ahead
    day: int

    @staticmethod
    def of(clock: Clock) -> "Today":
        seconds = time.time() - float(clock.t0.astype("datetime64[us]").astype(np.int64)) / 1e6
        now, horizon, day = (
            int(np.clip(np.floor(each / clock.dt), -1, LAST_STEP))
            for each in (seconds, seconds + DAY_SECONDS, DAY_SECONDS)
        )
        return Today(now, horizon, max(1, day))


class Aside(NamedTuple):
    first: int
    last: int

    def boundary(self, today: Today) -> int | None:
        """The first step that does not count yet."""
        return max(self.first, today.now + 1) if today.now < self.last else None


def aside_after(snapshot: "Snapshot", first: int, last: int, today: Today) -> Aside | None:
    """Once the rows of the steps from `first` to `last` have changed. Only a gap beside them can have."""
    known = snapshot.aside if snapshot.aside and snapshot.aside.boundary(today) is not None else None
    newest = snapshot.newest_of_all
    if newest is None or newest <= today.now:
        return None
    if known and known.first <= today.horizon:  # rows that the clock comes near to stay aside
        return Aside(known.first, newest)
    if known and first > known.first and snapshot.step_from(known.first) == known.first:
        return Aside(known.first, newest)
    start = max(today.horizon + 1, min(first, known.first) if known else first)
    cut = _first_gap(snapshot, start, last, today.day) if start <= newest else None
    if cut is None and known:
        is_beside = (snapshot.step_from(max(start, last + 1)) or LAST_STEP) >= known.first
        cut = _first_gap(snapshot, max(start, last + 1), newest, today.day) if is_beside else known.first
    return None if cut is None else Aside(cut, newest)


def _first_gap(snapshot: "Snapshot", start: int, last: int, day: int) -> int | None:
    """The step that ends it, among those from `start` to the first one after `last`."""
    before = snapshot.step_before(start)
    while (step := snapshot.step_from(start)) is not None:
        stop = max(step + 1, snapshot.reach(step, min(last, LAST_STEP) + 1, 2**22)[0])
        steps = np.r_[step if before is None else before, snapshot.steps_between(step, stop)]
        if (is_far := np.diff(steps) > day).any():
            return int(steps[1:][is_far][0])
        if step > last:
            break
        before, start = int(steps[-1]), stop
    return None
