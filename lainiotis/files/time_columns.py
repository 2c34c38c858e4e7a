"""Which columns of a grid say when."""

import itertools
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lainiotis.arrays import Array
from lainiotis.files.bookkeeping import words_in
from lainiotis.files.dates import ZONES, moment
from lainiotis.files.grid import Grid, absent, as_text, is_text
from lainiotis.files.numbers import Numbers
from lainiotis.files.options import Options

TIME_WORDS = {
    *("time", "timestamp", "date", "datetime", "epoch", "unixtime", "year", "millis", "micros", "elapsed"),
    *("zeit", "datum", "uhrzeit", "jahr", "fecha", "tiempo", "hora", "heure", "temps"),
}
FILLERS = {
    *("s", "sec", "secs", "seconds", "ms", "us", "ns", "min", "h", "days"),
    *("utc", "gmt", "local", "unix", "stamp", "in"),
}
# These are times or counters only if their values look so: T is as often a temperature.
MAYBE_TIME = {
    *("t", "ts", "k", "n", "i", "no", "nr", "id", "#", "row", "obs", "sample", "reading", "record", "frame", "tick"),
    *("index", "idx", "seq", "count", "s", "sec", "seconds", "ms", "minute", "hour", "day", "week", "month", "period"),
    *("doy", "jday"),
}
PACKED_CLOCKS = ("time", "timeutc", "utctime", "hour", "hr", "uhrzeit", "zeit", "hora", "heure")
PARTS = {  # each one's names and its largest value
    "year": (("year", "yr", "yy", "yyyy", "jahr", "yearrtm"), 9999),
    "month": (("month", "mo", "mon", "mm", "monat"), 12),
    "day": (("day", "dy", "dd", "tag"), 31),
    "doy": (("doy", "dayofyear", "jday", "julianday", "julday", "yday", "jd", "ddd", "dayrtm", "day"), 367),
    "hour": (("hour", "hr", "hh", "stunde"), 24),
    "minute": (("minute", "min", "mn", "mi", "mm"), 59),
    "second": (("second", "sec", "ss", "seconds"), 61),
    "millisecond": (("ms", "msec", "millisecond", "milliseconds"), 999),
    "hhmm": (("hhmm", "hrmn", "hrmin", "hourminute", "hourminutertm", "timehhmm", *PACKED_CLOCKS), 2400),
    "hhmmss": (("hhmmss", "timehhmmss", *PACKED_CLOCKS), 240_000),
}
CLOCK_PARTS = ("hour", "minute", "second", "hhmm", "hhmmss")
UNNAMED_ORDERS = (
    ("year", "month", "day", "hour", "minute", "second"),
    ("year", "doy", "hour", "minute", "second"),
    ("year", "doy", "hhmm", "second"),
)
MIDNIGHT = r"[ T]00:00(:00(\.0+)?)?$"
SAMPLE_ROWS = 200


