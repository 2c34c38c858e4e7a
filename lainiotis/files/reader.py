"""`read`: a file, recognised by its content, as a table of readings."""

import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import IO

import numpy as np

from lainiotis.arrays import Indices
from lainiotis.data.checks import checked_steps
from lainiotis.data.containers import Labelled
from lainiotis.data.names import Match
from lainiotis.data.table import Table
from lainiotis.data.times import Stepping, as_dates, to_steps
from lainiotis.errors import DataError, warn
from lainiotis.files import limits
from lainiotis.files.codes import Missing, blank, suspected
from lainiotis.files.columns import interpret
from lainiotis.files.formats import content_of
from lainiotis.files.grid import Grid
from lainiotis.files.layout import readings_only
from lainiotis.files.options import Codes, ColumnKey, Doubt, Options
from lainiotis.files.sheet import Sheet, Timing
from lainiotis.files.spreading import spread
from lainiotis.files.text import text_pieces


def read(
    path: str | os.PathLike[str],
    *,
    time: ColumnKey | Sequence[ColumnKey] | None = None,
    sensor: ColumnKey | Sequence[ColumnKey] | None = None,
    value: ColumnKey | Sequence[ColumnKey] | None = None,
    missing: Codes | Mapping[str, Codes] | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    duplicates: str | None = None,
    dt: float | None = None,
    sheet: ColumnKey | None = None,
    encoding: str | None = None,
    yearfirst: bool | None = None,
    zone: str | None = None,
) -> Table:
    """Read a table, a logger's file or a seismic record. Columns go by name, or position from 0.

    time: the column or columns that give the time, or "none". By default it is found.
    sensor: the column or columns that name the sensor, where there is a row for each reading.
    value: the column or columns of readings. By default, all that hold numbers.
    missing: numbers or words that mean no reading, beyond the usual ones. A dict gives them by column.
    dayfirst, yearfirst, decimal ("." or ","), duplicates ("first", "last" or "mean"): settle what a file leaves open.
    dt: the length of a step. By default the longest that fits every time.
    sheet, encoding: of a workbook or a zip, and of text.
    zone: of dates that have none, such as "Europe/Berlin" or "+01:00".
    """
    options = Options(time, sensor, value, missing, dayfirst, decimal, duplicates, dt, sheet, encoding, yearfirst, zone)
    return read_table(path, options)


def read_table(path: str | os.PathLike[str], options: Options) -> Table:
    notes: list[str] = []
    try:
        with open(path, "rb") as file:
            found = content_of(_within_limits(file), options, notes)
        if isinstance(found, Grid):
            if not len(found.lines):
                raise DataError("it is empty")
            table = _tabulated(interpret(found, options, notes), options, notes)
        else:
            table = _traces(found if isinstance(found, Table) else _tabulated(found, options, notes), options)
    except DataError as error:
        raise DataError(f"{os.fspath(path)}: {error}") from None
    doubts = [note for note in dict.fromkeys(notes) if isinstance(note, Doubt)]
    for doubt in doubts + (suspected(table.z, table.sensors) if isinstance(found, Grid) else []):
        warn(str(doubt))
    return replace(table, notes=[note for note in dict.fromkeys(notes + table.notes) if note not in doubts])


def read_batch(content: bytes, names: Sequence[str] | None, needs_times: bool) -> Labelled:
    """A CSV body, with its steps or its times if it has them."""
    options, notes = Options(known_sensors=names or (), is_batch=True), list[str]()
    sheet = interpret(readings_only(text_pieces(io.BytesIO(content), options, notes), options, notes), options, notes)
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


def _within_limits(file: IO[bytes]) -> IO[bytes]:
    if not file.seekable():  # a pipe
        source, file = file, io.BytesIO()
        while block := source.read(2**20):
            limits.check_bytes(file.write(block) and file.tell())
    limits.check_bytes(file.seek(0, os.SEEK_END))
    file.seek(0)
    return file


