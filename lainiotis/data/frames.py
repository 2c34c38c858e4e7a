"""Estimates as frames."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lainiotis.arrays import Array, Indices
from lainiotis.statespace.clock import Clock

if TYPE_CHECKING:
    import pandas as pd


def estimates_frame(states: Sequence[str], index: "pd.Index[Any]", x: Array, std: Array) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(interleaved(x, std), index, headings(states))


def step_index(steps: Indices, clock: Clock | None) -> "pd.Index[Any]":
    import pandas as pd

    return (
        pd.Index(steps, name="step") if clock is None else pd.DatetimeIndex(clock.times(steps), tz="UTC", name="time")
    )


def headings(states: Sequence[str]) -> list[str]:
    return [heading for state in states for heading in (state, f"{state}_std")]


def interleaved(x: Array, std: Array) -> Array:
    return np.stack([x, std], axis=2).reshape(len(x), 2 * x.shape[1])
