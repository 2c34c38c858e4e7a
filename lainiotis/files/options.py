"""The options that say how to read a file, and what the reader says back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lainiotis.errors import DataError

ColumnKey = str | int
Codes = float | str | Sequence[float | str]


@dataclass(frozen=True)
class Options:
    time: ColumnKey | Sequence[ColumnKey] | None = None
    sensor: ColumnKey | Sequence[ColumnKey] | None = None
    value: ColumnKey | Sequence[ColumnKey] | None = None
    missing: Codes | Mapping[str, Codes] | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    duplicates: str | None = None
    dt: float | None = None
    sheet: ColumnKey | None = None
    encoding: str | None = None
    yearfirst: bool | None = None
    zone: str | None = None
    # The rest are not the user's.
    known_sensors: Sequence[str] = ()  # never taken for a time
    is_batch: bool = False  # each row must mean the same whatever the other rows are

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise DataError(f"decimal is {self.decimal!r}, but it must be '.' or ','")
        if self.duplicates not in (None, "first", "last", "mean"):
            raise DataError(f"duplicates is {self.duplicates!r}, but it must be first, last or mean")
        if isinstance(self.dt, np.generic) and self.dt.dtype.kind in "fiu":
            object.__setattr__(self, "dt", self.dt.item())
        if self.dt is not None and not (isinstance(self.dt, int | float) and 0 < self.dt < np.inf):
            raise DataError(f"dt is {self.dt!r}, but it must be a positive number")
        if self.yearfirst and self.dayfirst is not None:
            raise DataError("give one of yearfirst, dayfirst and monthfirst")

    @property
    def has_no_time(self) -> bool:
        return listed(self.time) == ["none"]


class Doubt(str):
    """A note on something that may have been misread. The user gets it as a warning."""


def listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]
