"""`read`: a file, recognised by its content, as a table of readings."""

import gzip
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lainiotis.arrays import Indices
from lainiotis.data.checks import checked_steps
from lainiotis.data.containers import Labelled
from lainiotis.data.names import Match
from lainiotis.data.table import Table
from lainiotis.data.times import Stepping, as_dates, to_steps
from lainiotis.errors import DataError
from lainiotis.files import seismic_formats, typed
from lainiotis.files.columns import Sheet, interpret, spread
from lainiotis.files.grid import Grid
from lainiotis.files.layout import readings_only
from lainiotis.files.numbers import missing_numbers, warn_of_codes
from lainiotis.files.options import ColumnKey, Options
from lainiotis.files.text import text_grid


def read(
    path: str | os.PathLike[str],
    *,
    time: ColumnKey | Sequence[ColumnKey] | None = None,
    sensor: ColumnKey | None = None,
    value: ColumnKey | Sequence[ColumnKey] | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    duplicates: str | None = None,
    dt: float | None = None,
    sheet: ColumnKey | None = None,
    encoding: str | None = None,
) -> Table:
    """Read delimited text, xlsx, Parquet, NumPy, SEG-Y, SEG-2 or miniSEED. Columns go by name, or position from 0.

    time: the column or columns that give the time, or "none". By default it is found.
    sensor: the column that names the sensor, where there is a row for each reading.
    value: the column or columns of readings. By default, all that hold numbers.
    missing: numbers or words that mean no reading, beyond the usual ones.
    dayfirst, decimal ("." or ","), duplicates ("first", "last" or "mean"): settle what a file leaves open.
    dt: the length of a step. By default the longest that fits every time.
    sheet, encoding: of a workbook, and of text.
    """
    return read_table(path, Options(time, sensor, value, missing, dayfirst, decimal, duplicates, dt, sheet, encoding))


def read_table(path: str | os.PathLike[str], options: Options) -> Table:
    _check(options)
    content = Path(path).read_bytes()
    try:
        found = _parsed(content, options, notes := list[str]())
        table = found if isinstance(found, Table) else _tabulated(found, options, notes)
    except DataError as error:
        raise DataError(f"{os.fspath(path)}: {error}") from None
    if isinstance(found, Table):
        table.z[np.isin(table.z, missing_numbers(options))] = np.nan
    else:
        warn_of_codes(table.z, table.sensors)
    return table


def read_batch(content: bytes, names: Sequence[str] | None, needs_times: bool) -> Labelled:
    """A CSV body, with its steps or its times if it has them."""
    options, notes = Options(known_sensors=names or (), is_batch=True), list[str]()
    sheet = interpret(readings_only(text_grid(content, None, notes), options, notes), options, notes)
    z, times = sheet.values, None if sheet.timing is None else sheet.timing.times
    if sheet.owners is not None and times is not None:
        distinct = times.unique().sort_values()
        rows, times = distinct.get_indexer(times), distinct
        z = spread(sheet, rows, len(times), None, notes)
    found = Labelled(
        z, sheet.names if sheet.has_header else None, match=Match.EXACT if sheet.owners is None else Match.SOME
    )
    if sheet.timing is None or times is None:
        return found
    if sheet.timing.is_step:
        return found._replace(steps=times.to_numpy())
    dates = as_dates(times)
    if dates is not None and not needs_times:
        raise DataError("give a time column or ?start, not both")
    if dates is None and needs_times:
        raise DataError(f"the column {times.name!r} holds no dates. Call it step if it holds steps, or give ?start.")
    return found._replace(times=dates)


def _check(options: Options) -> None:
    if options.decimal not in (None, ".", ","):
        raise DataError(f"decimal is {options.decimal!r}, but it must be '.' or ','")
    if options.duplicates not in (None, "first", "last", "mean"):
        raise DataError(f"duplicates is {options.duplicates!r}, but it must be first, last or mean")
    if options.dt is not None and not (isinstance(options.dt, int | float) and 0 < options.dt < np.inf):
        raise DataError(f"dt is {options.dt!r}, but it must be a positive number")


def _parsed(content: bytes, options: Options, notes: list[str]) -> Table | Sheet:
    found = _binary(content, options, notes)
    if isinstance(found, bytes):
        return _parsed(found, options, notes)
    if found is None:
        found = readings_only(text_grid(content, options.encoding, notes), options, notes)
    if isinstance(found, Grid) and not len(found.lines):
        raise DataError("it is empty")
    return interpret(found, options, notes) if isinstance(found, Grid) else found


def _binary(content: bytes, options: Options, notes: list[str]) -> Table | Sheet | Grid | bytes | None:
    """None if it is none of the binary formats."""
    name = "gzip"
    try:
        if content.startswith(b"\x1f\x8b"):
            return gzip.decompress(content)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise DataError("it is an old Excel file. Save it as xlsx or CSV.")
        if content.startswith(b"\x93NUMPY") or (content.startswith(b"PK\x03\x04") and b".npy" in content[:200]):
            name = "NumPy"
            return typed.numpy_grid(content)
        if content.startswith(b"PK\x03\x04"):
            name = "xlsx"
            return readings_only(typed.spreadsheet_grid(content, options.sheet, notes), options, notes)
        if content.startswith(b"PAR1\x15"):
            name = "Parquet"
            return typed.parquet_grid(content)
        if seismic_formats.is_seg2(content):
            name = "SEG-2"
            return seismic_formats.read_seg2(content)
        if seismic_formats.is_miniseed(content):
            name = "miniSEED"
            return seismic_formats.read_miniseed(content)
        if byte_order := seismic_formats.segy_byte_order(content):
            name = "SEG-Y"
            return seismic_formats.read_segy(content, byte_order)
    except DataError:
        raise
    except Exception as error:  # each parser has exceptions of its own for a damaged file
        raise DataError(f"this {name} file is cut off or damaged: {' '.join(str(error).split())[:200]}") from None
    return None


def _tabulated(sheet: Sheet, options: Options, notes: list[str]) -> Table:
    timing = sheet.timing
    if timing is None:
        stepping = Stepping(_turns(sheet), options.dt, None)
    elif timing.is_step:
        stepping = Stepping(checked_steps(timing.times.to_numpy(), len(sheet.values)), options.dt, None)
    else:
        stepping = to_steps(timing.times, options.dt, notes)
    steps, first, rows = np.unique(stepping.steps, return_index=True, return_inverse=True)
    z = spread(sheet, rows, len(steps), options.duplicates, notes)
    if np.isnan(z).all():
        raise DataError("it has no readings")
    times = None if timing is None or timing.is_step else timing.times[first]
    return Table(z, sheet.names, steps, times, stepping.dt, stepping.t0, notes)


def _turns(sheet: Sheet) -> Indices:
    """With no times, each sensor's readings follow one another."""
    if sheet.owners is None:
        return np.arange(len(sheet.values))
    order = np.argsort(sheet.owners, kind="stable")
    turns = np.empty(len(order), np.int64)
    turns[order] = np.arange(len(order)) - np.searchsorted(sheet.owners[order], sheet.owners[order])
    return turns
