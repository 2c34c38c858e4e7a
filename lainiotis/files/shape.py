"""What a row of readings looks like, and so where the readings begin and end."""

import re

import numpy as np

from lainiotis.arrays import Indices, Mask
from lainiotis.files.grid import Grid

HEAD_ROWS, MOST_COLUMNS = 300, 100  # that are looked at
MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
VALUE = re.compile(
    rf"[-+−(<>$€£ ]*(\d|[.,]\d)[^a-z]*([a-z°µ][^ ]{{0,6}})?|.*\d:\d\d.*"
    rf"|.*{MONTH}[ ,-]+\d\d?.*\d\d|\d+[ -]{MONTH}.*\d|[-+]?inf(inity)?"
    r"|[-+−]?[\d.,]+[ed][-+]?\d+|\d{8}t\d+z?",
    re.IGNORECASE,
)
UNIT = re.compile(
    r"[\[(].*[\])]|.*[%°µ²³^].*|[a-z]{1,4}/[a-z0-9]{1,4}|.*(yyyy|hh:mm).*|deg.{0,8}|[kmun]?(m|s|g|v|pa|hz|w|l)|hpa|m?bar"
    r"|[cfka-]|pp[mbt]|knots?|kts?|mph|psi|rpm|db|lux|utc|units?|sec(onds?)?|meters?|metres?|celsius|avg|smp|ts|rn"
    r"|tot|tm[nx]|wvc",
    re.IGNORECASE,
)
SUMMARY = r"^(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|median|min(imum)?|max(imum)?|count|std|stdev)\b"
NAMES_A_TIME = re.compile(r"(?i)\W*(date|time|datum|zeit)[\W_]?(time|stamp)?([\W_](?!zone).*)?")
HEADS_A_TIME = re.compile(rf"{NAMES_A_TIME.pattern}|year")


