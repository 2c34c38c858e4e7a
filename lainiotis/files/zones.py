"""Time zones: in a title, a heading or a column, or from the user."""

import datetime
import re
import zoneinfo
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lainiotis.arrays import AnyArray, Indices, Mask
from lainiotis.errors import DataError
from lainiotis.files.dates import ZONES
from lainiotis.files.grid import Grid, as_text, whole
from lainiotis.files.options import Doubt, Options
from lainiotis.files.sheet import Timing

OFFSET = r"([-+−]) ?(\d\d?)(?::?(\d\d))?"
SEASONAL = {
    "et": "America/New_York",
    "ct": "America/Chicago",
    "mt": "America/Denver",
    "pt": "America/Los_Angeles",
    "est/edt": "America/New_York",
    "cst/cdt": "America/Chicago",
    "mst/mdt": "America/Denver",
    "pst/pdt": "America/Los_Angeles",
    "akst/akdt": "America/Anchorage",
    "cet/cest": "Europe/Berlin",
    "gmt/bst": "Europe/London",
    "eet/eest": "Europe/Athens",
    "aest/aedt": "Australia/Sydney",
}
IN_HEADING = re.compile(
    rf"(?i)(?<![a-z])(?:(?:utc|gmt) ?{OFFSET}|[a-z]{{3,4}}/[a-z]{{3,4}}|[a-z]+/[a-z_/]+|[a-z]{{3,4}}"
    r"|(?<=\()[ECMP]T)(?![a-z])|[-+]\d\d:?\d\d"
)
HEADING = r"(?i)(time[\W_]?)?(zone|tz)([\W_]?(cd|name|id|offset))?|(utc|gmt)[\W_]?offset([\W_].*)?|zeitzone"


def zone_named(text: str) -> datetime.tzinfo | None:
    text = text.strip()
    if text.lower() in ZONES:
        return _fixed(ZONES[text.lower()] * 60)
    if found := re.fullmatch(rf"(?i)(?:utc|gmt)? ?{OFFSET}", text):
        minutes = int(found[2]) * 60 + int(found[3] or 0)
        return _fixed(minutes if found[1] == "+" else -minutes) if minutes <= 14 * 60 else None
    pair = text.lower().split("/")
    name = SEASONAL.get("/".join(pair)) or SEASONAL.get("/".join(pair[::-1])) or text
    try:
        return zoneinfo.ZoneInfo(name) if re.fullmatch(r"[A-Za-z][\w+-]{0,30}(/[\w+-]{1,30}){0,2}", name) else None
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return None


def _fixed(minutes: float) -> datetime.tzinfo:
    return datetime.timezone(datetime.timedelta(minutes=minutes))


def zone_column(grid: Grid, clock: Sequence[int], free: Sequence[int], timing: Timing | None) -> int | None:
    """One that is called so, or one of abbreviations that follows the time."""
    if timing is None or not isinstance(timing.times, pd.DatetimeIndex):
        return None
    for j in free:
        is_named = re.fullmatch(HEADING, name := grid.name(j).lower())
        if j not in clock and (is_named or j == max(clock) + 1):
            cells = [cell for cell in as_text(grid.columns[j].slice(0, 20)).to_pylist() if cell]
            is_plain = bool(cells) and all(
                len(cell) > 2 and cell.upper() == cell and cell.lower() in ZONES for cell in cells
            )
            # Tz may as well be a torque, and a zone a part of a building.
            is_other = name in ("tz", "zone") and not (cells and re.search(r"[A-Za-z]{2}|:", cells[0]))
            if is_plain or (is_named and cells and not is_other and (name != "zone" or zone_named(cells[0]))):
                return j
    return None


