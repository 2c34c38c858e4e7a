"""From a grid of readings to a sheet: what each column is for."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lainiotis.arrays import Indices, Mask
from lainiotis.errors import DataError
from lainiotis.files.bookkeeping import fixed_places, is_bookkeeping, is_identifier, words_in
from lainiotis.files.codes import Missing, blank
from lainiotis.files.grid import Grid, absent, as_text
from lainiotis.files.known_layouts import matching
from lainiotis.files.numbers import Numbers
from lainiotis.files.options import Doubt, Options, listed
from lainiotis.files.owners import find_owners, owners_of, telling
from lainiotis.files.shape import NAMES_A_TIME
from lainiotis.files.sheet import Sheet, Timing
from lainiotis.files.time_columns import TimeColumns
from lainiotis.files.time_values import read_times
from lainiotis.files.zones import in_zone, zone_column


def interpret(grid: Grid, options: Options, notes: list[str]) -> Sheet:
    """The user's options come first, then the file's layout, and then what the names and values suggest."""
    everything, layout = range(len(grid.columns)), grid.layout
    sensors = _sensor_columns(grid, options)
    chosen = [grid.find(key, "value") for key in listed(options.value)]
    known = {name.casefold() for name in options.known_sensors}
    taken = {*sensors, *chosen, *(j for j in everything if grid.name(j).casefold() in known)}
    used = [j for j in everything if grid.name(j) or not absent(grid.columns[j]).all()]
    free = [j for j in used if j not in taken]
    missing = Missing(options, grid)
    numbers = Numbers(grid, missing, options.decimal)

    ignored = set(matching(layout.ignored, grid.names, free))
    clock, counters = _clock(grid, numbers, options, free, ignored)
    if clock and (is_blank := _blank_rows(grid, clock[0])).any():
        return interpret(grid.keep(~is_blank), options, notes)
    timing = read_times(grid, numbers, clock, options, notes) if clock else _stated_times(grid, options)
    zone = zone_column(grid, clock, free, timing)
    rest = sorted(set(used) - {*sensors, *clock, *counters, *ignored, zone})

    stated = matching(layout.value, grid.names, everything)[:1]
    labels = [j for j in [*rest, *counters] if j not in taken and j not in stated]
    if stated and not sensors:
        quantity = matching(layout.quantity, grid.names, labels)
        sensors = telling(grid, quantity, matching(layout.owners, grid.names, labels)) + quantity
    elif not sensors:
        sensors = [j for j in labels if known and _holds_only(grid, j, known) and not numbers.is_numeric(j)][:1]
        sensors = sensors or find_owners(grid, numbers, timing, labels, options.is_batch)
    owners, who = owners_of(grid, sensors) if sensors else (None, [])
    if sensors and not options.sensor:
        notes.append(f"each line is for the sensor in {' and '.join(map(grid.label, sensors))}")
    timing = in_zone(timing, grid, clock, zone, owners, options, notes)

    candidates = [j for j in rest if j not in sensors]
    values = chosen or stated or _readings(grid, numbers, candidates, taken, timing, owners, options)
    if not values:
        raise DataError("it has no column of readings")
    unused = sorted(set(used) - {*sensors, *clock, *values})
    if not chosen:
        _check_one_clock(grid, clock)
    if clock and options.time is None:
        notes.append(f"the time is from {' and '.join(map(grid.label, clock))}. Give --time for another, or none.")
    if timing is None and options.time is None:
        notes += _unread_times(grid, unused)
    if not chosen and (others := [j for j in unused if j != zone]):
        notes.append(f"not sensors, but text, times, flags or counters: {', '.join(map(grid.label, others[:10]))}")

    z = numbers.moved_out(values, _wordy_rows(numbers, values, owners))
    names = _distinct([grid.name(j) or str(j) for j in values], notes)
    if owners is not None:
        owners, names = owners * len(names), [f"{each} {what}" if names[1:] else each for each in who for what in names]
    for sensor, codes in missing.by_sensor(names).items():
        rows, column = np.flatnonzero(owners == sensor - sensor % len(values)), sensor % len(values)
        blank(own := z[rows, column], codes)
        z[rows, column] = own
    spare = {grid.name(j) or str(j): grid.columns[j] for j in unused}
    is_pruned = owners is not None and not chosen and not known
    return Sheet(z, names, owners, timing, grid.lines, grid.names is not None, spare, is_pruned)


def _sensor_columns(grid: Grid, options: Options) -> list[int]:
    keys = listed(options.sensor)
    if len(keys) > 1 and (one := " ".join(map(str, keys))) in (grid.names or ()):
        keys = [one]  # the environment splits a name at its spaces
    return [grid.find(key, "sensor") for key in keys]


def _clock(
    grid: Grid, numbers: Numbers, options: Options, free: list[int], ignored: set[int]
) -> tuple[list[int], list[int]]:
    """The columns that give the time, and others that are times or counters too."""
    stated = [j for j in matching(grid.layout.time, grid.names, free)[:1] if not absent(grid.columns[j]).all()]
    clock, counters = TimeColumns(grid, numbers, options).find([j for j in free if j not in ignored])
    if options.time is None and not stated:
        return clock, counters
    if options.has_no_time:
        return [], []
    wanted = [grid.find(key, "time") for key in listed(options.time)] or stated
    return wanted, [j for j in (*clock, *counters) if j not in wanted and (options.time or grid.layout.step == "")]


def _stated_times(grid: Grid, options: Options) -> Timing | None:
    if grid.step is None or options.time is not None:
        return None
    return Timing(pd.Index(np.round(np.arange(len(grid.lines)) * grid.step, 12), name="time"))


def _readings(
    grid: Grid,
    numbers: Numbers,
    candidates: list[int],
    taken: set[int],
    timing: Timing | None,
    owners: Indices | None,
    options: Options,
) -> list[int]:
    found = [j for j in candidates if j in taken or not is_identifier(grid, j)]
    found = [j for j in found if numbers.is_numeric(j) or (owners is not None and _is_value(grid, numbers, j))]
    if (options.is_batch and not options.known_sensors) or options.has_no_time:
        return found  # a batch's columns then go by their order, so none may drop out
    headings = {" ".join(words_in(grid.name(j))) for j in found}
    times = None if timing is None else timing.times
    kept = [j for j in found if j in taken or not is_bookkeeping(grid, numbers, j, times, headings)] or found
    places = fixed_places(grid, numbers, [j for j in kept if j not in taken], owners)
    return [j for j in kept if j not in places]


def _is_value(grid: Grid, numbers: Numbers, j: int) -> bool:
    """It may hold the words of many switches beside the numbers of a few sensors."""
    return grid.name(j).lower() in ("value", "state") and not np.isnan(numbers.loosely(j)).all()


def _wordy_rows(numbers: Numbers, values: Sequence[int], owners: Indices | None) -> Mask | None:
    """The rows of those that never give a number, such as a switch that is on or off."""
    if owners is None or len(values) > 1 or not numbers.words_in(values[0]).any():
        return None
    is_wordy: Mask = np.bincount(owners, np.isfinite(numbers.loosely(values[0])))[owners] == 0
    return is_wordy


def _check_one_clock(grid: Grid, clock: Sequence[int]) -> None:
    """Some loggers give each channel a column of times."""
    for j in range(len(grid.columns)) if len(clock) == 1 and grid.name(clock[0]) else ():
        if j != clock[0] and grid.name(j) == grid.name(clock[0]):
            own, first = (as_text(grid.columns[k]).to_numpy(zero_copy_only=False) for k in (j, clock[0]))
            if (differs := (own != first) & (own != "")).any():
                raise DataError(
                    f"{grid.place(int(differs.argmax()), j)}: its channels have different times. "
                    f"Give --time and --value for one at a time, such as --time {j} --value {j + 1}."
                )


def _unread_times(grid: Grid, unused: Sequence[int]) -> list[Doubt]:
    named = [j for j in unused if NAMES_A_TIME.fullmatch(grid.name(j)) and not absent(grid.columns[j]).all()]
    return [
        Doubt(f"{grid.label(j)} holds no times that are understood, so each line is a step. Give --time none for that.")
        for j in named[:1]
    ]


def _blank_rows(grid: Grid, clock: int) -> Mask:
    is_blank = absent(grid.columns[clock])
    for column in grid.columns if is_blank.any() else ():
        is_blank = is_blank & absent(column)
    return is_blank


def _holds_only(grid: Grid, column: int, names: set[str]) -> bool:
    return all(str(cell).casefold() in names for cell in grid.columns[column].slice(0, 20).to_pylist())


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
