"""The tie between steps and times."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from lainiotis.arrays import AnyArray, Indices
from lainiotis.errors import DataError

LAST_STEP = 2**62


def parse_time(value: Any) -> np.datetime64:
    """An ISO 8601 time as UTC, which it is taken to be if it names no zone. Raises ValueError."""
    moment = value if isinstance(value, datetime) else datetime.fromisoformat(str(value))
    if moment.tzinfo is not None:
        try:
            moment = moment.astimezone(UTC).replace(tzinfo=None)
        except OverflowError as error:
            raise ValueError(error) from None
    return np.datetime64(moment, "us")


@dataclass(frozen=True)
class Clock:
    t0: np.datetime64
    dt: float

    def steps(self, times: AnyArray) -> Indices:
        """The nearest step to each time."""
        if np.isnat(times).any():
            raise DataError(f"row {np.isnat(times).argmax()} has no time")
        microseconds = (times.astype("datetime64[us]") - self.t0).astype(np.int64)
        with np.errstate(over="ignore"):
            steps = np.floor(microseconds / (self.dt * 1e6) + 0.5)
        outside = ~((steps >= 0) & (steps <= LAST_STEP))
        if outside.any():
            row = int(outside.argmax())
            fault = "before the model's t0" if steps[row] < 0 else "too many steps after the model's t0"
            raise DataError(f"row {row}: the time {times[row]} is {fault}, {self.t0}")
        return np.asarray(steps, np.int64)

    def times(self, steps: Indices) -> AnyArray:
        """The time of each step, or NaT where that is beyond the calendar."""
        microseconds = np.rint(steps * (self.dt * 1e6))
        times: AnyArray = self.t0 + np.where(microseconds < 2e17, microseconds, np.nan).astype("timedelta64[us]")
        return times


class DefaultStep(float):
    """A `dt` that nobody chose. Evenly spaced rows are one step each, whatever their times."""