def stated_zones(titles: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """What follows the first label of a zone in the rows above a table, or else what stands below it."""
    for k, row in enumerate(titles):
        cells = [part.strip("#* ") for cell in row[:40] for part in re.split(r":\s|=", cell, maxsplit=1)]
        for j, cell in enumerate(cells):
            if re.fullmatch(HEADING, label := cell.rstrip(":")) and label.lower() not in ("zone", "tz"):
                beside = [each for each in cells[j + 1 : j + 2] if _in_cell(each)]
                below = [later[j] for later in titles[k + 1 :] if j < len(later) and _in_cell(later[j])]
                if found := beside or below * (j > 0):
                    return tuple(dict.fromkeys(found))
    return ()


def in_zone(
    timing: Timing | None,
    grid: Grid,
    clock: Sequence[int],
    column: int | None,
    owners: Indices | None,
    options: Options,
    notes: list[str],
) -> Timing | None:
    """A time's own zone counts first, then the user's, a column's, a heading's and a title's."""
    given = None if options.zone is None else zone_named(str(options.zone))
    if options.zone is not None and given is None:
        raise DataError(f"there is no zone {options.zone!r:.60}. Give one such as Europe/Berlin, UTC or +01:00.")
    if timing is None or not isinstance(times := timing.times, pd.DatetimeIndex):
        if given is not None:
            raise DataError("--zone is for dates, and the file's times are none, or count from 1970 in UTC")
        return timing
    if times.tz is not None:
        return timing if given is None else Timing(times.tz_convert(given))
    if given is None and column is not None:
        notes.append(f"the time zone is from {grid.label(column)}")
        return Timing(_by_column(times, grid, clock[0], column, owners, options.is_batch))
    named = [zone_named(found[0]) for j in clock for found in IN_HEADING.finditer(grid.name(j))]
    zone = given or next(filter(None, named), None)
    if zone is None and len(grid.zones) == 1:
        zone = _in_cell(grid.zones[0])
        notes.append(f"the time zone is {zone}, as its titles say")
    if zone is None:
        if grid.zones:
            notes.append(Doubt("its titles give several zones, so the times were taken for UTC. Export them in one."))
        if unknown := re.search(r"[(\[]([A-Z]{1,3}T)[)\]]", " ".join(map(grid.name, clock))):
            notes.append(Doubt(f"the zone {unknown[1]} is not known, so the times were taken for UTC. Give --zone."))
        return timing
    return Timing(_localised(times, zone, grid, clock[0], np.arange(len(times)), owners, options.is_batch))


def _by_column(
    times: pd.DatetimeIndex, grid: Grid, clock: int, column: int, owners: Indices | None, is_batch: bool
) -> pd.DatetimeIndex:
    encoded = whole(as_text(grid.columns[column])).dictionary_encode()
    codes, utc, zones = encoded.indices.to_numpy(), np.empty(len(times), "datetime64[us]"), []
    for code, text in enumerate(encoded.dictionary.to_pylist()):
        rows = np.flatnonzero(codes == code)
        if (zone := _in_cell(text)) is None:
            raise DataError(f"{grid.place(rows[0], column)}: {text!r:.40} is not a known time zone. Give --zone.")
        utc[rows] = _localised(times[rows], zone, grid, clock, rows, owners, is_batch).tz_convert(None).to_numpy()
        zones.append(zone)
    return pd.DatetimeIndex(utc, tz="UTC", name=times.name).tz_convert(zones[0] if len(zones) == 1 else datetime.UTC)


def _in_cell(text: str) -> datetime.tzinfo | None:
    """A plain number is hours, or seconds if it is large. Minutes have no agreed sign."""
    if re.fullmatch(r"[-+]?(\d\d?(\.\d+)?|[1-9]\d{3,4})", text) and not re.fullmatch(r"[-+]1[0-4][03]0", text):
        hours = float(text) / 3600 if abs(float(text)) >= 1800 else float(text)
        return _fixed(hours * 60) if abs(hours) <= 14 and hours % 0.25 == 0 else None
    return None if re.fullmatch(r"[-+]?\d{3}", text) else zone_named(text)


def _localised(
    times: pd.DatetimeIndex,
    zone: datetime.tzinfo,
    grid: Grid,
    clock: int,
    rows: Indices,
    owners: Indices | None,
    is_batch: bool,
) -> pd.DatetimeIndex:
    earlier, later = (times.tz_localize(zone, np.full(len(times), side), "NaT") for side in (True, False))
    if earlier.hasnans:
        row = int(earlier.isna().argmax())
        raise DataError(
            f"{grid.place(rows[row], clock)}: clocks in {zone} skipped {times[row]} for daylight saving time. "
            "If the logger's clock never changes, give --zone with its offset, such as +01:00."
        )
    twice = np.flatnonzero(earlier != later)
    if not len(twice):
        return earlier
    if is_batch:
        raise DataError(f"{grid.place(rows[twice[0]], clock)}: {times[twice[0]]} came twice in {zone}. Send UTC.")
    who = np.zeros(len(twice), np.int64) if owners is None else owners[rows[twice]]
    order = slice(None, None, 1 if times[0] <= times[-1] else -1)
    is_later = np.zeros(len(times), bool)
    is_later[twice[order]] = _second_pass(times[twice[order]].to_numpy(), who[order])
    return earlier.where(~is_later, later)


def _second_pass(times: AnyArray, owners: Indices) -> Mask:
    """Of lines in repeated hours: those after their clock fell back, or else those whose time came before."""
    found = np.zeros(len(times), bool)
    for rows in pd.Series(times).groupby([owners, times.astype("datetime64[D]")]).indices.values():
        falls = np.diff(times[rows], prepend=times[rows][:1]) < np.timedelta64(0)
        found[rows] = np.cumsum(falls) > 0 if falls.any() else pd.Index(times[rows]).duplicated()
    return found


def on_the_wall(times: "pd.Index[Any]") -> pd.DatetimeIndex | None:
    """Dates as a local clock may have shown them. A heading that says CET often means CEST in summer."""
    if not isinstance(times, pd.DatetimeIndex):
        return None
    is_fixed = isinstance(times.tz, datetime.timezone) and times.tz.utcoffset(None)
    return times.tz_localize(None) if times.tz is None or is_fixed else None


def is_change_of_clocks(times: pd.DatetimeIndex, forward: bool = False) -> bool:
    """Whether in some place most of these times came twice, or were skipped."""
    sample = times[np.unique(np.linspace(0, len(times) - 1, 9).astype(int))]
    if np.isin(sample.hour, (23, 0, 1, 2, 3)).mean() < 0.5 or (len(times) > 2 and (sample == sample.normalize()).all()):
        return False
    for zone in map(zoneinfo.ZoneInfo, zoneinfo.available_timezones()):
        walls = [each.replace(tzinfo=zone) for each in sample.to_pydatetime()]
        shifts = [each.replace(fold=1).timestamp() - each.timestamp() for each in walls]
        if 2 * sum(shift < 0 if forward else shift > 0 for shift in shifts) > len(walls):
            return True
    return False
