"""Cells in columns, before anything is known of their meaning."""

import ctypes
import itertools
import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lainiotis.arrays import AnyArray, Indices, Mask
from lainiotis.errors import DataError
from lainiotis.files.known_layouts import PLAIN, Layout
from lainiotis.files.options import ColumnKey

MISSING_WORDS = {
    *("", "na", "n/a", "n.a.", "nan", "-nan", "nat", "<na>", "null", "none", "nil", "missing", "nd", "n.d.", "no data"),
    *("unknown", "unavailable", "-", "--", "---", "–", "—", ".", "..", "?", "*", "\\n", "k.a."),
    *("#n/a", "#na", "#nv", "#value!", "#div/0!", "#num!"),
}
CELLS_AT_A_TIME = 2**18
SPACES = " "
TEXT = pa.large_string()
Column: TypeAlias = pa.Array | pa.ChunkedArray


@dataclass(frozen=True)
class Grid:
    columns: list[Column]  # text, numbers or timestamps
    lines: AnyArray  # each row's line in the file
    widths: AnyArray  # the cells that each row came with
    names: list[str] | None = None
    delimiter: str | None = None
    decimal: str | None = None  # the mark of the columns that are numbers already
    layout: Layout = PLAIN
    step: float | None = None  # its length, where the file states it
    zones: tuple[str, ...] = ()  # those that its titles state
    row_word: str = "line"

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
        counts = np.array(widths, np.int32)
        flat, starts = pa.concat_arrays([*packed, _packed([*waiting, [""]])]), np.cumsum(counts) - counts
        _check_padding(lines, counts)
        across = np.arange(counts.max(initial=0))[:, None]
        by_column = flat.take(np.where(across < counts, starts + across, len(flat) - 1).ravel())
        columns = [by_column.slice(j * len(lines), len(lines)) for j in range(len(across))]
        return Grid(columns, np.array(lines, np.int32), counts, delimiter=delimiter)

    @staticmethod
    def of_columns(columns: list[Column], names: list[str] | None) -> "Grid":
        count = len(columns[0]) if columns else 0
        lines, widths = np.arange(1, count + 1, dtype=np.int32), np.broadcast_to(len(columns), count)
        return Grid(columns, lines, widths, names, row_word="row")

    @staticmethod
    def joined(pieces: "Sequence[Grid]") -> "Grid":
        """One below another. A column stays numbers if it can be that in every piece."""
        pieces = [piece for piece in pieces if len(piece.lines)] or pieces[:1]
        if len(pieces) == 1:
            return pieces[0]
        decimal = next((piece.decimal for piece in pieces if piece.decimal), None)
        lines = np.concatenate([piece.lines for piece in pieces])
        ends = {int(pick(piece.widths)) for piece in pieces for pick in (np.min, np.max)}
        widths = (
            np.broadcast_to(min(ends), len(lines)) if len(ends) == 1 else np.concatenate([p.widths for p in pieces])
        )
        _check_padding(lines, widths)
        columns = [
            _of_one_type([p.columns[j] if j < len(p.columns) else empty(len(p.lines)) for p in pieces], decimal)
            for j in range(widths.max())
        ]
        return replace(pieces[0], columns=columns, lines=lines, widths=widths, decimal=decimal)

    def rows(self, chosen: AnyArray) -> list[tuple[str, ...]]:
        table = pa.table(self.columns, [""] * len(self.columns)).take(pa.array(chosen, pa.int64()))
        return list(zip(*(as_text(column).to_pylist() for column in table.columns), strict=True))

    def keep(self, rows: Mask) -> "Grid":
        if rows.all():
            return self
        chosen = pa.array(rows)
        columns = [column.filter(chosen) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], widths=self.widths[rows])

    def is_filled(self) -> Mask:
        """Which rows have anything in them."""
        found = np.zeros(len(self.lines), bool)
        for column in self.columns:
            if found.all():
                break
            found |= has_content(column)
        return found

    def name(self, column: int) -> str:
        return self.names[column] if self.names else ""

    def label(self, column: int) -> str:
        return f"column {self.name(column)!r:.60}" if self.name(column) else f"column {column}"

    def place(self, row: int, column: int) -> str:
        return f"{self.row_word} {self.lines[row]}, {self.label(column)}"

    def position(self, key: ColumnKey) -> int | None:
        names, text = self.names or [], str(key).strip()
        if not isinstance(key, int):
            for spelling in (names, [name.casefold() for name in names]):
                for wanted in (text, text.casefold()):
                    if wanted in spelling:
                        return spelling.index(wanted)
        is_number = re.fullmatch(r"-?\d{1,9}", text) and -len(self.columns) <= int(text) < len(self.columns)
        return int(text) % len(self.columns) if is_number else None

    def find(self, key: ColumnKey, option: str) -> int:
        if (found := self.position(key)) is None:
            offered = ", ".join(filter(None, (self.names or ())[:30])) or f"0 to {len(self.columns) - 1}"
            raise DataError(f"there is no column {key!r:.60} for --{option}. The columns are {offered}.")
        return found