class TimeColumns:
    def __init__(self, grid: Grid, numbers: Numbers, options: Options) -> None:
        self._grid, self._numbers, self._options = grid, numbers, options
        self._words = [words_in(re.sub(r"(?i)^time\W?\d+$", "time", grid.name(j))) for j in range(len(grid.columns))]

    def words(self, j: int) -> list[str]:
        return self._words[j]

    def find(self, free: list[int]) -> tuple[list[int], list[int]]:
        """The columns that give the time, and others that are times or counters too."""
        dated = [j for j in free if self.holds_dates(j)]
        numeric = [j for j in free if j not in dated and self.is_numeric(j)]
        steps = [j for j in numeric if self._words[j] == ["step"]]
        parts = self.parts([j for j in free if j not in dated])
        named = [j for j in numeric if TIME_WORDS & set(self._words[j]) and set(self._words[j]) <= TIME_WORDS | FILLERS]
        counters = [j for j in numeric if j not in named and self._is_counter(j, is_first=j == free[0])]
        counters.sort(key=lambda j: not self._words[j] or self._words[j][0] in ("index", "id", "row"))
        clocks, of_day = [j for j in free if self._holds_clock(j)], [parts[k] for k in CLOCK_PARTS if k in parts]
        is_calendar = "year" in parts and ("month" in parts or "doy" in parts)
        if days := [j for j in dated if j not in clocks]:
            # A daily record may have a sunrise, or the time of its strongest gust.
            own = [
                j
                for j in clocks
                if set(self._words[j]) <= TIME_WORDS | FILLERS | {*ZONES} or self._is_beside(j, days[0])
            ]
            best = self._with_time_of_day(days, own[:1] or of_day, named)
            best += [best[-1] + 1] * (parts.get("millisecond") == best[-1] + 1)
        elif self._grid.names is None and (leading := self._leading_parts(numeric)):
            best, named = leading, list(range(leading[0]))
        elif is_calendar:
            best = [*parts.values(), *([] if of_day else clocks[:1])]
        elif "doy" in parts and (of_day or clocks):
            best = [parts["doy"], *(of_day or clocks[:1])]
        else:
            best = clocks[:1] or (of_day if len(of_day) > 1 else (named or counters)[:1])
        if best != counters[:1]:  # beside a proper time, a first column that rises evenly may be a sensor
            counters = [j for j in counters if self._has_a_counters_name(j) or self._counts_rows(j)]
        chosen = steps[:1] if steps and (self._options.is_batch or not dated) else best
        others = {*dated, *steps, *named, *counters, *best, *(parts.values() if is_calendar else ())}
        return chosen, sorted(others - set(chosen))

    def _with_time_of_day(self, days: list[int], of_day: list[int], named: list[int]) -> list[int]:
        """The best column of dates. Its time of day may be in another column, or in several."""
        if len(days) > 1 and not self._options.is_batch:
            counts = {j: pc.count_distinct(self._grid.columns[j]).as_py() for j in days}
            full = [
                j for j in days if counts[j] > 0.5 * max(counts.values()) and not absent(self._grid.columns[j]).any()
            ]
            days = (
                days[:1] if of_day and self._is_bare(days[0]) else [j for j in full if self._is_utc(j)] or full or days
            )
        if not self._is_bare(days[0]):
            return days[:1]
        stamps = [j for j in named if np.nanmin(self._numbers.loosely(j)) > 3e8 and not self._options.is_batch]
        return stamps[:1] if stamps and not of_day and self._repeats(days[0]) else days[:1] + of_day

    def _is_beside(self, clock: int, day: int) -> bool:
        is_named = self._words[clock][-1] in TIME_WORDS or self._words[clock][0] in TIME_WORDS
        return self._options.is_batch or self._repeats(day) or (is_named and abs(clock - day) == 1)

    def _leading_parts(self, numeric: list[int]) -> list[int]:
        """With no header: a year and as many more parts as it takes for the lines to run forward."""
        if self._options.is_batch or self._grid.delimiter is None or len(self._grid.lines) < 6:
            return []
        # Campbell's older loggers begin each line with the number of its table.
        is_numbered = 0 in numeric and np.ptp(first := self._numbers.loosely(0)) == 0 and 0 < first[0] < 1800
        columns = list(itertools.takewhile(numeric[:-1].__contains__, range(int(is_numbered), 7)))
        return next(filter(None, (self._running_forward(columns, order) for order in UNNAMED_ORDERS)), [])

    def in_order(self, columns: list[int]) -> dict[str, int]:
        """What these parts of a date are, where their names do not say."""
        fitting = (
            order
            for order in UNNAMED_ORDERS
            if self._running_forward(columns, order) and all(map(self._may_be, columns[:5], order))
        )
        return dict(zip(next(fitting, UNNAMED_ORDERS[0]), columns, strict=False))

    def _running_forward(self, columns: list[int], order: tuple[str, ...]) -> list[int]:
        """The fewest of these columns, read as these parts, under which every line is later than the last."""
        moments = np.zeros(len(self._grid.lines))
        for count, (j, part) in enumerate(zip(columns, order, strict=False), 1):
            if not self._may_be(j, part):
                break
            values = self._numbers.loosely(j)
            # Beside a year on each line it is a reading, and with no more than 53 in each year it is a week.
            if part == "doy" and (np.diff(moments).all() or (np.ptp(moments) and values.max() <= 53)):
                break
            if (np.diff(moments := (PARTS[part][1] + 1) * moments + values) > 0).all() and count > 1:
                return columns[:count]
        return []

    def _may_be(self, j: int, part: str) -> bool:
        values = self._numbers.loosely(j)
        low, high = (1800, 2100) if part == "year" else (part in ("month", "day", "doy"), PARTS[part][1])
        is_whole = ((values >= low) & (values <= high) & (values == np.floor(values))).all()
        return bool(is_whole) and self._fits(j, part, high, is_loose=False)

    def _is_bare(self, j: int) -> bool:
        """Whether these dates have no time of day. Spreadsheets and Parquet give such dates one of midnight."""
        timed = [cell for cell in self._sample(j) if re.search(r"\d:\d|\d{10}", cell)]
        if not timed or self._options.is_batch or not all(re.search(MIDNIGHT, cell) for cell in timed):
            return not timed
        distinct = as_text(pc.unique(self._grid.columns[j]))
        return self._repeats(j) and bool(pc.all(pc.match_substring_regex(distinct, MIDNIGHT)).as_py())

    def _repeats(self, j: int) -> bool:
        return bool(pc.count_distinct(self._grid.columns[j]).as_py() < len(self._grid.lines))

    def _is_utc(self, j: int) -> bool:
        return bool(
            re.search(r"(?i)utc|gmt", self._grid.name(j)) or re.search(r":\d\d(Z|[-+][\d:]+)$", self._sample(j)[0])
        )

    def parts(self, columns: list[int], are_given: bool = False) -> dict[str, int]:
        """Names such as hr, dy, Mo and mm are sensors' too, so the values and the neighbours must fit as well."""
        parts: dict[str, int] = {}
        names = {j: "".join(self._words[j]) for j in columns}
        has_month = any(name in PARTS["month"][0] for name in names.values())
        for j, name in names.items():
            for part, (spellings, most) in PARTS.items():
                if (
                    name not in spellings
                    or part in parts
                    or (part in CLOCK_PARTS[3:] and set(parts) & set(CLOCK_PARTS))
                ):
                    continue
                follows = {"minute": ("hour",), "second": ("minute", "hhmm")}.get(part)
                if part == "millisecond" and not (j and (parts.get("second") == j - 1 or self._holds_clock(j - 1))):
                    continue
                if follows and j - 1 not in map(parts.get, follows):
                    continue
                if (name == "mm" and part == "month" and "hour" in parts) or (
                    name == "day" and (part == "doy") != ("year" in parts and not has_month)
                ):
                    continue
                if self._fits(j, part, most, is_loose=name in PACKED_CLOCKS and not are_given):
                    parts[part] = j
                    break
        return parts

    def _fits(self, j: int, part: str, most: int, is_loose: bool) -> bool:
        values = self._numbers.loosely(j) if part == "month" or self.is_numeric(j) else np.array([-1.0])
        values = values[values == values]
        if not ((values >= 0) & (values <= most)).all():
            return False
        if part in CLOCK_PARTS[3:]:  # 830 for half past eight. A column that is only called time may be anything.
            is_clock = (values % 100 < 60).all() and (part == "hhmm" or (values // 100 % 100 < 60).all())
            is_told = not is_loose or (not self._options.is_batch and values.max() >= 100)
            return bool(is_clock and is_told and (part == "hhmmss" or (values % 1 == 0).all()))
        return part in ("second", "doy", "hour") or bool((values == np.floor(values)).all())

    def _sample(self, j: int) -> list[str]:
        column = self._grid.columns[j].slice(0, SAMPLE_ROWS)
        cells: list[str] = as_text(column.filter(pa.array(~absent(column))).slice(0, 20)).to_pylist()
        return cells

    def is_numeric(self, j: int) -> bool:
        column = self._grid.columns[j]
        if not self._numbers.is_numeric(j):
            return False
        return not np.isnan(self._numbers.loosely(j)).all() if is_text(column) else column.null_count < len(column)

    def holds_dates(self, j: int) -> bool:
        column = self._grid.columns[j]
        if pa.types.is_timestamp(column.type):
            return bool(self._sample(j))
        is_named = bool({"date", "datum", "fecha", "datetime", "yyyymmdd", "yyyyddd", "day"} & set(self._words[j]))
        is_named |= self._grid.names is None and not self._options.is_batch and self._is_packed_day(j)
        if not is_named and not is_text(column) and not TIME_WORDS & set(self._words[j]):
            return False
        first = as_text(column.slice(0, 1))[0].as_py()
        is_packed = bool(TIME_WORDS & set(self._words[j]) and re.fullmatch(r"(19|20)(\d{8}|\d{10}|\d{12})", first))
        if not is_named and not is_packed and re.fullmatch(r"[-+]?\d*[.,]?\d+(e[-+]?\d+)?", first):
            return False
        sample = self._sample(j)
        dates = [cell for cell in sample if not re.fullmatch(r"[-+]?\d*[.,]\d*", cell) and moment(cell)]
        return 2 * len(dates) > len(sample)

    def _is_packed_day(self, j: int) -> bool:
        cells = self._sample(j) if j < 3 else []
        return len(set(cells)) > 3 and all(re.fullmatch(r"(18|19|20)\d{6}", cell) and moment(cell) for cell in cells)

    def is_packed(self, j: int, values: Array) -> bool:
        """Whether these are dates such as 2024031218 that were saved as numbers, with a point or with separators."""
        cells = [f"{value:.15g}" for value in values[:: 1 + len(values) // 20]]
        is_named = bool({"date", "datum", "fecha", "datetime"} & set(self._words[j]))
        return is_named and all(re.fullmatch(r"(18|19|20)(\d\d){3,6}", cell) and moment(cell) for cell in cells)

    def _holds_clock(self, j: int) -> bool:
        sample = self._sample(j) if is_text(self._grid.columns[j]) else []
        is_named = bool(TIME_WORDS & set(self._words[j]))
        if not sample or not all(
            re.fullmatch(r"(?i)\d\d?([:h]\d\d.*|\.\d\d\.\d\d|\s*[ap]m)", cell) for cell in sample[:3]
        ):
            return False
        # 10.03.04 is a date too. Its heading decides, or else whether another column has the date.
        if ":" not in sample[0] and all((found := moment(cell)) and found.days for cell in sample):
            says_date = {"date", "datum", "fecha", "day", "tag"} & set(self._words[j])
            return not says_date and (j > 0 and self.holds_dates(j - 1) if not is_named else self._has_other_dates(j))
        return True

    def _has_other_dates(self, j: int) -> bool:
        return any(self.holds_dates(k) for k in (j - 1, j + 1) if 0 <= k < len(self._grid.columns))

    def _has_a_counters_name(self, j: int) -> bool:
        words = set(self._words[j])
        is_plain = bool(words & {*TIME_WORDS, "stamp", "seq"})
        return is_plain or (bool(words & MAYBE_TIME) and words <= MAYBE_TIME | FILLERS | {"number"})

    def _counts_rows(self, j: int) -> bool:
        values = self._numbers.loosely(j)[:SAMPLE_ROWS]
        return not self._words[j] or bool((values % 1 == 0).all())

    def _is_counter(self, j: int, is_first: bool) -> bool:
        """A column that counts the rows, or that rises steadily and has a name or a place that fits."""
        words, is_named = self._words[j], self._has_a_counters_name(j)
        is_unnamed = self._grid.names is not None and not words
        if not (is_named or is_first or is_unnamed) or len(self._grid.columns) < 2:
            return False
        if (
            not (is_named or is_unnamed)
            and pc.count_distinct(start := self._grid.columns[j][:2000]).as_py() < len(start) - start.null_count
        ):
            return False
        values = self._numbers.loosely(j)
        values = values[~absent(self._grid.columns[j])]
        if not len(values) or not np.isfinite(values).all() or self._options.is_batch:
            return is_unnamed and is_first
        rises = bool((values[1:] > values[:-1]).all())
        if (rises and (is_named or is_unnamed)) or (words in (["t"], ["ts"]) and values.min() > 3e8):
            return True
        gaps = np.diff(values if rises else np.sort(values))
        gaps = gaps[gaps > 0]
        some = gaps[:: 1 + len(gaps) // 2000]
        unevenness = np.abs(some / np.median(some) - 1) if len(gaps) else np.ones(1)
        is_even = np.median(unevenness) < 1e-3
        is_unique = len(gaps) + 1 == len(values)
        if is_named or is_unnamed:
            is_repeated = is_even and len(gaps) > 1 and len(set(np.unique(values, return_counts=True)[1])) < 4
            # A count that starts again is no time. With a row for each reading, another column changes when it does.
            is_repeated = is_repeated and is_first and "id" not in words and not self._restarts(j)
            return bool((is_unique and is_even and len(gaps) > 2) or is_repeated)
        # A board's milliseconds since it started, in a log with no header.
        is_ticks = self._grid.names is None and self._grid.delimiter is not None and (values % 1 == 0).all()
        is_clock = rises and (values[0] > 3e8 or (is_ticks and np.quantile(unevenness, 0.8) <= 0.25))
        return len(values) >= 8 and bool(
            is_clock or (is_unique and is_even and (rises or np.ptp(gaps) < 1e-3 * gaps[0]))
        )

    def _restarts(self, j: int) -> bool:
        values = self._numbers.loosely(j)
        falls = np.flatnonzero(np.diff(values) < 0)
        if not len(falls) or TIME_WORDS & set(self._words[j]):
            return False
        others = (column for k, column in enumerate(self._grid.columns) if k != j)
        return not any(1 < pc.count_distinct(column).as_py() <= len(falls) + 1 for column in others)
