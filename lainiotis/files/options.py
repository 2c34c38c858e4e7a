"""The options that say how to read a file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

ColumnKey = str | int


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