def release_memory() -> None:
    """glibc keeps the pages of small freed blocks until it is told, and Arrow's own call does not tell it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def is_text(column: Column) -> bool:
    return bool(column.type == TEXT)


def as_text(column: Column) -> Column:
    return column if is_text(column) else column.cast(TEXT).fill_null("")


def whole(column: Column) -> pa.Array:
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def empty(count: int) -> pa.Array:
    return pa.repeat(pa.scalar("", TEXT), count)


def flags(array: Column) -> Mask:
    mask: Mask = (array.fill_null(False) if array.null_count else array).to_numpy(zero_copy_only=False)
    return mask


def has_content(column: Column) -> Mask:
    return flags(pc.binary_length(column).cast(pa.bool_()) if is_text(column) else column.is_valid())


def begins_with_digits(column: Column) -> bool:
    """A quick way to rule out words in a whole column."""
    if not is_text(column):
        return True
    for chunk in filter(len, getattr(column, "chunks", [column])):
        offsets, characters = raw(chunk)
        if (offsets[1:] == offsets[:-1]).any() or (characters[offsets[:-1]] - np.uint8(ord("0")) > 9).any():
            return False
    return True


def raw(cells: pa.Array) -> tuple[Indices, AnyArray]:
    """Where each text starts and the last one ends, and the bytes."""
    _, offsets, characters = cells.buffers()
    return np.frombuffer(offsets, np.int64, len(cells) + 1, 8 * cells.offset), np.frombuffer(
        characters or b"", np.uint8
    )


def absent(column: Column, more_words: Sequence[str] = ()) -> Mask:
    if not is_text(column):
        return flags(pc.is_null(column, nan_is_null=True))
    if not more_words and len(column) > 1000 and begins_with_digits(column):
        return np.zeros(len(column), bool)
    return flags(pc.is_in(pc.utf8_lower(column), pa.array([*MISSING_WORDS, *more_words], TEXT)))


def trimmed(cells: pa.Array) -> pa.Array:
    offsets, characters = raw(cells)
    if len(cells) > 1000 and (offsets[1:] > offsets[:-1]).all():
        ends = np.concatenate([characters[offsets[:-1]], characters[offsets[1:] - 1]])
        if ends.min() > ord(" ") and ends.max() < 128:
            return cells
    return pc.utf8_trim(cells, " \t\r\n\xa0\ufeff\u200b\u202f")


def _packed(rows: list[Sequence[str]]) -> pa.Array:
    return trimmed(pa.array(list(itertools.chain.from_iterable(rows)), TEXT))


def _check_padding(lines: list[int] | AnyArray, widths: AnyArray) -> None:
    if len(widths) * int(widths.max(initial=0)) > 20 * int(widths.sum()) + 10**6:
        raise DataError(f"line {lines[int(widths.argmax())]} has {widths.max()} cells, far more than the other lines")


def _of_one_type(parts: list[Column], decimal: str | None) -> Column:
    parts = [chunk for part in parts for chunk in getattr(part, "chunks", [part])]
    kinds = {part.type for part in parts} - {TEXT}
    if len(kinds) == 1:
        (kind,) = kinds
        try:
            return pa.chunked_array([_as_numbers(part, kind, decimal) if is_text(part) else part for part in parts])
        except pa.ArrowInvalid:
            pass
    return pa.chunked_array(
        [part if is_text(part) else pc.replace_substring(as_text(part), ".", decimal or ".") for part in parts], TEXT
    )


def _as_numbers(cells: pa.Array, kind: pa.DataType, decimal: str | None) -> pa.Array:
    plain = pc.replace_substring(pc.replace_substring(cells, ".", "!"), ",", ".") if decimal == "," else cells
    try:
        return plain.cast(kind)
    except pa.ArrowInvalid:
        return pc.if_else(pa.array(absent(cells)), pa.scalar(None, TEXT), plain).cast(kind)
