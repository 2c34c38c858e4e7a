"""The bulk of a long text, by Arrow's parser, with the columns that its first lines showed."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from lainiotis.arrays import Indices
from lainiotis.files.grid import MISSING_WORDS, SPACES, TEXT, Grid, begins_with_digits, trimmed
from lainiotis.files.numbers import decimal_mark

SAMPLE_CELLS = 10_000
NULLS = ("", "NaN", "nan", "NAN", "NA", "null", "unknown", "unavailable")  # other words take a little longer


class Body:
    """A column is read as numbers only where that loses nothing: `Grid.joined` can make it text again."""

    def __init__(self, head: Grid, decimal: str | None, has_quotes: bool) -> None:
        self._delimiter = head.delimiter or ","
        count = min(len(head.lines), max(4, min(60, SAMPLE_CELLS // len(head.columns))))
        last = np.arange(len(head.lines) - count, len(head.lines))
        width = Counter(head.widths[last].tolist()).most_common(1)[0][0]
        rows = [row[:width] for row in head.rows(last[head.widths[last] == width])]
        self._decimal = decimal or decimal_mark([*itertools.chain(*rows)]) or ("." if self._delimiter in ", " else None)
        self._nulls = [*NULLS, *{cell for row in rows for cell in row if cell.lower() in MISSING_WORDS} - {*NULLS}]
        # Between spaces, a date and its time of day are two of Arrow's cells and one of ours.
        is_split = self._delimiter == SPACES and not has_quotes
        self._parts = [cell.count(" ") + 1 if is_split else 1 for cell in rows[0]]
        kinds = [self._type_of(cells) for cells in zip(*rows, strict=True)]
        self._types = [kind for kind, parts in zip(kinds, self._parts, strict=True) for _ in range(parts)]

    @property
    def piece_bytes(self) -> int:
        """Arrow's cost for each column must be spread over enough rows."""
        return 2048 * len(self._types)

    def grid(self, text: bytes, first_line: int) -> Grid | None:
        """None if its lines are not all alike."""
        if self._delimiter == SPACES:
            text = _with_single_spaces(text)
        elif b'"' in text and _has_spaced_quotes(text, self._delimiter):
            return None
        for types in [self._types, [TEXT] * len(self._types)][: 1 + (len(self._types) > 1)]:
            try:
                table = self._parsed(text, types)
            except ValueError as error:
                if "conversion error" in str(error):
                    continue
                return None
            lines = _filled_lines(text, len(table))
            columns = self._rejoined(
                [column.chunk(0) for column in table.combine_chunks().columns] if len(table) else []
            )
            if len(lines) == len(table) and columns and self._is_sound(columns, text):
                widths = np.broadcast_to(np.int32(len(columns)), len(table))
                return Grid(columns, lines + first_line, widths, delimiter=self._delimiter, decimal=self._decimal)
            break
        return None

    def _is_sound(self, columns: list[pa.Array], text: bytes) -> bool:
        """Arrow knows no rule for joining cells, and closes a quote that the last line leaves open."""
        joined = [column for column, parts in zip(columns, self._parts, strict=True) if parts > 1]
        return text[text.rfind(b"\n", 0, -1) + 1 :].count(b'"') % 2 == 0 and all(map(begins_with_digits, joined))

    def _type_of(self, cells: Sequence[str]) -> pa.DataType:
        cells = [cell for cell in cells if cell.lower() not in MISSING_WORDS]
        joined = "\n".join([*cells, ""])
        if re.search(r"(?m)^0\d|\d{19,}\d", joined) and not re.search(r"[.,]", joined):
            return TEXT  # 007 may be a name
        if re.fullmatch(r"([-+]?\d+\n)*", joined) and (self._decimal is None or re.search(r"\d{8}", joined)):
            return pa.int64()
        number = rf"[-+]?(\d+(\{self._decimal}\d*)?|\{self._decimal}\d+)([eE][-+]?\d+)?"
        return pa.float64() if self._decimal and re.fullmatch(rf"({number}\n)*", joined) else TEXT

    def _parsed(self, text: bytes, types: list[pa.DataType]) -> pa.Table:
        names = [str(j) for j in range(len(types))]
        return pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(text) + 1, column_names=names),
            pyarrow.csv.ParseOptions(delimiter=self._delimiter),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types=dict(zip(names, types, strict=True)),
                null_values=self._nulls,
                decimal_point=self._decimal or ".",
            ),
            memory_pool=pa.system_memory_pool(),  # which `release_memory` can reach
        )

    def _rejoined(self, cells: list[pa.Array]) -> list[pa.Array]:
        columns, rest = [], iter(cells)
        for parts in self._parts if cells else ():
            own = list(itertools.islice(rest, parts))
            column = pc.binary_join_element_wise(*own, pa.scalar(" ", TEXT)) if parts > 1 else own[0]
            columns.append(trimmed(column) if column.type == TEXT else column)
        return columns


def _with_single_spaces(text: bytes) -> bytes:
    characters = np.frombuffer(text.replace(b"\t", b" "), np.uint8)
    is_kept = characters != ord(" ")
    is_kept[1:] |= characters[:-1] > ord(" ")
    return np.compress(is_kept, characters).tobytes().replace(b" \n", b"\n")


def _has_spaced_quotes(text: bytes, delimiter: str) -> bool:
    """Arrow takes a quote after a space for a part of the cell."""
    characters = np.frombuffer(text, np.uint8)
    return (
        bool(((characters[:-1] == ord(" ")) & (characters[1:] == ord('"'))).any()) and f'{delimiter} "'.encode() in text
    )


def _filled_lines(text: bytes, expected: int) -> Indices:
    """Counted from 0. Arrow passes over the empty ones."""
    is_end = np.frombuffer(text, np.uint8) == ord("\n")
    if np.count_nonzero(is_end) == expected and text.endswith(b"\n"):
        return np.arange(expected, dtype=np.int32)
    return np.flatnonzero(np.diff(np.flatnonzero(is_end), prepend=-1, append=len(text)) > 1)