class Shape:
    """What a row of readings looks like in this grid: which of its columns hold numbers or dates."""

    def __init__(self, grid: Grid, rows: Indices, missing: set[str]) -> None:
        self._missing = missing
        body = rows[min(len(rows) // 2, HEAD_ROWS) :] if len(rows) > 3 else rows[len(rows) > 1 :]
        count = max(8, min(60, 4000 // len(grid.columns)))
        self._sample = grid.rows(
            body[np.unique(np.linspace(0, len(body) - 1, count).astype(int))] if len(body) else body
        )
        kinds = [
            [self._kind(cell) for cell in column] for column in list(zip(*self._sample, strict=True))[:MOST_COLUMNS]
        ]
        self.blank = [
            j for j, column in enumerate(kinds) if 2 * column.count("missing") > len(column) and "value" not in column
        ]
        self.valued = [j for j, column in enumerate(kinds) if column.count("value") > 0.5 * column.count("text")]

    def find_start(self, head: list[tuple[str, ...]], is_comment: Mask) -> tuple[int, int | None]:
        """The first row of readings, and the header if there is one."""
        first, header = self._start_in(head[:30], is_comment[:30])  # which is enough for most files
        if first >= 10 or not all(self.is_reading(row) and self._is_full(row) for row in head[first:][:3]):
            first, header = self._start_in(head, is_comment)
        if header is not None and (later := self._header_after_preamble(head, header)):
            return self.first_below(later, head, is_comment), later
        return first, header

    def _header_after_preamble(self, head: list[tuple[str, ...]], header: int) -> int | None:
        """A short table with no time and other columns, such as one of stations, only describes the one below it."""
        if any(map(HEADS_A_TIME.fullmatch, head[header])):
            return None
        for k in range(header + 2, min(len(head) // 2 + 2, len(head) - 1)):
            if any(map(HEADS_A_TIME.fullmatch, head[k][:8])) and self._is_aside(head[k]):
                shared = (set(head[k]) & set(head[header])) - {""}
                return k if len(shared) < 2 and self.is_reading(head[k + 1]) else None
        return None

    def _start_in(self, head: list[tuple[str, ...]], is_comment: Mask) -> tuple[int, int | None]:
        counts = [self._counts(row) for row in head]
        is_data = [
            not comment and not texts and values > 0
            for (values, texts), comment in zip(counts, is_comment, strict=True)
        ]
        is_wordy = [
            texts > values and 2 * texts >= len(self.valued) and self._is_full(row)
            for (values, texts), row in zip(counts, head, strict=True)
        ]

        def begins_the_data(k: int) -> bool:
            """A row of words after this is a fault in the data, and not a header."""
            has_support = any(is_wordy[:k]) or any(is_data[k + 1 : k + 3])
            return all(is_data[k : k + 3]) or (is_data[k] and has_support and self._is_full(head[k]))

        first = next(filter(begins_the_data, range(len(head))), len(head))
        candidates = [k for k in range(first) if is_wordy[k]] or [
            k for k in range(first) if counts[k][1] and self._is_full(head[k]) and not is_comment[k]
        ][:1]
        candidates = [k for k in candidates if not is_comment[k] or self._is_commented_header(head[k])]
        if candidates and self.valued and self._kind(head[candidates[0]][self.valued[0]]) == "text":
            # Words beside a proper time are a row of faulty readings.
            candidates = [k for k in candidates if self._kind(head[k][self.valued[0]]) != "value"]
        if not candidates:
            first = is_data.index(True) if True in is_data else len(head)
            return (first + 1, first) if first + 1 < len(head) and self._is_numbering(head[first]) else (first, None)
        naming = [k for k in candidates if not is_units(head[k])] or candidates[:1]
        timed = [
            k for k in naming if set(range(k, naming[-1])) <= set(candidates) and all(head[k][j] for j in self.valued)
        ]
        header = ([k for k in timed if any(NAMES_A_TIME.fullmatch(head[k][j]) for j in self.valued)] or naming)[-1]
        return self.first_below(header, head, is_comment | np.isin(np.arange(len(head)), candidates)), header

    def first_below(self, header: int, head: list[tuple[str, ...]], is_skipped: Mask) -> int:
        below = (k for k in range(header + 1, len(head)) if not (is_skipped[k] or self._is_aside(head[k])))
        return next(below, len(head))

    def is_reading(self, row: tuple[str, ...]) -> bool:
        values, texts = self._counts(row)
        return values > 0 and not texts

    def is_footer(self, row: tuple[str, ...]) -> bool:
        words = [cell for cell in row if cell]
        values, texts = self._counts(row)
        is_label = (
            bool(re.match(SUMMARY, words[0], re.IGNORECASE)) and sum(words[0] in other for other in self._sample) < 2
        )
        is_sentence = 0 in self.valued and self._kind(row[0]) == "text" and len(row[0].split(maxsplit=3)) > 3
        return (
            is_label
            or is_sentence
            or (not values and (texts > 0 or (len(words) == 1 and self._kind(words[0]) == "text")) and len(row) > 1)
        )

    def _kind(self, cell: str) -> str:
        return "missing" if cell.lower() in self._missing else "value" if VALUE.fullmatch(cell[:80]) else "text"

    def _counts(self, row: tuple[str, ...]) -> tuple[int, int]:
        kinds = [self._kind(row[j]) for j in self.valued if j < len(row)]
        return kinds.count("value"), kinds.count("text")

    def _is_full(self, row: tuple[str, ...]) -> bool:
        filled = sum(bool(row[j]) for j in self.valued)
        return filled >= 0.6 * len(self.valued) or (filled == len(self.valued) - 1 > 0 and not row[0])

    def _is_aside(self, row: tuple[str, ...]) -> bool:
        values, texts = self._counts(row)
        return (texts > 0 and not values) or all(re.fullmatch(r"[-=_]+", cell) for cell in row if cell)

    def _is_commented_header(self, row: tuple[str, ...]) -> bool:
        width = max(max((j for j, cell in enumerate(other) if cell), default=0) for other in self._sample)
        return max(j for j, cell in enumerate(row) if cell) == width

    def _is_numbering(self, row: tuple[str, ...]) -> bool:
        """pandas names its columns 0, 1, 2, … when it is given no names."""
        cells = [cell for cell in row if cell]
        is_counting = len(cells) > 1 and cells == [str(k) for k in range(len(cells))]
        return is_counting and (not row[0] or all("." in other[0] for other in self._sample if other[0]))


def is_units(row: tuple[str, ...]) -> bool:
    cells = [cell for cell in row if cell]
    return 2 * sum(bool(UNIT.fullmatch(cell[:40])) for cell in cells) >= len(cells) or len(set(cells)) < 0.7 * len(
        cells
    )
