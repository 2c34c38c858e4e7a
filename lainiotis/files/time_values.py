"""The times that a grid's time columns give."""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lainiotis.arrays import Array, Indices
from lainiotis.errors import DataError
from lainiotis.files.date_column import parse_dates
from lainiotis.files.grid import TEXT, Grid, absent, as_text, is_text
from lainiotis.files.known_layouts import matching
from lainiotis.files.numbers import Numbers
from lainiotis.files.options import Options
from lainiotis.files.sheet import Timing
from lainiotis.files.time_columns import MIDNIGHT, TimeColumns

SECONDS_IN = {"doy": 86_400, "hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}
SPREADSHEET_1970 = 25_569  # spreadsheets count days from the end of 1899
MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


def read_times(grid: Grid, numbers: Numbers, columns: list[int], options: Options, notes: list[str]) -> Timing:
    finder, first = TimeColumns(grid, numbers, options), columns[0]
    if (gone := absent(grid.columns[first])).any():
        raise DataError(f"{grid.place(int(gone.argmax()), first)}: the line has readings but no time")
    if len(columns) == 1 and not finder.holds_dates(first) and finder.is_numeric(first):
        values = numbers.of(first)
        if not finder.is_packed(first, values):
            return _counted(grid, values, first, finder.words(first))
        cells = as_text(pa.array(values.astype(np.int64)))
        return Timing(
            parse_dates(cells, 0, lambda row: grid.place(row, first), options, notes).rename(grid.name(first))
        )
    parts = finder.parts(columns, are_given=True) if len(columns) > 1 else {}
    if len(parts) < len(columns) > 2 - (grid.names is None) and all(map(finder.is_numeric, columns[:3])):
        parts = finder.in_order(columns)
    later = _microseconds(grid, numbers, parts)
    texts = [grid.columns[j] for j in columns if j not in parts.values()]
    if "year" in parts:
        days = _days(grid, numbers, parts)
        texts = [as_text(pa.array(days.astype("datetime64[D]"))), *texts] if texts else [pa.array(days)]
    elif "doy" in parts:  # with no year there are no dates
        clock = parse_dates(texts[0], 0, lambda row: grid.place(row, first), options, notes) if texts else None
        seconds = 0 if not isinstance(clock, pd.TimedeltaIndex) else clock.total_seconds().to_numpy() % 86_400
        return Timing(pd.Index(np.asarray(1 + (later / 1e6 + seconds) / 86_400), name=grid.name(parts["doy"])))
    if len(texts) > 1:
        texts = sorted(map(as_text, texts), key=lambda cells: bool(re.match(r"\d\d?:", cells[0].as_py())))
        if re.search(MIDNIGHT, texts[0][0].as_py()):
            texts[0] = pc.replace_substring_regex(texts[0], MIDNIGHT, "")
        texts = [pc.binary_join_element_wise(*texts, pa.scalar(" ", TEXT))]
    cells = texts[0] if texts else pa.repeat(pa.scalar("00:00", TEXT), len(grid.lines))
    cells = cells if pa.types.is_timestamp(cells.type) else as_text(cells)
    times = parse_dates(cells, later, lambda row: grid.place(row, first), options, notes)
    return Timing(times.rename((grid.name(first) if len(columns) == 1 else "") or "time"))


def _counted(grid: Grid, values: Array, j: int, words: list[str]) -> Timing:
    name = grid.name(j) or "time"
    if {"date", "datum", "datetime"} & set(words) and 2e4 < values.min() <= values.max() < 7e4:
        seconds = np.round((values - SPREADSHEET_1970) * 86_400, 3)
        return Timing(pd.DatetimeIndex(pd.to_datetime(seconds, unit="s"), name=name).round("ms"))
    if (
        grid.layout.per_second > 1
        and values.max() < 1e8 * grid.layout.per_second
        and matching(grid.layout.time, grid.names, [j])
    ):
        values = values / grid.layout.per_second
    own: Any = values
    if (largest := np.abs(values).max()) < 2**63 and (values == np.floor(values)).all():
        own, column = values.astype(np.int64), grid.columns[j]
        has_all_digits = pc.all(pc.ascii_is_decimal(column)).as_py() if is_text(column) else column.type == pa.int64()
        if largest >= 2**53 and has_all_digits:  # nanoseconds since 1970 do not fit a float
            own = column.cast(pa.int64()).to_numpy(zero_copy_only=False)
    return Timing(pd.Index(own, name=name), is_step=words == ["step"])


def _microseconds(grid: Grid, numbers: Numbers, parts: dict[str, int]) -> Indices | int:
    """What the parts add to the date."""
    seconds = [
        (_part(grid, numbers, j, 999) - (part == "doy")) * SECONDS_IN[part]
        for part, j in parts.items()
        if part in SECONDS_IN
    ]
    for part, scale in (("hhmm", 100), ("hhmmss", 1)):
        if part in parts:
            packed = _part(grid, numbers, parts[part], 240_000) * scale
            seconds.append(packed // 10_000 * 3600 + packed // 100 % 100 * 60 + packed % 100)
    return np.rint(np.sum(seconds, axis=0) * 1e6).astype(np.int64) if seconds else 0


def _days(grid: Grid, numbers: Numbers, parts: dict[str, int]) -> Any:
    year, month, day = _part(grid, numbers, parts["year"], 9999), np.ones(len(grid.lines)), np.ones(len(grid.lines))
    if "month" in parts and "doy" not in parts:
        if numbers.is_numeric(parts["month"]):
            month = _part(grid, numbers, parts["month"], 99)
        else:
            names = pc.utf8_lower(pc.utf8_slice_codeunits(as_text(grid.columns[parts["month"]]), 0, 3))
            month = pc.index_in(names, pa.array(MONTHS, TEXT)).fill_null(-1).to_numpy() + 1
    if "day" in parts and "doy" not in parts:
        day = _part(grid, numbers, parts["day"], 99)
    year = np.where(year >= 100, year, year + np.where(year < 50, 2000, 1900))
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype(np.int64)
    if (wrong := (month < 1) | (month > 12) | (days.astype("datetime64[M]") != months)).any():
        row = int(wrong.argmax())
        raise DataError(f"{grid.place(row, parts['year'])}: {year[row]:g}-{month[row]:g}-{day[row]:g} is not a date")
    return days.astype("datetime64[us]")


def _part(grid: Grid, numbers: Numbers, j: int, most: int) -> Array:
    values = numbers.of(j)
    if (wrong := ~((values >= 0) & (values <= most))).any():
        raise DataError(f"{grid.place(int(wrong.argmax()), j)}: this is not a part of a date")
    return values
