"""One date or time of day, in its common spellings."""

import datetime
import functools
import re
from typing import NamedTuple

from dateutil import parser

ZONES: dict[str, float] = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "jst": 9,
}
ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
ZONES |= {"akst": -9, "akdt": -8, "hst": -10, "ast": -4, "adt": -3, "mez": 1, "mesz": 2, "sast": 2, "msk": 3, "kst": 9}
ZONES |= {"awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
CLOCK = re.compile(
    r"(?:^|(?<=[\sT_])|(?<=\d{4}[-:]\d{3}[-:]))(\d{1,2})(?:[:.h](\d\d)(?:[:.](\d\d)(?:[.,](\d+))?)?|(?=\s*[ap]m))\s*(?:([ap])\.?m\b\.?)?"
    rf"\s*({'|'.join(ZONES)})?\s*(?:([-+])(\d\d?):?(\d\d)?)?(?=$|\s+\d{{4}}$)",
    re.IGNORECASE,
)
PACKED = re.compile(r"(\d{8})[T :_-]?(\d\d):?(\d\d)?(\d\d)?(?=$|[Zz+-])")
NUMERIC_DATE = re.compile(r"(\d{1,4})([-/. ])\s*(\d{1,2})\2\s*(\d{1,4})\.?")
EPOCH = datetime.date(1970, 1, 1).toordinal()
DAY = 86_400_000_000
Days = tuple[int | None, ...]  # counted from 1970, as read with the day, the month and the year first


class Moment(NamedTuple):
    days: Days | None  # None for a time of day alone
    microseconds: int
    offset: int | None  # of its time zone


class Field(NamedTuple):
    """Some digits of a clock."""

    start: int
    length: int
    microseconds: int  # in a unit of them, or of the first six
    most: int
    modulus: int


def full_year(year: int) -> int:
    return year if year >= 100 else year + (2000 if year < 50 else 1900)


def moment(cell: str) -> Moment | None:
    """None if the text is no date and no time of day."""
    if len(cell) > 60 or not any(map(str.isdigit, cell)):
        return None
    if packed := PACKED.match(cell):
        cell = f"{packed[1]} {packed[2]}:{packed[3] or '00'}:{packed[4] or '00'}{cell[packed.end() :]}"
    clock = CLOCK.search(cell)
    if clock is None:
        return None if (days := _days(cell)) is None else Moment(days, 0, None)
    hour, minute, second = (int(clock[k] or 0) for k in (1, 2, 3))
    hour = hour % 12 + 12 * (clock[5].lower() == "p") if clock[5] else hour
    offset = int(ZONES[clock[6].lower()] * 3600) if clock[6] else None
    offset = int(f"{clock[7]}1") * (int(clock[8]) * 3600 + int(clock[9] or 0) * 60) if clock[7] else offset
    microseconds = (hour * 3600 + minute * 60 + second) * 10**6 + int((clock[4] or "0")[:6].ljust(6, "0"))
    rest = (cell[: clock.start()].rstrip("T_,:- ") + cell[clock.end() :]).removesuffix(" at")
    if not rest and ":" not in cell and (days := _days(cell)):
        return Moment(days, 0, None)  # 10.03.04 by itself is a date
    if hour > 24 or minute > 59 or second > 60 or (rest and _days(rest) is None):
        return None
    return Moment(_days(rest) if rest else None, microseconds, offset)


def clock_fields(cell: str) -> list[Field]:
    """Where the hours, minutes, seconds and their fraction are. None are given for what may be a date."""
    packed = PACKED.match(cell)
    clock = packed or CLOCK.search(cell)
    if clock is None or not clock[0].isascii() or (not packed and not clock.start() and ":" not in cell):
        return []
    is_half_day, fields = not packed and clock[5], []
    for k, (unit, most) in enumerate([(3600, 24), (60, 59), (1, 60), (0, 10**6)][: 3 if packed else 4]):
        start, stop = clock.span(k + (2 if packed else 1))
        if stop > start:
            microseconds = unit * 10**6 or 10 ** max(0, 6 - (stop - start))
            fields.append(Field(start, stop - start, microseconds, most, 12 if is_half_day and not k else most + 1))
    return fields


@functools.lru_cache(4096)
def _days(text: str) -> Days | None:
    def day(year: str, month: str, day: str) -> int | None:
        try:
            return datetime.date(full_year(int(year)), int(month), int(day)).toordinal() - EPOCH
        except ValueError:
            return None

    if found := NUMERIC_DATE.fullmatch(text):
        a, _, b, c = found.groups()
        is_year_first = len(a) > 2 or int(a) > 31
        days: Days = (
            (day(a, b, c),) if is_year_first else (day(c, b, a), day(c, a, b), day(a, b, c) if len(a) == 2 else None)
        )
    elif found := re.fullmatch(r"((?:19|20)\d\d)[-/:. ]?(\d{3})", text):
        first, following = (day(str(int(found[1]) + more), "1", "1") or 0 for more in (0, 1))
        days = (first + int(found[2]) - 1 if 0 < int(found[2]) <= following - first else None,)
    elif found := re.fullmatch(r"(\d{4})(\d\d)(\d\d)|(\d{4})年(\d\d?)月(\d\d?)日", text):
        days = (day(*filter(None, found.groups())),)
    elif found := re.fullmatch(r"(\d{4})[-/M](\d\d?)|(\d\d?)[-/](\d{4})", text):
        days = (day(found[1] or found[4], found[2] or found[3], "1"),)
    elif found := re.fullmatch(r"(\d{4})[- ]?Q([1-4])", text):
        days = (day(found[1], str(3 * int(found[2]) - 2), "1"),)
    elif re.search(r"(?i)(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", text):
        try:
            date = parser.parse(text, default=datetime.datetime(2000, 1, 1), dayfirst=not text[:4].isdigit())
        except (ValueError, OverflowError):
            return None
        year = date.year if re.search(r"\d{4}", text) else date.year % 100
        days = (day(str(year), str(date.month), str(date.day)),)
        if found := re.fullmatch(r"([0-2]\d|3[01])\W[A-Za-z]+\W(\d\d)", text):
            days = (*days, *days, day(found[1], str(date.month), found[2]))
    else:
        return None
    return None if set(days) == {None} else days * (3 // len(days))