def _traces(table: Table, options: Options) -> Table:
    """A seismic record, which has no columns for the options to act on."""
    if options.zone is not None:
        raise DataError("--zone is for dates that have none, and a seismic record's are in UTC")
    missing = Missing(options)
    blank(table.z, missing.numbers(0))
    for sensor, codes in missing.by_sensor(table.sensors).items():
        blank(table.z[:, sensor], codes)
    return table


def _tabulated(sheet: Sheet, options: Options, notes: list[str]) -> Table:
    if sheet.timing is None:
        stepping = Stepping(_turns(sheet), options.dt, None)
    elif sheet.timing.is_step:
        stepping = Stepping(checked_steps(sheet.timing.times.to_numpy(), len(sheet.values)), options.dt, None)
    else:
        sheet, timing = _without_events(sheet, sheet.timing, notes)
        stepping = to_steps(timing.times, options.dt, notes)
        if stepping.t0 and timing.times.dtype.kind in "iuf":
            notes.append(_since_1970(stepping.t0))
    steps, first, rows = _distinct_steps(stepping.steps)
    z, names = spread(sheet, rows, len(steps), options.duplicates, notes), sheet.names
    if np.isnan(z[:100]).all() and np.isnan(z).all():
        raise DataError("it has no readings")
    if sheet.is_pruned and (is_empty := np.isnan(z).all(axis=0)).any():
        notes.append(f"left out, since they have no numbers: {', '.join(np.array(names)[is_empty][:10])}")
        z, names = z.compress(~is_empty, axis=1), [names[j] for j in np.flatnonzero(~is_empty)]
    times = None if sheet.timing is None or sheet.timing.is_step else sheet.timing.times[first]
    return Table(z, names, steps, times, stepping.dt, stepping.t0)


def _since_1970(t0: str) -> str:
    """A board's microseconds since it started are as large as seconds since 1970."""
    note = f"the times were taken to count from 1970, so they begin in {t0[:4]}"
    cure = "If they count from a start, put their unit in the heading, as in 'time (us)'."
    return note if "1990" <= t0 < "2100" else Doubt(f"{note}. {cure}")


def _distinct_steps(steps: Indices) -> tuple[Indices, Indices | slice, Indices]:
    """With the first line of each, and each line's place among them."""
    is_new = np.concatenate([[True], steps[1:] > steps[:-1]])
    if is_new.all():
        return steps, slice(None), np.arange(len(steps))
    if (steps[1:] >= steps[:-1]).all():
        return steps[is_new], np.flatnonzero(is_new), np.cumsum(is_new) - 1
    return np.unique(steps, return_index=True, return_inverse=True)


def _without_events(sheet: Sheet, timing: Timing, notes: list[str]) -> tuple[Sheet, Timing]:
    """Lines with no readings are left out if their times would make the step shorter."""
    empty = np.flatnonzero(np.isnan(sheet.values[:, 0]))
    empty = empty[np.isnan(sheet.values[empty]).all(axis=1)]
    if not 0 < len(empty) < len(sheet.values) - 1:
        return sheet, timing
    is_kept = np.ones(len(sheet.values), bool)
    is_kept[empty] = False
    every = to_steps(timing.times, None, [])
    is_regular = np.count_nonzero(np.diff(np.sort(every.steps, kind="stable"))) + 1 > 0.9 * (every.steps.max() + 1)
    if is_regular or to_steps(timing.times[is_kept], None, []).dt == every.dt:
        return sheet, timing
    notes.append(f"{len(empty)} lines with no readings were left out, since some lie between the steps")
    timing = Timing(timing.times[is_kept])
    shorter = sheet._replace(
        values=sheet.values[is_kept],
        owners=None if sheet.owners is None else sheet.owners[is_kept],
        timing=timing,
        lines=sheet.lines[is_kept],
        spare={name: column.filter(is_kept) for name, column in sheet.spare.items()},
    )
    return shorter, timing


def _turns(sheet: Sheet) -> Indices:
    """With no times, each sensor's readings follow one another."""
    if sheet.owners is None:
        return np.arange(len(sheet.values))
    order = np.argsort(sheet.owners, kind="stable")
    turns = np.empty(len(order), np.int64)
    turns[order] = np.arange(len(order)) - np.searchsorted(sheet.owners[order], sheet.owners[order])
    return turns
