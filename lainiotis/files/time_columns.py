"""Which columns of a grid say when, and what they say."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lainiotis.arrays import Array
from lainiotis.errors import DataError
from lainiotis.files.dates import full_year, moment, parse_dates
from lainiotis.files.grid import Grid, absent, is_text
from lainiotis.files.numbers import Numbers
from lainiotis.files.options import Options

TIME_WORDS = {
    "time",
    "timestamp",
    "date",
    "datetime",
    "epoch",
    "unixtime",
    "zeit",
    "datum",
    "uhrzeit",
    "fecha",
    "heure",
}
TIME_WORDS |= {"temps", "tiempo", "hora", "year", "jahr", "millis", "micros", "elapsed"}
FILLERS = {
    "s",
    "sec",
    "secs",
    "seconds",
    "ms",
    "us",
    "ns",
    "min",
    "h",
    "utc",
    "gmt",
    "local",
    "unix",
    "stamp",
    "in",
    "days",
}
# These are times or counters only if their values look so: T is as often a temperature.
MAYBE_TIME = {
    "t",
    "ts",
    "k",
    "n",
    "i",
    "no",
    "nr",
    "id",
    "#",
    "row",
    "obs",
    "sample",
    "reading",
    "record",
    "frame",
    "tick",
}
MAYBE_TIME |= {
    "index",
    "idx",
    "seq",
    "count",
    "s",
    "sec",
    "seconds",
    "ms",
    "minute",
    "hour",
    "day",
    "week",
    "month",
    "period",
}
PARTS = {  # each one's names and its largest value
    "year": (("year", "yr", "yy", "yyyy", "jahr"), 9999),
    "month": (("month", "mo", "mon", "mm", "monat"), 12),
    "day": (("day", "dy", "dd", "tag"), 31),
    "doy": (("doy", "dayofyear", "jday"), 366),
    "hour": (("hour", "hr", "hh", "stunde"), 24),
    "minute": (("minute", "min", "mn", "mi", "mm"), 59),
    "second": (("second", "sec", "ss"), 61),
}
CLOCK_PARTS = ("hour", "minute", "second")
SECONDS_IN = {"doy": 86_400, "hour": 3600, "minute": 60, "second": 1}
SPREADSHEET_1970 = 25_569  # spreadsheets count days from the end of 1899
MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


class Timing(NamedTuple):
    times: "pd.Index[Any]"
    is_step: bool = False


class TimeColumns:
    def __init__(self, grid: Grid, numbers: Numbers, options: Options) -> None:
        self._grid, self._numbers, self._options = grid, numbers, options
        self._words = [
            re.findall(r"[^\W_]+|#", re.sub(r"^time\W?\d+$", "time", name.lower()))
            for name in grid.names or [""] * len(grid.columns)
        ]

    def find(self, free: list[int]) -> tuple[list[int], list[int]]:
        """The columns that give the time, and others that are times or counters too."""
        dated = [j for j in free if self._holds_dates(j)]
        numeric = [j for j in free if j not in dated and self._is_numeric(j)]
        steps = [j for j in numeric if self._words[j] == ["step"]]
        parts = self._parts([j for j in free if j not in dated])
        named = [j for j in numeric if TIME_WORDS & set(self._words[j]) and set(self._words[j]) <= TIME_WORDS | FILLERS]
        counters = [j for j in numeric if j not in named and self._is_counter(j, is_first=j == free[0])]
        counters.sort(key=lambda j: not self._words[j] or self._words[j][0] in ("index", "id", "row"))
        clocks, of_day = [j for j in free if self._holds_clock(j)], [parts[k] for k in CLOCK_PARTS if k in parts]
        is_calendar = "year" in parts and ("month" in parts or "doy" in parts)
        if days := [j for j in dated if j not in clocks]:  # its time of day may be in another column, or in several
            is_bare = not any(re.search(r"\d:\d|\d{10}", cell) for cell in self._sample(days[0]))
            best = days[:1] + ((clocks[:1] or of_day) if is_bare else [])
        elif is_calendar:
            best = [*parts.values(), *([] if of_day else clocks[:1])]
        else:
            best = clocks[:1] or (of_day if len(of_day) > 1 else (named or counters)[:1])
        chosen = steps[:1] if steps and (self._options.is_batch or not dated) else best
        others = {*dated, *steps, *named, *counters, *best, *(parts.values() if is_calendar else ())}
        return chosen, sorted(others - set(chosen))

    def read(self, columns: list[int]) -> Timing:
        grid, first = self._grid, columns[0]
        if (gone := absent(grid.columns[first])).any():
            raise DataError(f"{grid.place(int(gone.argmax()), first)}: the line has readings but no time")
        name = (grid.names[first] if grid.names and len(columns) == 1 else "") or "time"
        parts = self._parts(columns) if len(columns) > 1 else {}
        if len(columns) == 1 and not self._holds_dates(first) and self._is_numeric(first):
            values, column = self._numbers.of(first), grid.columns[first]
            if {"date", "datum", "datetime"} & set(self._words[first]) and 2e4 < values.min() <= values.max() < 7e4:
                seconds = np.round((values - SPREADSHEET_1970) * 86_400, 3)
                return Timing(pd.DatetimeIndex(pd.to_datetime(seconds, unit="s"), name=name).round("ms"))
            whole = (values % 1 == 0).all() and np.abs(values).max() < 2**63
            exact = whole and np.abs(values).max() >= 2**53 and all(str(v).isdigit() for v in column.to_pylist())
            own = (
                np.array([int(v) for v in column.to_pylist()])
                if exact
                else values.astype(np.int64)
                if whole
                else values
            )
            return Timing(pd.Index(own, name=name), is_step=self._words[first] == ["step"])
        if len(parts) < len(columns) > 2 and all(map(self._is_numeric, columns[:3])):
            parts = dict(zip(("year", "month", "day", "hour", "minute", "second"), columns, strict=False))
        texts = [grid.columns[j].to_pylist() for j in columns if j not in parts.values()]
        texts.sort(key=lambda cells: bool(re.match(r"\d\d?:", str(cells[0]))))  # a date before its time of day
        if "year" in parts or not texts:
            texts.insert(0, self._dates_of(parts) if "year" in parts else ["00:00"] * len(grid.lines))
        cells = [" ".join(map(str, row)) for row in zip(*texts, strict=True)]
        place: Callable[[int], str] = lambda row: grid.place(row, first)  # noqa: E731
        times = parse_dates(cells, place, self._options.dayfirst, self._options.is_batch)
        for part in SECONDS_IN.keys() & parts.keys():
            times = times + pd.to_timedelta(
                (self._whole(parts[part], 400) - (part == "doy")) * SECONDS_IN[part], unit="s"
            )
        return Timing(times.rename(name))

    def _dates_of(self, parts: dict[str, int]) -> list[str]:
        year, ones = self._whole(parts["year"], 9999), np.ones(len(self._grid.lines))
        month = self._month(parts["month"]) if "month" in parts and "doy" not in parts else ones
        day = self._whole(parts["day"], 99) if "day" in parts and "doy" not in parts else ones
        return [f"{full_year(int(y)):04}-{int(m)}-{int(d)}" for y, m, d in zip(year, month, day, strict=True)]

    def _month(self, j: int) -> Array:
        if self._is_numeric(j):
            return self._whole(j, 99)
        cells = [cell[:3].lower() for cell in self._grid.columns[j].to_pylist()]
        return np.array([MONTHS.index(cell) + 1 if cell in MONTHS else 0 for cell in cells], float)

    def _whole(self, j: int, most: int) -> Array:
        values = self._numbers.of(j)
        if (wrong := ~((values >= 0) & (values <= most))).any():
            raise DataError(f"{self._grid.place(int(wrong.argmax()), j)}: this is not a part of a date")
        return values

    def _parts(self, columns: list[int]) -> dict[str, int]:
        """Names such as hr, dy, Mo and mm are sensors' too, so the values and the neighbours must fit as well."""
        parts: dict[str, int] = {}
        for j in columns:
            name = "".join(self._words[j])
            for part, (names, most) in PARTS.items():
                follows = {"minute": "hour", "second": "minute"}.get(part)
                if name in names and part not in parts and (not follows or parts.get(follows) == j - 1):
                    values = self._numbers.loosely(j)
                    values = values[values == values]
                    is_whole = part == "second" or (values % 1 == 0).all()
                    is_late_month = name == "mm" and part == "month" and "hour" in parts
                    if is_whole and not is_late_month and ((values >= 0) & (values <= most)).all():
                        parts[part] = j
                        break
        return parts

    def _sample(self, j: int) -> list[str]:
        column = self._grid.columns[j].slice(0, 200)
        return [str(cell) for cell, gone in zip(column.to_pylist(), absent(column), strict=True) if not gone][:20]

    def _is_numeric(self, j: int) -> bool:
        return self._numbers.is_numeric(j) and not np.isnan(self._numbers.loosely(j)).all()

    def _holds_dates(self, j: int) -> bool:
        is_named = bool({"date", "datum", "fecha", "datetime", "yyyymmdd", "day"} & set(self._words[j]))
        if not is_named and not is_text(self._grid.columns[j]):
            return False
        first = str(self._grid.columns[j][0].as_py())
        is_packed = bool(TIME_WORDS & set(self._words[j]) and re.fullmatch(r"(19|20)(\d{8}|\d{10}|\d{12})", first))
        if not is_named and not is_packed and re.fullmatch(r"[-+]?\d*[.,]?\d+(e[-+]?\d+)?", first):
            return False
        sample = self._sample(j)
        dates = [cell for cell in sample if not re.fullmatch(r"[-+]?\d*[.,]\d*", cell) and moment(cell)]
        return 2 * len(dates) > len(sample)

    def _holds_clock(self, j: int) -> bool:
        sample = self._sample(j) if is_text(self._grid.columns[j]) else []
        return bool(sample) and all(
            re.fullmatch(r"(?i)\d\d?(:\d\d.*|\.\d\d\.\d\d|\s*[ap]m)", cell) for cell in sample[:3]
        )

    def _is_counter(self, j: int, is_first: bool) -> bool:
        """A column that counts the rows, or that rises steadily and has a name or a place that fits."""
        words = set(self._words[j])
        is_named = bool(words & {*TIME_WORDS, "stamp", "seq"}) or (
            bool(words & MAYBE_TIME) and words <= MAYBE_TIME | FILLERS | {"number"}
        )
        is_unnamed = self._grid.names is not None and not words
        if not (is_named or is_first or is_unnamed) or len(self._grid.columns) < 2:
            return False
        values = self._numbers.loosely(j)
        values = values[~absent(self._grid.columns[j])]
        distinct = np.unique(values)
        if not np.isfinite(values).all() or self._options.is_batch:
            return is_unnamed and is_first
        gaps = np.diff(distinct)
        is_even = len(gaps) > 0 and np.median(np.abs(gaps / np.median(gaps) - 1)) < 1e-3
        is_unique, rises = len(distinct) == len(values), bool((np.diff(values) > 0).all())
        if is_named or is_unnamed:
            is_repeated = is_even and len(distinct) > 2 and len(set(np.unique(values, return_counts=True)[1])) < 4
            return (
                rises or (is_unique and is_even and len(gaps) > 2) or (is_repeated and is_first and "id" not in words)
            )
        is_epoch = distinct[0] > 3e8 and rises
        return len(values) >= 8 and (is_epoch or (is_unique and is_even and (rises or np.ptp(gaps) < 1e-3 * gaps[0])))
