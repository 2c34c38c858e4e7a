"""What a file holds."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from lainiotis.arrays import Array, Indices

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Table:
    """Readings with a row for each time and a column for each sensor."""

    z: Array  # (T, m), NaN where there is no reading
    sensors: list[str]
    steps: Indices  # (T,), rising
    times: "pd.Index[Any] | None" = None  # (T,), as the file gave them
    dt: float | None = None  # the length of a step: seconds for dates, and otherwise the time column's own unit
    t0: str | None = None  # the time of step 0, where the times are dates
    notes: list[str] = field(default_factory=list)  # what was assumed or skipped
    is_gather: bool = False  # whether the columns are the traces of one seismic shot
