"""Columns of numbers that are no readings. A name alone proves little, so the values must fit too."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from lainiotis.arrays import Array, Indices
from lainiotis.files.grid import Grid
from lainiotis.files.numbers import Numbers

IDENTIFIER = (
    r"(?i:(.*[\W_]|sensor|station|device|node|site)?id|(site|station|serial)[\W_]?(no|nr|num|number|code)|serial|s/n)"
    r"|.*[a-z]I[Dd]"
)
SAMPLE_ROWS = 20_000


def words_in(name: str) -> list[str]:
    return re.findall(r"[^\W_]+|#", name.lower())


def is_identifier(grid: Grid, j: int) -> bool:
    is_current = grid.name(j) == "Id" and "Iq" in (grid.names or ())  # a motor's
    return bool(re.fullmatch(IDENTIFIER, grid.name(j))) and not is_current


def _is_flag(values: Array) -> bool:
    distinct = np.unique(values)
    return (
        _is_whole(distinct) and len(distinct) <= 32 and (len(distinct) == 1 or distinct[0] <= 1 or distinct[-1] <= 10)
    )


def _is_whole(values: Array) -> bool:
    return bool((values % 1 == 0).all())


def _counts_up(values: Array) -> bool:
    changes = np.diff(values)
    changes = changes[changes != 0]
    return _is_whole(values) and len(changes) > 1 and 2 * len(changes) > len(values) and (changes == 1).mean() > 0.6


def _is_a_clock(values: Array) -> bool:
    changes = np.diff(values)
    is_since_1970 = any(3e8 * unit < np.median(values) < 5e9 * unit for unit in (1, 1e3, 1e6, 1e9))
    return is_since_1970 or (len(values) > 5 and (changes > 0).mean() > 0.5 and (changes < 0).mean() < 0.15)


def _within(low: int, high: int) -> Callable[[Array], bool]:
    return lambda values: _is_whole(values) and low <= values.min() and values.max() <= high


# A pattern for the heading's words, and a test of the values.
KINDS: tuple[tuple[str, Callable[[Array], bool]], ...] = (
    (
        r"(.* )?(flags?|qc|qa|qaqc|qf|qflag|qualifier)( .*)?|(data )?(quality|qual|status|error|valid)( code| level)?"
        r"|.* (status|cd|ok|quality code)|qn( \d+)?",
        _is_flag,
    ),
    (
        r"(.* )?(#|record|rec|recno|recnum|rn|seq|sequence|index|idx|row|line|scan|packet|sample|frame|entry)"
        r"( (#|no|nr|num|number|count|counter))?|n|no|nr|i|k|count|counter|obs|reading|fcnt",
        _counts_up,
    ),
    (
        r"(.* )?(\w*stamp|time|epoch|unixtime|uptime|millis|micros|elapsed|utc)( .*)?|.* at|last seen|ts|secs?",
        _is_a_clock,
    ),
    (r"(.* )?(nsecs?|nanosecs?|usecs?)", _within(0, 10**9)),
    (r"year|yyyy|jahr", _within(1600, 2200)),
    (r"decimal( date| year)?|year decimal", lambda values: values.min() >= 1600 and _is_a_clock(values)),
    (r"(firmware|software|fw)( ver| version)?|version", lambda values: len(np.unique(values)) <= 3),
    (r"month|monat", _within(1, 12)),
    (r"stn|station|site|location|.* code", lambda values: _is_whole(values) and np.ptp(values) == 0),
    (r"doy|jday|day ?of ?year|julian ?day", lambda values: values.min() >= 0 and values.max() < 367),
    (r"week|weekday|day ?of ?week|dow|quarter", _within(0, 53)),
    (r"hour|stunde", _within(0, 24)),
)
ANY_KIND = re.compile("|".join(pattern for pattern, _ in KINDS))
DATE_PARTS = {"yr": "year", "yy": "year", "mo": "month", "mon": "month", "dy": "day", "dd": "day"}
DATE_PARTS |= {"day": "day", "minute": "minute", "second": "second"}
DATE_PARTS |= {"hr": "hour", "hh": "hour", "min": "minute", "mn": "minute", "sec": "second", "ss": "second"}
PLACE = r"(lat(itude)?|lon(g|gitude)?|lng)( \(.*\))?"


def is_bookkeeping(grid: Grid, numbers: Numbers, j: int, times: "pd.Index[float] | None", beside: set[str]) -> bool:
    """Whether it holds flags, record numbers, stamps or parts of the date. `beside` has the other headings."""
    name = " ".join(words_in(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|QC)", " ", grid.name(j))))
    if re.search(r"(?i)/ ?(s|sec|min|h|hr|hour|day)\b", grid.name(j)):
        return False  # a rate
    base, _, suffix = name.rpartition(" ")
    name = "flag" if suffix in ("quality", "q", "code") and base in beside else name
    tests = [test for pattern, test in KINDS if re.fullmatch(pattern, name)] if ANY_KIND.fullmatch(name) else []
    is_dated = isinstance(times, pd.DatetimeIndex)
    if not tests and not (is_dated and name in DATE_PARTS):
        return False
    values = numbers.loosely(j)[:SAMPLE_ROWS]
    if not tests and times is not None:
        part = getattr(times[:SAMPLE_ROWS], DATE_PARTS[name])
        return (
            len(values) >= 8 - 5 * (len(name) > 3)
            and bool(np.array_equal(values % 100, part % 100))
            and (len(name) > 3 or bool(values.any()))
        )
    values = values[np.isfinite(values)]
    return not len(values) or any(test(values) for test in tests)


def fixed_places(grid: Grid, numbers: Numbers, columns: Sequence[int], owners: Indices | None) -> list[int]:
    """A station's coordinates, repeated on each of its lines."""

    def is_fixed(j: int) -> bool:
        groups = np.zeros(len(grid.lines)) if owners is None else owners
        return bool(pd.Series(numbers.loosely(j)).groupby(groups).nunique().max() <= 1)

    place = [j for j in columns if re.fullmatch(PLACE, grid.name(j).lower().rpartition(".")[2])]
    if len(place) != 2 or len(grid.lines) < 3 or not all(map(is_fixed, place)):
        return []
    place += [j for j in columns if re.fullmatch(r"(?i)elev(ation)?|alt(itude)?", grid.name(j)) and is_fixed(j)]
    return place if len(place) < len(columns) else []
