"""From a grid of readings to a table: what each column is for."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd

from lainiotis.arrays import Array, Indices, Mask
from lainiotis.errors import DataError
from lainiotis.files.grid import Grid, absent
from lainiotis.files.numbers import Numbers, missing_numbers
from lainiotis.files.options import ColumnKey, Options, listed
from lainiotis.files.time_columns import TimeColumns, Timing

OWNERS = "(sensor|station|device|channel|mote|node|site|entity|tag|metric|parameter|variable|name)"
IDENTIFIER = r"(?i)(.*[\W_]|sensor|station|device)?id"
MOST_CELLS = 2**28


class Sheet(NamedTuple):
    """Readings in the file's own order. With a row for each reading, `owners` says whose it is."""

    values: Array  # (rows, columns)
    names: list[str]  # of the sensors
    owners: Indices | None  # (rows,), the first of the sensors that each row is for
    timing: Timing | None
    lines: Indices
    has_header: bool


def interpret(grid: Grid, options: Options, notes: list[str]) -> Sheet:
    everything = range(len(grid.columns))
    sensor = None if options.sensor is None else _find(grid, options.sensor, "sensor")
    chosen = [_find(grid, key, "value") for key in listed(options.value)]
    known = {name.casefold() for name in options.known_sensors}
    taken = {sensor, *chosen, *(j for j in everything if grid.names and grid.names[j].casefold() in known)}
    used = [j for j in everything if (grid.names and grid.names[j]) or not absent(grid.columns[j]).all()]
    finder = TimeColumns(grid, numbers := Numbers(grid, options), options)
    clock, counters = finder.find([j for j in used if j not in taken])
    if options.time is not None:
        wanted = [] if options.time == "none" else [_find(grid, key, "time") for key in listed(options.time)]
        clock, counters = wanted, [j for j in (*clock, *counters) if j not in wanted] if wanted else []
    if clock and (is_blank := _blank_rows(grid, clock[0])).any():
        return interpret(grid.keep(~is_blank), options, notes)
    timing = finder.read(clock) if clock else None
    rest = [j for j in used if j not in {sensor, *clock, *counters}]
    if sensor is None and known:  # a column of the sensors' own names, however few its lines
        sensor = next(
            (j for j in rest if j not in taken and _holds_only(grid, j, known) and not numbers.is_numeric(j)), None
        )
    if sensor is None:
        sensor = _owner_column(grid, numbers, timing, [j for j in [*rest, *counters] if j not in taken])
    rest = [j for j in rest if not (grid.names and re.fullmatch(IDENTIFIER, grid.names[j]) and j not in taken)]
    values = chosen or [j for j in rest if j != sensor and numbers.is_numeric(j)]
    if not values:
        raise DataError("it has no column of readings")
    if sensor is not None and not chosen and len(values) > 1:
        offered = ", ".join(grid.label(j).removeprefix("column ") for j in values[:8])
        raise DataError(f"it has a row for each sensor of {grid.label(sensor)}. Give --value, which may be {offered}.")
    if clock and options.time is None:
        notes.append(f"the time is from {' and '.join(map(grid.label, clock))}. Give --time for another, or none.")
    if not chosen and (ignored := [j for j in used if j not in {sensor, *clock, *values}]):
        notes.append(f"not sensors, but text, times or counters: {', '.join(map(grid.label, ignored[:10]))}")
    z = np.column_stack([numbers.of(j) for j in values])
    if codes := missing_numbers(options):
        z[np.isin(z, codes) | np.isin(z, np.array(codes, np.float32))] = np.nan
    names, owners = _distinct([(grid.names[j] if grid.names else "") or str(j) for j in values], notes), None
    if sensor is not None:
        owners, labels = _owners(grid, sensor)
        owners, names = owners * len(names), [f"{who} {what}" if names[1:] else who for who in labels for what in names]
    return Sheet(z, names, owners, timing, grid.lines, grid.names is not None)


