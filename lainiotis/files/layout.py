"""Which rows of a grid are readings, and which are its header, titles, units, comments and totals."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from lainiotis.arrays import Indices, Mask
from lainiotis.errors import DataError
from lainiotis.files.grid import MISSING_WORDS, Grid, flags
from lainiotis.files.numbers import missing_words
from lainiotis.files.options import Options
from lainiotis.files.text import SPACES

HEAD_ROWS, FOOT_ROWS = 120, 20
MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
VALUE = re.compile(
    rf"[-+−(<>$€£ ]*(\d|[.,]\d)[^a-z]*([a-z°µ][^ ]{{0,6}})?|.*\d:\d\d.*"
    rf"|.*{MONTH}[ ,-]+\d\d?.*\d\d|\d+[ -]{MONTH}.*\d|[-+]?inf(inity)?"
    r"|[-+−]?[\d.,]+[ed][-+]?\d+|\d{8}t\d+z?",
    re.IGNORECASE,
)
UNIT = re.compile(
    r"[\[(].*[\])]|.*[%°µ²³^].*|[a-z]{1,4}/[a-z0-9]{1,4}|.*(yyyy|hh:mm).*|deg.{0,8}|[kmun]?(m|s|g|v|pa|hz|w|l)|hpa|m?bar"
    r"|[cfka-]|pp[mbt]|knots?|kts?|mph|psi|rpm|db|lux|utc|units?|sec(onds?)?|meters?|metres?|celsius|avg|smp|ts|rn",
    re.IGNORECASE,
)
SUMMARY = r"^(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|median|min(imum)?|max(imum)?|count|std|stdev)\b"


def readings_only(grid: Grid, options: Options, notes: list[str]) -> Grid:
    """The same grid with its names, and without the rows that are not readings."""
    if len(grid.columns) > 1:  # a line of spaces, unlike one of delimiters, is not even a row with no readings
        grid = grid.keep((grid.widths > 1) | flags(pc.not_equal(grid.columns[0], "")))
    is_filled = np.zeros(len(grid.lines), bool)
    for column in grid.columns:
        if not is_filled.all():
            is_filled |= flags(pc.not_equal(column, ""))
    if not is_filled.any():
        raise DataError("it is empty")
    filled = np.flatnonzero(is_filled)
    is_comment = flags(pc.match_substring_regex(grid.columns[0], r"^(#|//)")) & ~flags(
        pc.match_substring_regex(grid.columns[0], r"(?i)^#(n/a|na|nv|value!|div/0!|num!)$")
    )
    shape = _Shape(grid, filled[~is_comment[filled]], {*MISSING_WORDS, *missing_words(options)})
    head = grid.rows(filled[:HEAD_ROWS])
    first, header = shape.find_start(head, is_comment[filled[:HEAD_ROWS]])
    if first == len(head):
        raise DataError("it has no rows of numbers")
    skipped = is_comment.copy()
    skipped[filled[:first]] = True
    skipped[filled] |= _summaries(grid, shape)[filled]
    last = len(filled) - 1
    for row in reversed(grid.rows(filled[first + 1 :][-FOOT_ROWS:])):
        if not (skipped[filled[last]] or shape.is_footer(row)):
            break
        skipped[filled[last]], last = True, last - 1
    names = None
    if header is not None:
        names = _names(grid, head[header], int(grid.widths[filled[header]]), int(grid.widths[filled[first]]))
        skipped |= _repeats(grid, head[header])
        skipped[filled[header]] = False
    if options.is_batch:  # a skipped row would move the steps of those after it, so each must be a reading
        begin = 0 if header is None else filled[header] + 1
        begin += header is not None and first > header + 1 and _is_units(head[header + 1])
        kept = ~is_comment & (np.arange(len(is_comment)) >= begin)
        grid = replace(grid.keep(kept), names=names)
        _check_widths(grid, is_filled[kept], True, notes)
        return grid
    if (count := int(skipped.sum())) > 0:
        lines = ", ".join(map(str, grid.lines[skipped][:5])) + (", …" if count > 5 else "")
        notes.append(f"skipped as titles, units, comments or totals: line{'s' * (count > 1)} {lines}")
    kept = ~skipped
    kept[: filled[first]] = kept[filled[last] + 1 :] = False
    grid = replace(grid.keep(kept), names=names)
    _check_widths(grid, is_filled[kept], False, notes)
    return grid


class _Shape:
    """What a row of readings looks like in this grid: which of its columns hold numbers or dates."""

    def __init__(self, grid: Grid, rows: Indices, missing: set[str]) -> None:
        self._missing = missing
        body = rows[min(len(rows) // 2, HEAD_ROWS) :] if len(rows) > 3 else rows[len(rows) > 1 :]
        count = max(8, min(60, 20_000 // len(grid.columns)))
        self._sample = grid.rows(
            body[np.unique(np.linspace(0, len(body) - 1, count).astype(int))] if len(body) else body
        )
        kinds = [[self._kind(cell) for cell in column] for column in zip(*self._sample, strict=True)]
        self.valued = [j for j, column in enumerate(kinds) if column.count("value") > 0.5 * column.count("text")]

    def find_start(self, head: list[tuple[str, ...]], is_comment: Mask) -> tuple[int, int | None]:
        """The first row of readings, and the header if there is one."""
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
        header = next((k for k in reversed(candidates) if not _is_units(head[k])), candidates[0])
        after = (
            k for k in range(header + 1, len(head)) if not (is_comment[k] or k in candidates or self._is_aside(head[k]))
        )
        return next(after, len(head)), header

    def is_footer(self, row: tuple[str, ...]) -> bool:
        words = [cell for cell in row if cell]
        values, texts = self._counts(row)
        is_label = (
            bool(re.match(SUMMARY, words[0], re.IGNORECASE)) and sum(words[0] in other for other in self._sample) < 2
        )
        return is_label or (
            not values and (texts > 0 or (len(words) == 1 and self._kind(words[0]) == "text")) and len(row) > 1
        )

    def _kind(self, cell: str) -> str:
        return "missing" if cell.lower() in self._missing else "value" if VALUE.fullmatch(cell[:80]) else "text"

    def _counts(self, row: tuple[str, ...]) -> tuple[int, int]:
        kinds = [self._kind(row[j]) for j in self.valued]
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


def _is_units(row: tuple[str, ...]) -> bool:
    cells = [cell for cell in row if cell]
    return 2 * sum(bool(UNIT.fullmatch(cell[:40])) for cell in cells) >= len(cells) or len(set(cells)) < 0.7 * len(
        cells
    )


def _names(grid: Grid, header: tuple[str, ...], width: int, body_width: int) -> list[str]:
    names = [" ".join(name.split()) for name in header]
    names[0] = names[0].lstrip("#/ ") or names[0]
    names = [re.sub(r"^'(?=[-=+@])|^Unnamed: \d+$", "", name) for name in names]
    if width == body_width - 1 and flags(pc.not_equal(grid.columns[width], "")).mean() > 0.5:
        return ["", *names[:-1]]  # R leaves out the name of its column of row names
    return names


def _summaries(grid: Grid, shape: _Shape) -> Mask:
    found = flags(pc.match_substring_regex(grid.columns[0], SUMMARY, ignore_case=True))
    return found if 0 in shape.valued else found & False


def _repeats(grid: Grid, header: tuple[str, ...]) -> Mask:
    """Files that were joined have their header again."""
    alike = np.ones(len(grid.lines), bool)
    for column, name in zip(grid.columns[:8], header, strict=False):
        alike &= flags(pc.equal(column, name))
    return alike & any(re.search("[A-Za-z]", name) for name in header[:8])


def _check_widths(grid: Grid, is_filled: Mask, is_batch: bool, notes: list[str]) -> None:
    if not is_filled.any():
        raise DataError("it has no rows of numbers")
    usual = int(np.bincount(grid.widths[is_filled]).argmax())
    named = max((j + 1 for j, name in enumerate(grid.names or ()) if name), default=usual)
    for column in grid.columns[max(usual, named) :]:
        if (extra := flags(pc.not_equal(column, ""))).any():
            row = int(extra.argmax())
            raise DataError(
                f"line {grid.lines[row]} has {grid.widths[row]} cells, but the table has {max(usual, named)}"
            )
    short = np.flatnonzero(is_filled & (grid.widths < named))
    if len(short):
        fault = f"line {grid.lines[short[0]]} has {grid.widths[short[0]]} cells, but the table has {named}"
        if short[0] == len(grid.lines) - 1:
            raise DataError(f"{fault}. The file seems to be cut off.")
        if is_batch or grid.delimiter == SPACES:
            raise DataError(f"{fault}. Write NaN for a missing reading.")
        notes.append(f"{fault}. In {len(short)} such lines the last cells were taken to be missing.")
