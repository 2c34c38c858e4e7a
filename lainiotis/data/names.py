"""Which column is which sensor's."""

import enum
from collections import Counter
from collections.abc import Sequence

from lainiotis.errors import DataError
from lainiotis.statespace import Group


class Match(enum.Enum):
    """How closely the columns' names must follow the sensors'."""

    LOOSE = enum.auto()  # a frame: other columns are left out, and names that are none of the sensors' do not count
    FILE = enum.auto()  # other columns are left out
    EXACT = enum.auto()
    SOME = enum.auto()  # sensors may be absent


def positions(found: Sequence[str] | None, group: Group, match: Match) -> list[int] | None:
    """Each sensor's column, or −1 if it has none. None says to go by position."""
    if found is None:
        return None
    if not (wanted := group.names):
        return _by_labels(found, group.labels, match)
    fold = str if set(wanted) <= set(found) or len({name.casefold() for name in wanted}) < len(wanted) else str.casefold
    position, known = {fold(name): j for j, name in enumerate(found)}, set(map(fold, wanted))
    columns = [position.get(fold(name), -1) for name in wanted]
    if len(position) < len(found) and (
        twice := [name for name, count in Counter(map(fold, found)).items() if count > 1 and name in known]
    ):
        raise DataError(f"there are two columns called {twice[0]!r}")
    kind = "input" if group.are_inputs else "sensor"
    if -1 in columns and match != Match.SOME:
        is_in_place = all(column in (-1, k) for k, column in enumerate(columns))
        is_numbered = all(name.isdigit() for name in found)
        if (match == Match.LOOSE and is_in_place) or (match != Match.EXACT and is_numbered):
            return None
        absent = wanted[columns.index(-1)]
        raise DataError(f"there is no column for the {kind} {absent!r}. The columns are {', '.join(found[:20])}.")
    if match in (Match.EXACT, Match.SOME) and (unknown := [name for name in found if fold(name) not in known]):
        raise DataError(f"{unknown[0]!r:.60} is not one of the {kind}s, which are {', '.join(wanted[:20])}")
    return columns


def _by_labels(found: Sequence[str], labels: Sequence[str], match: Match) -> list[int] | None:
    """Where not every sensor has a name of its own, those that are found go by it, and the rest by position."""
    position = {name: j for j, name in enumerate(found)}
    columns = [position.get(label, -1) for label in labels]
    others = sorted(set(range(len(found))) - set(columns), reverse=True)
    if not labels or len(set(labels)) < len(labels):
        return None
    if match == Match.SOME and not others:
        return columns
    if len(others) != columns.count(-1) and (-1 in columns or match in (Match.EXACT, Match.SOME)):
        return None
    return [column if column >= 0 else others.pop() for column in columns]
