"""Estimates as frames."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices
from lainiotis.statespace.clock import Clock

if TYPE_CHECKING:
    import pandas as pd


class Calendar(NamedTuple):
    """The rows' own times, to give back with their estimates."""

    times: "pd.Index[Any]"
    step: Any = None  # what takes one time to the next, if that is known

    def after(self, count: int) -> "Calendar | None":
        import pandas as pd

        if self.step is None or not len(self.times):
            return None
        if isinstance(self.step, pd.offsets.BaseOffset):
            return Calendar(
                pd.date_range(self.times[-1], periods=count + 1, freq=self.step, name=self.times.name)[1:], self.step
            )
        return Calendar(
            pd.Index(self.times[-1] + pd.Index(np.arange(1, count + 1)) * self.step, name=self.times.name), self.step
        )


def estimates_frame(
    states: Sequence[str], index: "pd.Index[Any]", x: Array, std: Array, probabilities: Array | None = None
) -> "pd.DataFrame":
    import pandas as pd

    headings, values = as_columns(states, x, std, probabilities)
    return pd.DataFrame(values, index, headings)


def step_index(steps: Indices, clock: Clock | None) -> "pd.Index[Any]":
    import pandas as pd

    return (
        pd.Index(steps, name="step") if clock is None else pd.DatetimeIndex(clock.times(steps), tz="UTC", name="time")
    )


def as_columns(
    states: Sequence[str], x: Array, std: Array, probabilities: Array | None, taken: Sequence[str] = ()
) -> tuple[list[str], Array]:
    """Each state beside its standard deviation, and then the probabilities, under headings that all differ."""
    values, used = np.stack([x, std], axis=2).reshape(len(x), 2 * x.shape[1]), {*states, *taken}

    def distinct(heading: str) -> str:
        while heading in used:
            heading += "_"
        used.add(heading)
        return heading

    headings = [
        each for state in states for each in (distinct(state) if state in taken else state, distinct(f"{state}_std"))
    ]
    if probabilities is None:
        return headings, values
    return headings + [distinct(f"probability_{j}") for j in range(probabilities.shape[1])], np.hstack(
        [values, probabilities]
    )
