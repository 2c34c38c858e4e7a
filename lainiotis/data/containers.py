"""Whatever holds readings, as values with their names, steps and times."""

import enum
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lainiotis.data.table import Table
from lainiotis.errors import DataError


class Match(enum.Enum):
    """How closely the columns' names must follow the sensors'."""

    LOOSE = enum.auto()  # a frame: other columns are left out, and names that are none of the sensors' do not count
    FILE = enum.auto()  # other columns are left out
    EXACT = enum.auto()
    SOME = enum.auto()  # sensors may be absent


def positions(found: Sequence[str] | None, wanted: Sequence[str] | None, match: Match) -> list[int] | None:
    """Each sensor's column, or −1 if it has none. None says to go by position."""
    if found is None or not wanted:
        return None
    fold = str if set(wanted) <= set(found) or len({name.casefold() for name in wanted}) < len(wanted) else str.casefold
    position, known = {fold(name): j for j, name in enumerate(found)}, set(map(fold, wanted))
    columns = [position.get(fold(name), -1) for name in wanted]
    if -1 in columns and match != Match.SOME:
        is_in_place = all(column in (-1, k) for k, column in enumerate(columns))
        is_numbered = all(name.isdigit() for name in found)
        if (match == Match.LOOSE and is_in_place) or (match != Match.EXACT and is_numbered):
            return None
        absent = wanted[columns.index(-1)]
        raise DataError(f"there is no column for the sensor {absent!r}. The columns are {', '.join(found[:20])}.")
    if match in (Match.EXACT, Match.SOME) and (unknown := [name for name in found if fold(name) not in known]):
        raise DataError(f"{unknown[0]!r:.60} is not one of the sensors, which are {', '.join(wanted[:20])}")
    return columns


class Labelled(NamedTuple):
    z: Any  # a DataFrame, or anything that makes an array
    names: Sequence[str] | None = None
    steps: Any = None
    times: Any = None  # dates in UTC
    match: Match = Match.LOOSE

    def columns(self, wanted: Sequence[str] | None) -> Any:
        """The values, by name if they can be."""
        order = positions(self.names, wanted, self.match)
        if order is None:
            return self.z
        if hasattr(self.z, "iloc"):
            return self.z.iloc[:, order]
        return (np.column_stack([self.z, np.full(len(self.z), np.nan)]) if -1 in order else self.z).take(order, axis=1)


def labelled(z: Any) -> Labelled:
    if isinstance(z, Labelled):
        return z
    if isinstance(z, Table):
        from lainiotis.data.times import as_dates

        return Labelled(z.z, z.sensors, z.steps, None if z.times is None else as_dates(z.times))
    if not hasattr(z, "iloc"):
        return Labelled(z)
    names = list(map(str, z.columns)) if z.ndim == 2 else None
    if hasattr(z.index, "tz"):
        return Labelled(z, names, None, (z.index.tz_convert(None) if z.index.tz else z.index).to_numpy())
    return Labelled(z, names, z.index.to_numpy())
