"""From a sheet's lines to a row for each step, and why two lines may claim one place."""

import numpy as np
import pandas as pd
import pyarrow as pa

from lainiotis.arrays import Array, Indices
from lainiotis.errors import DataError
from lainiotis.files.limits import MOST_CELLS
from lainiotis.files.options import Doubt
from lainiotis.files.owners import codes_of, count_repeats, together
from lainiotis.files.sheet import Sheet
from lainiotis.files.zones import is_change_of_clocks, on_the_wall

DAYLIGHT = "the clocks went back at the end of daylight saving time"
HOUR = 3_600_000_000
GIVE_ZONE = "Give --zone with the place's zone, such as Europe/Berlin or America/Chicago."


def spread(sheet: Sheet, rows: Indices, count: int, duplicates: str | None, notes: list[str]) -> Array:
    """Put each line's readings in its row of a (count, sensors) array."""
    if count * len(sheet.names) > max(MOST_CELLS, 4 * sheet.values.size):
        raise DataError(f"{count} times by {len(sheet.names)} sensors is too large a table. Give a longer --dt.")
    if sheet.owners is None and count == len(rows) and (rows[1:] > rows[:-1]).all():
        _doubt_daylight_saving(sheet, notes)
        return sheet.values
    z = np.full((count, len(sheet.names)), np.nan)
    if sheet.owners is None and count == len(rows):
        z[rows] = sheet.values
        _doubt_daylight_saving(sheet, notes)
        return z
    starts, is_given = rows * z.shape[1] + (0 if sheet.owners is None else sheet.owners), sheet.values == sheet.values
    for k in range(is_given.shape[1]):
        z.ravel()[k:][starts[is_given[:, k]]] = sheet.values[is_given[:, k], k]
    if np.count_nonzero(z == z) < np.count_nonzero(is_given):
        lines, columns = np.nonzero(is_given)
        cells, values = starts[lines] + columns, sheet.values[lines, columns]
        places, first, which, counts = np.unique(cells, return_index=True, return_inverse=True, return_counts=True)
        if (differs := values != values[first][which]).any() and duplicates is None:
            at = int(differs.argmax())
            earlier, later = lines[first[which[at]]], lines[at]
            raise DataError(
                f"lines {sheet.lines[earlier]} and {sheet.lines[later]} give the sensor "
                f"{sheet.names[cells[at] % z.shape[1]]!r} two readings at one time"
                + _cause(sheet, rows, earlier, np.unique(lines[differs]))
            )
        notes.append(f"{len(cells) - len(places)} readings repeat a sensor and a time, and were merged")
        last = np.zeros(len(places), np.int64)
        np.maximum.at(last, which, np.arange(len(cells)))
        kept = values[last if duplicates == "last" else first]
        z.flat[places] = np.bincount(which, values) / counts if duplicates == "mean" else kept
    _doubt_daylight_saving(sheet, notes)
    return z


def _cause(sheet: Sheet, rows: Indices, earlier: int, rivals: Indices) -> str:
    """--duplicates throws readings away, so it is advised only when nothing else explains them."""
    later, times = rivals[0], None if sheet.timing is None else sheet.timing.times
    if times is not None and times[earlier] != times[later]:
        return ", since their times fall in one step. Give a shorter --dt, or --duplicates first, last or mean."
    if times is not None and (wall := on_the_wall(times[rivals])) is not None and is_change_of_clocks(wall):
        return f", since {DAYLIGHT}. {GIVE_ZONE}"
    places = together(rows, np.zeros_like(rows) if sheet.owners is None else sheet.owners)
    repeats = len(rows) - len(np.unique(places))
    is_common = repeats >= 0.25 * len(rows) and repeats > 1
    readings = zip(sheet.names[:20], sheet.values.T, strict=False) if sheet.owners is None else ()
    for name, column in [*sheet.spare.items(), *((name, pa.array(values)) for name, values in readings)]:
        codes = codes_of(column)
        is_label = codes.max() < len(rows) / 2 and (is_common or name not in sheet.names)
        is_time = any(word in name.lower() for word in ("time", "zeit", "hour", "sec", "milli", "stamp"))
        if (is_label or is_time) and count_repeats(places, codes) < 0.1 * repeats:
            cures = ["a part of the time, give --time for each of the time's columns", "a sensor's name, give --sensor"]
            first, second = cures if is_time else cures[::-1]
            return f", and column {name!r:.60} tells them apart. If that is {first}. If it is {second}."
    falls = np.flatnonzero(np.diff(rows) < 0) + 1
    if sheet.owners is None and repeats > 2 and 0 < len(falls) < 0.3 * repeats + 1 and falls[0] <= later:
        return (
            f", since the time starts again at line {sheet.lines[falls[0]]}: a clock was reset, or records were "
            "joined. Split the file there, or give --time none to take each line as a step."
        )
    if is_common and isinstance(times, pd.DatetimeIndex) and (times == times.normalize()).all():
        return ", since its dates have no time of day. If another column has that, give --time for both."
    if is_common:
        return (
            f", as {repeats} lines do: the times seem to have lost their last digits. Give --time none to take each "
            "line as a step, or --duplicates mean to keep only their average."
        )
    return ". Give --duplicates first, last or mean. If the lines are from different sensors, give --sensor."


def _doubt_daylight_saving(sheet: Sheet, notes: list[str]) -> None:
    """Uneven times seldom collide in the repeated hour, and the skipped hour only leaves a gap."""
    if sheet.timing is None or (times := on_the_wall(sheet.timing.times)) is None or len(times) < 5:
        return
    changes = np.diff(times.as_unit("us").to_numpy().view(np.int64))
    changes = changes if times[0] <= times[-1] else -changes
    falls = np.flatnonzero((changes < 0) & (changes >= -HOUR))
    if 0 < len(falls) <= 0.2 * len(times) and is_change_of_clocks(times[falls + 1]):
        notes.append(Doubt(f"at line {sheet.lines[falls[0] + 1]} {DAYLIGHT}, so two hours were mixed. {GIVE_ZONE}"))
    usual = np.median(changes[:1000][changes[:1000] != 0]) if changes[:1000].any() else 0
    gaps = np.flatnonzero(changes == usual + HOUR) if 0 < usual <= HOUR else falls[:0]
    middles = times[gaps] + (times[gaps + 1] - times[gaps]) * 0.501
    if len(gaps) and is_change_of_clocks(middles, forward=True):
        gap = f"the hour before line {sheet.lines[gaps[0] + 1]} may be the one that daylight saving time skips"
        notes.append(Doubt(f"{gap}, and no gap. {GIVE_ZONE}"))
