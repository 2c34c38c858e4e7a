"""The steps of rows that come one at a time with their times. The rules are those of `placing.py`."""

import math
from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from lainiotis.data.checks import checked_step
from lainiotis.errors import DataError, warn
from lainiotis.statespace import StateSpace
from lainiotis.statespace.clock import LAST_STEP, DefaultStep, parse_time

EPOCH, NAIVE_EPOCH, MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), datetime(1970, 1, 1), timedelta(microseconds=1)


class LiveClock(NamedTuple):
    """It never changes, so a row that is refused leaves it as it was. Times are in microseconds."""

    space: StateSpace
    origin: float | None = None  # the time of step 0
    last: float | None = None  # the time of the last row that brought its own
    spacing: float | None = None  # of such rows, where each is one step
    has_given_up: bool = False

    def at(self, time: Any, next_step: int, step: Any) -> tuple["LiveClock", Any]:
        """For a time that was asked for. A step that is given beside it wins."""
        if self.space.dt is None:
            raise DataError("time needs the model's dt, the seconds in a step. Give that, or step.")
        now, length = _microseconds(time), self.space.dt * 1e6
        if self.origin is None:
            if self.space.clock is not None:
                origin = float(self.space.clock.t0.astype(np.int64))
            else:
                origin = now - length * (next_step if step is None else checked_step(step))
            return self._replace(origin=origin).at(time, next_step, step)
        if step is None and not 0 <= (nearest := math.floor((now - self.origin) / length + 0.5)) <= LAST_STEP:
            raise DataError(f"the time {time} is {'before' if nearest < 0 else 'too many steps after'} step 0")
        return self, nearest if step is None else step

    def following(self, time: Any, next_step: int) -> tuple["LiveClock", int | None]:
        """For a time that came with the row. None is the next step."""
        if self.has_given_up:
            return self, None
        now, dt = _microseconds(time), self.space.dt
        gap, clock = None if self.last is None else now - self.last, self._replace(last=now)
        is_default = isinstance(dt, DefaultStep) and self.space.clock is None
        if is_default and self.spacing is None and gap is not None and next_step == 1 and gap > 0 and gap != 1e6:
            return clock._replace(spacing=gap), None
        if dt is None or self.spacing is not None:
            if gap is None or (gap > 0 and abs(gap / (self.spacing or gap) - 1) <= 0.02):
                return clock._replace(spacing=self.spacing or gap), None
            return self._given_up("the times are uneven and the model has no dt of its own")
        try:
            clock, step = clock.at(time, next_step, None)
        except DataError as error:
            return self._given_up(str(error))
        if step < next_step and gap not in (0, None):
            return self._given_up(f"the time {time} is not a step of the model's dt, {dt:g}, after the last")
        return clock, step

    def _given_up(self, reason: str) -> tuple["LiveClock", None]:
        warn(f"{reason}, so the rows' times are not used from here on, and each row is one step. Give time= or step=.")
        return self._replace(has_given_up=True), None


def _microseconds(time: Any) -> float:
    """A number is seconds: since 1970 if the model has a t0."""
    if (
        isinstance(time, float | int | np.integer | np.floating)
        and not isinstance(time, bool | np.timedelta64)
        and abs(float(time)) < 1e13
    ):
        return float(time) * 1e6
    try:
        if isinstance(time, datetime) and time == time:
            nanoseconds: int | None = getattr(time, "value", None)  # pandas' own arithmetic is slow
            return (
                nanoseconds // 1000 if nanoseconds else (time - (EPOCH if time.tzinfo else NAIVE_EPOCH)) // MICROSECOND
            )
        if isinstance(time, timedelta | np.timedelta64) and time == time:
            return float(np.timedelta64(time, "us").astype(np.int64))
        if isinstance(time, str | date | np.datetime64):
            return float(parse_time(time).astype(np.int64))
    except (ValueError, OverflowError):
        pass
    raise DataError(f"the time {time!r:.40} is not a date, an ISO 8601 time or a number of seconds")
