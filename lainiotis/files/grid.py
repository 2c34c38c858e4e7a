"""Cells in columns, before anything is known of their meaning."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lainiotis.arrays import AnyArray, Indices, Mask
from lainiotis.errors import DataError

MISSING_WORDS = (
    *("", "na", "n/a", "n.a.", "nan", "-nan", "nat", "<na>", "null", "none", "nil", "missing", "nd", "n.d.", "no data"),
    *("unknown", "unavailable"),
    *(
        "-",
        "--",
        "---",
        "–",
        "—",
        ".",
        "..",
        "?",
        "*",
        "\\n",
        "#n/a",
        "#na",
        "#nv",
        "#value!",
        "#div/0!",
        "#num!",
        "k.a.",
    ),
)
CELLS_AT_A_TIME = 2**18


@dataclass(frozen=True)
class Grid:
    columns: list[pa.Array]  # text, or numbers and timestamps where the format has types
    lines: Indices  # each row's line in the file
    widths: Indices  # the cells that each row came with
    names: list[str] | None = None
    delimiter: str | None = None

    @staticmethod
    def of_rows(rows: Iterable[tuple[int, Sequence[str]]], delimiter: str | None = None) -> "Grid":
        """From each row's line and cells. They are packed as they come, so memory follows the file's size."""
        lines, widths, packed, waiting = [], [], [], list[Sequence[str]]()
        size = 0
        for line, cells in rows:
            lines.append(line)
            widths.append(len(cells))
            waiting.append(cells)
            if (size := size + len(cells)) > CELLS_AT_A_TIME:
                packed.append(_packed(waiting))
                waiting, size = [], 0
        counts = np.array(widths, np.int64)
        flat, starts = pa.concat_arrays([*packed, _packed([*waiting, [""]])]), np.cumsum(counts) - counts
        if len(counts) * counts.max(initial=0) > 20 * len(flat) + 10**6:
            raise DataError(f"line {lines[counts.argmax()]} has {counts.max()} cells, far more than the other lines")
        columns = [flat.take(np.where(j < counts, starts + j, len(flat) - 1)) for j in range(counts.max(initial=0))]
        return Grid(columns, np.array(lines, np.int64), counts, delimiter=delimiter)

    @staticmethod
    def of_columns(columns: list[pa.Array], names: list[str] | None) -> "Grid":
        count = len(columns[0]) if columns else 0
        return Grid(columns, np.arange(1, count + 1), np.full(count, len(columns)), names)

    def rows(self, chosen: AnyArray) -> list[tuple[str, ...]]:
        return list(zip(*(column.take(chosen).to_pylist() for column in self.columns), strict=True))

    def keep(self, rows: Mask) -> "Grid":
        if rows.all():
            return self
        chosen = pa.array(rows)
        columns = [column.filter(chosen) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], widths=self.widths[rows])

    def label(self, column: int) -> str:
        return f"column {self.names[column]!r:.60}" if self.names and self.names[column] else f"column {column}"

    def place(self, row: int, column: int) -> str:
        return f"line {self.lines[row]}, {self.label(column)}"


def is_text(column: pa.Array) -> bool:
    return bool(pa.types.is_large_string(column.type))


def flags(array: pa.Array) -> Mask:
    mask: Mask = array.fill_null(False).to_numpy(zero_copy_only=False)
    return mask


def absent(column: pa.Array, more_words: Sequence[str] = ()) -> Mask:
    if not is_text(column):
        return flags(pc.is_null(column, nan_is_null=True))
    return flags(pc.is_in(pc.utf8_lower(column), pa.array([*MISSING_WORDS, *more_words], pa.large_string())))


def _packed(rows: list[Sequence[str]]) -> pa.Array:
    cells = pa.array(list(itertools.chain.from_iterable(rows)), pa.large_string())
    return pc.utf8_trim(cells, " \t\r\n\xa0\ufeff\u200b\u202f")
