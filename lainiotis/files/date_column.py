"""A whole column of dates. Python reads each distinct day once, and NumPy the digits of the clock."""

import contextlib
import datetime
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lainiotis.arrays import AnyArray, Indices, Mask
from lainiotis.errors import DataError
from lainiotis.files.date_order import days_in_one_order
from lainiotis.files.dates import DAY, clock_fields, moment
from lainiotis.files.grid import TEXT, Column, raw, whole
from lainiotis.files.options import Options

AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)


def parse_dates(
    cells: Column, later: Indices | int, place: Callable[[int], str], options: Options, notes: list[str]
) -> "pd.Index[Any]":
    """Dates, in their own zone if they share one and otherwise in UTC. Times of day alone are durations.

    `later` has the microseconds that other columns add.
    """
    if (times := _standard(cells)) is not None:
        return times + pd.to_timedelta(later, unit="us") if np.any(later) else times
    bare, within_day, is_wrong = _without_clocks(whole(cells))
    encoded = bare.dictionary_encode()
    codes, moments = encoded.indices.to_numpy(), []

    def about(kind: int, row: int | None = None) -> str:
        row = int(np.argmax(codes == kind)) if row is None else row
        return f"{place(row)}: {cells[row].as_py()!r:.50}"

    for kind, cell in enumerate(distinct := encoded.dictionary.to_pylist()):
        if (found := moment(cell)) is None:
            raise DataError(f"{about(kind)} is not a date or a time")
        moments.append(found)
    if is_wrong.any():
        raise DataError(f"{about(0, int(is_wrong.argmax()))} is not a date or a time")
    within_day += np.array([each.microseconds - (each.offset or 0) * 10**6 for each in moments])[codes] + later
    dated = [each.days for each in moments if each.days is not None]
    if not dated:
        return pd.to_timedelta(_over_midnight(within_day), unit="us")
    if len(dated) < len(moments):
        raise DataError(f"{about([each.days for each in moments].index(None))} has no date")
    names_its_month = bool(re.search(r"(?i)^\d+\W[a-z]{3}", distinct[0]))
    days = days_in_one_order(np.array(dated, float), codes, within_day, about, options, names_its_month, notes)
    times = pd.DatetimeIndex((days * DAY + within_day).astype("datetime64[us]"))
    offsets = [each.offset for each in moments]
    if set(offsets) == {None}:
        return times
    if None in offsets and set(offsets) != {None, 0} and not options.is_batch:
        raise DataError(f"{about(offsets.index(None))} has no time zone, but other lines have")
    return _shown_at(times, (offsets[0] or 0) if len(set(offsets)) == 1 else 0)


def _shown_at(utc: pd.DatetimeIndex, offset: int) -> pd.DatetimeIndex:
    zone = datetime.timezone(datetime.timedelta(seconds=offset if abs(offset) < 86_400 else 0))
    return utc.tz_localize("UTC").tz_convert(zone)


def _standard(cells: Column) -> pd.DatetimeIndex | None:
    """Timestamps, and ISO 8601 with one zone or none, which Arrow reads."""
    if pa.types.is_timestamp(cells.type):
        times = pd.DatetimeIndex(cells.cast(pa.timestamp(cells.type.unit)).to_numpy(zero_copy_only=False), copy=False)
        times = times if times.unit == "us" else times.as_unit("us")
        return times.tz_localize("UTC").tz_convert(cells.type.tz) if cells.type.tz else times
    first = re.fullmatch(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d[:.\d]*(Z|[-+]\d\d:\d\d)?)?", cells[0].as_py())
    if first and (found := moment(first[0])) and (not first[2] or pc.all(pc.ends_with(cells, first[2])).as_py()):
        with contextlib.suppress(pa.ArrowInvalid):
            utc = cells.cast(pa.timestamp("us", "UTC" if first[2] else None)).cast(pa.timestamp("us"))
            times = pd.DatetimeIndex(utc.to_numpy(zero_copy_only=False), copy=False)
            return times if found.offset is None else _shown_at(times, found.offset)
    return None


def _without_clocks(cells: pa.Array) -> tuple[pa.Array, Indices, Mask]:
    """The cells with zeros for their clocks' digits, the microseconds that those held, and where they were too large.

    Cells that differ in their digits alone have their clocks in the same place.
    """
    offsets, characters = raw(cells)
    text = bytearray(characters[offsets[0] : offsets[-1]].data)
    offsets = offsets - offsets[0]

    def column_of(characters: bytearray) -> pa.Array:
        return pa.Array.from_buffers(TEXT, len(cells), [None, pa.py_buffer(offsets), pa.py_buffer(characters)])

    shapes = column_of(text.translate(AS_ZEROS)).dictionary_encode().indices.to_numpy()
    digits, microseconds, is_wrong = (
        np.frombuffer(text, np.uint8),
        np.zeros(len(cells), np.int64),
        np.zeros(len(cells), bool),
    )
    for rows in np.split(np.argsort(shapes, kind="stable"), np.cumsum(np.bincount(shapes))[:-1]):
        cell, starts = cells[int(rows[0])].as_py(), offsets[rows]
        if moment(cell) is None:
            break  # the column is refused here or earlier
        for field in clock_fields(cell):
            value = np.zeros(len(rows), np.int64)
            first = len(cell[: field.start].encode())
            for k in range(field.length):
                if k < 6:
                    value = 10 * value + (digits[starts + (first + k)] - ord("0"))
                digits[starts + (first + k)] = ord("0")
            is_wrong[rows] |= value > field.most
            microseconds[rows] += value % field.modulus * field.microseconds
    return column_of(text), microseconds, is_wrong


def _over_midnight(microseconds: AnyArray) -> AnyArray:
    """A log that runs in order, but for falling back by most of a day, has passed midnight."""
    changes = np.diff(microseconds, prepend=microseconds[:1])
    wraps = changes < -DAY // 2
    return microseconds + DAY * np.cumsum(wraps) if (wraps | (changes >= 0)).all() else microseconds