def spread(sheet: Sheet, rows: Indices, count: int, duplicates: str | None, notes: list[str]) -> Array:
    """Put each line's readings in its row of a (count, sensors) array."""
    if count * len(sheet.names) > max(MOST_CELLS, 4 * sheet.values.size):
        raise DataError(f"{count} times by {len(sheet.names)} sensors is too large a table. Give a longer --dt.")
    z = np.full((count, len(sheet.names)), np.nan)
    if sheet.owners is None and count == len(rows):
        z[rows] = sheet.values
        return z
    lines, columns = np.nonzero(~np.isnan(sheet.values))
    cells = rows[lines] * z.shape[1] + columns + (0 if sheet.owners is None else sheet.owners[lines])
    values = sheet.values[lines, columns]
    places, first, which, counts = np.unique(cells, return_index=True, return_inverse=True, return_counts=True)
    if (differs := values != values[first][which]).any() and duplicates is None:
        at = int(differs.argmax())
        raise DataError(
            f"lines {sheet.lines[lines[first[which[at]]]]} and {sheet.lines[lines[at]]} give the sensor "
            f"{sheet.names[cells[at] % z.shape[1]]!r} two readings at one time. Give --duplicates first, last or mean. "
            "If the lines are from different sensors, give --sensor."
        )
    if len(places) < len(cells):
        notes.append(f"{len(cells) - len(places)} readings repeat a sensor and a time, and were merged")
    last = np.zeros(len(places), np.int64)
    np.maximum.at(last, which, np.arange(len(cells)))
    z.flat[places] = (
        np.bincount(which, values) / counts if duplicates == "mean" else values[last if duplicates == "last" else first]
    )
    return z


def _find(grid: Grid, key: ColumnKey, option: str) -> int:
    names, text = grid.names or [], str(key).strip()
    if not isinstance(key, int):
        for spelling in (names, [name.casefold() for name in names]):
            for wanted in (text, text.casefold()):
                if wanted in spelling:
                    return spelling.index(wanted)
    if re.fullmatch(r"-?\d+", text) and -len(grid.columns) <= int(text) < len(grid.columns):
        return int(text) % len(grid.columns)
    offered = ", ".join(name for name in names[:30] if name) or f"0 to {len(grid.columns) - 1}"
    raise DataError(f"there is no column {key!r:.60} for --{option}. The columns are {offered}.")


def _blank_rows(grid: Grid, clock: int) -> Mask:
    is_blank = absent(grid.columns[clock])
    for column in grid.columns if is_blank.any() else ():
        is_blank = is_blank & absent(column)
    return is_blank


def _holds_only(grid: Grid, column: int, names: set[str]) -> bool:
    return all(str(cell).casefold() in names for cell in grid.columns[column].slice(0, 20).to_pylist())


def _owner_column(grid: Grid, numbers: Numbers, timing: Timing | None, candidates: list[int]) -> int | None:
    """A column of a few names. Its heading says that they are sensors', or they tell apart lines of one time."""
    times = np.arange(len(grid.lines)) if timing is None else timing.times
    do_repeat = len(pd.unique(times)) <= 0.75 * len(times)
    for j in candidates:
        heading, is_text = grid.names[j] if grid.names else "", not numbers.is_numeric(j)
        is_named = bool(re.fullmatch(rf"(?i){OWNERS}([\W_]?(id|name|no|nr))?", heading))
        if is_named or (do_repeat and (is_text or re.fullmatch(IDENTIFIER, heading))):
            pairs = pd.MultiIndex.from_arrays([times, grid.columns[j].to_pylist()])
            is_label = is_text or (numbers.loosely(j) % 1 == 0).all()
            if is_label and pairs.duplicated().mean() < 0.1 and 1 < pairs.levshape[1] <= len(pairs) / 2:
                return j
    return None


def _owners(grid: Grid, sensor: int) -> tuple[Indices, list[str]]:
    """Each line's sensor, and the sensors in natural order, so that the order of the lines does not matter."""
    cells = grid.columns[sensor].to_pylist()
    codes, spellings = pd.factorize(np.array(["" if cell is None else str(cell) for cell in cells], object))
    spellings = np.array(
        [re.sub(r"^(\d+)\.0$", r"\1", unicodedata.normalize("NFC", name)) for name in spellings], object
    )
    if "" in spellings:
        raise DataError(f"{grid.place(int(np.argmax(spellings[codes] == '')), sensor)}: the line names no sensor")
    usual = {spellings[k].casefold(): spellings[k] for k in np.argsort(np.bincount(codes), kind="stable")}
    order = sorted(
        usual, key=lambda name: [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]
    )
    position = {name: k for k, name in enumerate(order)}
    return np.array([position[name.casefold()] for name in spellings])[codes], [usual[name] for name in order]


def _distinct(names: list[str], notes: list[str]) -> list[str]:
    distinct: dict[str, None] = {}
    for name in names:
        own, copy = name, 1
        while own in distinct:
            own = f"{name} ({(copy := copy + 1)})"
        if own != name:
            notes.append(f"a further column is called {name!r}, so it became {own!r}")
        distinct[own] = None
    return list(distinct)
