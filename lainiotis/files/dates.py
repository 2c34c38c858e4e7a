"""Dates and times of day in their common spellings."""

import datetime
import functools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil import parser

from lainiotis.arrays import AnyArray
from lainiotis.errors import DataError

ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
CLOCK = re.compile(
    r"(?:^|(?<=[\sT_]))(\d{1,2})(?:[:.h](\d\d)(?:[:.](\d\d)(?:[.,](\d+))?)?|(?=\s*[ap]m))\s*(?:([ap])\.?m\b\.?)?"
    rf"\s*({'|'.join(ZONES)})?\s*(?:([-+])(\d\d?):?(\d\d)?)?(?=$|\s+\d{{4}}$)",
    re.IGNORECASE,
)
NUMERIC_DATE = re.compile(r"(\d{1,4})([-/. ])\s*(\d{1,2})\2\s*(\d{1,4})\.?")
EPOCH = datetime.date(1970, 1, 1).toordinal()
DAY = 86_400_000_000


class Moment(NamedTuple):
    """One cell. Its day, counted from 1970, is given as read with the day first and with the month first."""

    days: tuple[int | None, int | None] | None  # None for a time of day alone
    microseconds: int
    offset: int | None  # of its time zone


def full_year(year: int) -> int:
    return year if year >= 100 else year + (2000 if year < 50 else 1900)


def moment(cell: str) -> Moment | None:
    """None if the text is no date and no time of day."""
    if len(cell) > 60 or not any(map(str.isdigit, cell)):
        return None
    cell = re.sub(
        r"^(\d{8})[T ]?(\d\d)(\d\d)?(\d\d)?(?=$|[Zz+-])", lambda m: f"{m[1]} {m[2]}:{m[3] or '00'}:{m[4] or '00'}", cell
    )
    clock = CLOCK.search(cell)
    if clock is None:
        return None if (days := _days(cell)) is None else Moment(days, 0, None)
    hour, minute, second = (int(clock[k] or 0) for k in (1, 2, 3))
    hour = hour % 12 + 12 * (clock[5].lower() == "p") if clock[5] else hour
    offset = ZONES[clock[6].lower()] * 3600 if clock[6] else None
    offset = int(f"{clock[7]}1") * (int(clock[8]) * 3600 + int(clock[9] or 0) * 60) if clock[7] else offset
    microseconds = (hour * 3600 + minute * 60 + second) * 10**6 + int((clock[4] or "0")[:6].ljust(6, "0"))
    rest = (cell[: clock.start()].rstrip("T_, ") + cell[clock.end() :]).removesuffix(" at")
    if not rest and ":" not in cell and (days := _days(cell)):
        return Moment(days, 0, None)  # 10.03.04 by itself is a date
    if hour > 24 or minute > 59 or second > 60 or (rest and _days(rest) is None):
        return None
    return Moment(_days(rest) if rest else None, microseconds, offset)


@functools.lru_cache(4096)
def _days(text: str) -> tuple[int | None, int | None] | None:
    def day(year: str, month: str, day: str) -> int | None:
        try:
            return datetime.date(full_year(int(year)), int(month), int(day)).toordinal() - EPOCH
        except ValueError:
            return None

    if found := NUMERIC_DATE.fullmatch(text):
        a, _, b, c = found.groups()
        days = (day(a, b, c),) * 2 if len(a) > 2 or int(a) > 31 else (day(c, b, a), day(c, a, b))
    elif found := re.fullmatch(r"(\d{4})(\d\d)(\d\d)|(\d{4})年(\d\d?)月(\d\d?)日", text):
        days = (day(*filter(None, found.groups())),) * 2
    elif found := re.fullmatch(r"(\d{4})[-/M](\d\d?)|(\d\d?)[-/](\d{4})", text):
        days = (day(found[1] or found[4], found[2] or found[3], "1"),) * 2
    elif found := re.fullmatch(r"(\d{4})[- ]?Q([1-4])", text):
        days = (day(found[1], str(3 * int(found[2]) - 2), "1"),) * 2
    elif re.search(r"(?i)(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", text):
        try:
            date = parser.parse(text, default=datetime.datetime(2000, 1, 1), dayfirst=not text[:4].isdigit())
        except (ValueError, OverflowError):
            return None
        year = date.year if re.search(r"\d{4}", text) else date.year % 100
        days = (day(str(year), str(date.month), str(date.day)),) * 2
    else:
        return None
    return None if days == (None, None) else days


def parse_dates(
    cells: Sequence[str], place: Callable[[int], str], dayfirst: bool | None, row_by_row: bool
) -> "pd.DatetimeIndex | pd.TimedeltaIndex":
    """Dates, in their own zone if they share one and otherwise in UTC. Times of day alone are durations."""
    codes, distinct = pd.factorize(np.asarray(cells, object))
    moments = [moment(cell) for cell in distinct]

    def refusal(kind: int, fault: str) -> DataError:
        return DataError(f"{place(int(np.argmax(codes == kind)))}: {distinct[kind]!r:.50} {fault}")

    parsed = [each for each in moments if each is not None]
    if len(parsed) < len(moments):
        raise refusal(moments.index(None), "is not a date or a time")
    within_day = np.array([each.microseconds - (each.offset or 0) * 10**6 for each in parsed])
    dated = [each.days for each in parsed if each.days is not None]
    if not dated:
        return pd.to_timedelta(_over_midnight(within_day[codes]), unit="us")
    if len(dated) < len(parsed):
        raise refusal([each.days for each in parsed].index(None), "has no date")
    days = _in_one_order(np.array(dated, float), refusal, dayfirst, row_by_row)
    times = pd.DatetimeIndex((days * DAY + within_day)[codes].astype("datetime64[us]"))
    offsets = [each.offset for each in parsed]
    if set(offsets) == {None}:
        return times
    if None in offsets and set(offsets) != {None, 0} and not row_by_row:
        raise refusal(offsets.index(None), "has no time zone, but other lines have")
    shared = (offsets[0] or 0) if len(set(offsets)) == 1 and abs(offsets[0] or 0) < 86_400 else 0
    return times.tz_localize("UTC").tz_convert(datetime.timezone(datetime.timedelta(seconds=shared)))


def _in_one_order(
    days: AnyArray, refusal: Callable[[int, str], DataError], dayfirst: bool | None, row_by_row: bool
) -> AnyArray:
    fits = ~np.isnan(days)
    doubtful = fits.all(axis=1) & (days[:, 0] != days[:, 1])
    if row_by_row:
        if doubtful.any():
            raise refusal(int(doubtful.argmax()), "may have its day or its month first. Write it as 2024-03-01.")
        return np.fmax(days[:, 0], days[:, 1]).astype(np.int64)
    if dayfirst is None and fits.all() and doubtful.any():
        raise refusal(int(doubtful.argmax()), "may have its day or its month first. Give --dayfirst or --monthfirst.")
    order = int(fits.sum(axis=0).argmax()) if dayfirst is None else int(not dayfirst)
    if not fits[:, order].all():
        raise refusal(int(fits[:, order].argmin()), f"is no date with its {('day', 'month')[order]} first")
    return days[:, order].astype(np.int64)


def _over_midnight(microseconds: AnyArray) -> AnyArray:
    """A log that runs in order, but for falling back by most of a day, has passed midnight."""
    changes = np.diff(microseconds, prepend=microseconds[:1])
    wraps = changes < -DAY // 2
    return microseconds + DAY * np.cumsum(wraps) if (wraps | (changes >= 0)).all() else microseconds
