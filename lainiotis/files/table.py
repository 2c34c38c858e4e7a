"""What a file holds, and the options that say how to read it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from lainiotis.arrays import Array, Indices

if TYPE_CHECKING:
    import pandas as pd

ColumnKey = str | int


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


@dataclass(frozen=True)
class Options:
    time: ColumnKey | Sequence[ColumnKey] | None = None
    sensor: ColumnKey | None = None
    value: ColumnKey | Sequence[ColumnKey] | None = None
    missing: float | str | Sequence[float | str] | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    duplicates: str | None = None
    dt: float | None = None
    sheet: ColumnKey | None = None
    encoding: str | None = None
    # The rest are not the user's.
    known_sensors: Sequence[str] = ()  # never taken for a time
    is_batch: bool = False  # each row must mean the same whatever the other rows are


def listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]
