"""Columns of text as numbers, however they are spelt."""

import contextlib
from collections import deque
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lainiotis.arrays import Array, Mask
from lainiotis.errors import DataError
from lainiotis.files.codes import Missing, blank
from lainiotis.files.grid import TEXT, Grid, absent, flags, is_text, release_memory, whole

SAMPLE_ROWS = 500
CELLS_PER_RELEASE = 2**19
CELLS_AT_A_TIME = 2**16  # so that turning columns into rows stays in the cache
GAPS = " '’_\u00a0\u202f\u2009"
SPELLINGS = {
    ".": rf"^[-+]?(([1-9]\d{{0,2}}((,\d\d)*(,\d{{3}})+|([{GAPS}]\d{{3}})+)|\d+)(\.\d*)?|\.\d+)([eE][-+]?\d+)?$",
    ",": rf"^[-+]?(([1-9]\d{{0,2}}([.{GAPS}]\d{{3}})+|\d+)(,\d*)?|,\d+)([eE][-+]?\d+)?$",
}


class Numbers:
    """Reads a grid's columns with one decimal mark, which the whole file votes on."""

    def __init__(self, grid: Grid, missing: Missing, decimal: str | None) -> None:
        self._grid, self._missing, self._decimal = grid, missing, decimal
        self._parsed: dict[int, tuple[Array, Mask]] = {}

    def is_numeric(self, j: int) -> bool:
        """Whether at least half of the column's entries are numbers."""
        column = self._grid.columns[j]
        if not is_text(column):
            return not pa.types.is_timestamp(column.type)
        if len(column) > 2 * SAMPLE_ROWS and j not in self._parsed:  # a long column of words shows in a sample
            sample = whole(column.take(np.linspace(0, len(column) - 1, SAMPLE_ROWS).astype(int)))
            with contextlib.suppress(DataError):
                if self._from_text(j, sample, absent(sample, self._missing.words(j)))[1].mean() > 0.9:
                    return False
        values, wrong = self._parse(j)
        return bool(wrong.sum() <= np.count_nonzero(values == values))

    def loosely(self, j: int) -> Array:
        return self._parse(j)[0]

    def words_in(self, j: int) -> Mask:
        return self._parse(j)[1] if is_text(self._grid.columns[j]) else np.zeros(0, bool)

    def of(self, j: int) -> Array:
        values, wrong = self._parse(j)
        self._refuse_any(wrong | np.isinf(values), j)
        return values

    def moved_out(self, columns: Sequence[int], excused: Mask | None) -> Array:
        """(rows, columns) of readings. The grid loses them, so they are never held twice. `excused` rows hold words."""
        arrays = []
        for j in columns:
            column = self._grid.columns[j]
            if is_text(column) or not self.is_numeric(j):
                values, wrong = self._parse(j)
                self._refuse_any(wrong if excused is None else wrong & ~excused, j)
                column = pa.array(values)
            arrays.append(column if column.type == pa.float64() else column.cast(pa.float64(), safe=False))
        z, end = np.empty((len(self._grid.lines), len(columns))), 0
        batches = deque(pa.table(arrays, [""] * len(arrays)).to_batches(max(1024, CELLS_AT_A_TIME // len(columns))))
        arrays.clear()
        self._parsed.clear()
        for j in columns:
            self._grid.columns[j] = column = pa.nulls(0)
        while batches:
            start, end = end, end + len(batches[0])
            z[start:end] = batches.popleft().to_tensor(null_to_nan=True, row_major=False).to_numpy()
            if self._grid.delimiter and start * z.shape[1] // CELLS_PER_RELEASE < end * z.shape[1] // CELLS_PER_RELEASE:
                release_memory()
        for k, j in enumerate(columns):
            blank(z[:, k], self._missing.numbers(j))
        if np.isinf(z).any():
            row, k = np.argwhere(np.isinf(z))[0]
            raise self._refusal(row, columns[k], str(z[row, k]))
        return z

    def _refuse_any(self, wrong: Mask, j: int) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise self._refusal(row, j, str(self._grid.columns[j][row].as_py()))

    def _refusal(self, row: int, j: int, cell: str) -> DataError:
        fault = f"{cell!r:.40} is not a finite number"
        return DataError(f"{self._grid.place(row, j)}: {fault}. If it means no reading, give --missing.")

    def _parse(self, j: int) -> tuple[Array, Mask]:
        """The numbers, and where the column holds something else."""
        if j not in self._parsed:
            column = whole(self._grid.columns[j])
            wrong = np.zeros(len(column), bool)
            if is_text(column):
                column, wrong = self._from_text(j, column, absent(column, self._missing.words(j)))
            elif pa.types.is_timestamp(column.type):
                column, wrong = pa.nulls(len(column)), ~absent(column)
            self._parsed[j] = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False), wrong
        return self._parsed[j]

    def _from_text(self, j: int, column: pa.Array, gone: Mask) -> tuple[pa.Array, Mask]:
        column = pc.if_else(pa.array(gone), pa.scalar(None, TEXT), column) if gone.any() else column
        if self._decimal == "." or (self._decimal is None and not _may_be_thousands(column)):
            try:
                return column.cast(pa.float64()), np.zeros(len(column), bool)
            except pa.ArrowInvalid:
                pass
        if len(column) > 2 * SAMPLE_ROWS and len(distinct := pc.unique(column)) < len(column) // 2:
            with contextlib.suppress(DataError):  # the whole column can say where it is
                numbers, wrong = self._from_text(j, distinct, flags(distinct.is_null()))
                which = pc.index_in(column, distinct)
                return numbers.take(which), wrong[which.to_numpy()]
        column = _bare(column)
        fits = _fits(column)
        mark = self._decimal or _vote(fits) or self._mark_of_file(j, column, fits["."])
        digits = pc.replace_substring_regex(column, f"[{GAPS}{'.' if mark == ',' else ','}]", "")
        digits = pc.if_else(pa.array(fits[mark]), pc.replace_substring(digits, ",", "."), pa.scalar(None, column.type))
        return digits.cast(pa.float64()), ~fits[mark] & ~gone

    def _mark_of_file(self, j: int, column: pa.Array, fits: Mask) -> str:
        """For a column that both marks could read."""
        doubtful = fits & flags(pc.match_substring_regex(column, "[.,]"))
        if not doubtful.any():
            return "."
        texts = [whole(each.slice(0, 2000)) for each in self._grid.columns[:200] if is_text(each)]
        if mark := self._grid.decimal or decimal_mark(_bare(pa.concat_arrays(texts))):
            return mark
        row = int(doubtful.argmax())
        cell = column[row].as_py()
        if "." in cell and (self._grid.delimiter != ";" or doubtful.sum() == fits.sum()):
            return "."
        raise DataError(
            f"{self._grid.place(row, j)}: {cell!r} may be a fraction or thousands. Give the decimal mark, with "
            "--decimal . or --decimal ,"
        )


def decimal_mark(cells: pa.Array | list[str]) -> str | None:
    return _vote(_fits(pa.array(cells, TEXT)))


def _fits(cells: pa.Array) -> dict[str, Mask]:
    return {mark: flags(pc.match_substring_regex(cells, pattern)) for mark, pattern in SPELLINGS.items()}


def _may_be_thousands(column: pa.Array) -> bool:
    """Whether every point in the column's first rows could separate thousands, as in 1.234."""
    head = column.slice(0, 200)
    has_point = flags(pc.match_substring(head, "."))
    return bool(has_point.any()) and not (has_point & ~flags(pc.match_substring_regex(head, SPELLINGS[","]))).any()


def _vote(fits: dict[str, Mask]) -> str | None:
    lead = int(fits["."].sum()) - int(fits[","].sum())
    return None if lead == 0 else "." if lead > 0 else ","


def _bare(column: pa.Array) -> pa.Array:
    """Without typographic signs, and without a unit if every cell that has one has the same."""
    column = pc.utf8_normalize(column, "NFKC")
    for pattern, plain in (
        ("[−–]", "-"),
        (r"^\((.*)\)$", r"-\1"),
        (r"^([\d.,]+)-$", r"-\1"),
        (r"(\d)[dD]([-+]?\d+)$", r"\1e\2"),
    ):
        column = pc.replace_substring_regex(column, pattern, plain)
    column = pc.replace_substring_regex(column, r"^'|^=\"|\"$|[$€£¥][ \x{a0}]?", "")
    unit = r"(?P<digit>\d)[ \x{a0}\x{202f}]*(?P<unit>[%°µ\pL][%°µ/²³\pL]*)$"
    units = pc.unique(pc.struct_field(pc.extract_regex(column, unit), "unit")).drop_null()
    return pc.replace_substring_regex(column, unit, r"\1") if len(units) == 1 else column
