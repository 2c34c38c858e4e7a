"""Columns of text as numbers, however they are spelt."""

import warnings

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lainiotis.arrays import Array, Mask
from lainiotis.errors import DataError
from lainiotis.files.grid import Grid, absent, flags, is_text
from lainiotis.files.options import Options, listed

GAPS = " '’_\u00a0\u202f\u2009"
SPELLINGS = {
    ".": rf"^[-+]?(([1-9]\d{{0,2}}((,\d\d)*(,\d{{3}})+|([{GAPS}]\d{{3}})+)|\d+)(\.\d*)?|\.\d+)([eE][-+]?\d+)?$",
    ",": rf"^[-+]?(([1-9]\d{{0,2}}([.{GAPS}]\d{{3}})+|\d+)(,\d*)?|,\d+)([eE][-+]?\d+)?$",
}
CODES = (
    -99,
    -99.9,
    -99.99,
    -200,
    -999,
    -999.9,
    -999.25,
    -999.99,
    -9999,
    -99999,
    -32768,
    999.9,
    9999,
    99999,
    32767,
    65535,
)


def missing_words(options: Options) -> list[str]:
    return [code.strip().lower() for code in listed(options.missing) if isinstance(code, str)]


def missing_numbers(options: Options) -> list[float]:
    numbers = []
    for code in listed(options.missing):
        try:
            numbers.append(float(code))
        except ValueError:
            continue
        except TypeError:
            raise DataError(f"missing is {code!r:.40}, but it must be numbers or words") from None
    return numbers


class Numbers:
    """Reads a grid's columns with one decimal mark, which the whole file votes on."""

    def __init__(self, grid: Grid, options: Options) -> None:
        self._grid, self._words, self._decimal = grid, missing_words(options), options.decimal
        self._parsed: dict[int, tuple[Array, Mask]] = {}

    def is_numeric(self, j: int) -> bool:
        """Whether at least half of the column's entries are numbers."""
        values, wrong = self._parse(j)
        return bool(wrong.sum() <= np.count_nonzero(values == values))

    def loosely(self, j: int) -> Array:
        return self._parse(j)[0]

    def of(self, j: int) -> Array:
        values, wrong = self._parse(j)
        if (wrong := wrong | np.isinf(values)).any():
            row = int(wrong.argmax())
            cell = str(self._grid.columns[j][row].as_py())
            raise DataError(
                f"{self._grid.place(row, j)}: {cell!r:.40} is not a finite number. "
                "If it means no reading, give --missing."
            )
        return values

    def _parse(self, j: int) -> tuple[Array, Mask]:
        """The numbers, and where the column holds something else."""
        if j not in self._parsed:
            column = self._grid.columns[j]
            gone = absent(column, self._words)
            wrong = np.zeros(len(column), bool)
            if is_text(column):
                column = pc.if_else(pa.array(gone), pa.scalar(None, column.type), column) if gone.any() else column
                column, wrong = self._from_text(j, column, gone)
            self._parsed[j] = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False), wrong
        return self._parsed[j]

    def _from_text(self, j: int, column: pa.Array, gone: Mask) -> tuple[pa.Array, Mask]:
        if self._decimal == "." or (self._decimal is None and not _may_be_thousands(column)):
            try:
                return column.cast(pa.float64()), np.zeros(len(column), bool)
            except pa.ArrowInvalid:
                pass
        column = _bare(column)
        fits = {mark: flags(pc.match_substring_regex(column, pattern)) for mark, pattern in SPELLINGS.items()}
        mark = self._decimal or _vote(fits) or self._mark_of_file(j, column, fits["."])
        digits = pc.replace_substring_regex(column, f"[{GAPS}{'.' if mark == ',' else ','}]", "")
        digits = pc.if_else(pa.array(fits[mark]), pc.replace_substring(digits, ",", "."), pa.scalar(None, column.type))
        return digits.cast(pa.float64()), ~fits[mark] & ~gone

    def _mark_of_file(self, j: int, column: pa.Array, fits: Mask) -> str:
        """For a column that both marks could read."""
        doubtful = fits & flags(pc.match_substring_regex(column, "[.,]"))
        if not doubtful.any():
            return "."
        texts = [each.slice(0, 2000) for each in self._grid.columns[:200] if is_text(each)]
        cells = _bare(pa.concat_arrays(texts))
        if mark := _vote(
            {mark: flags(pc.match_substring_regex(cells, pattern)) for mark, pattern in SPELLINGS.items()}
        ):
            return mark
        row = int(doubtful.argmax())
        cell = column[row].as_py()
        if "." in cell and (self._grid.delimiter != ";" or doubtful.sum() == fits.sum()):
            return "."
        raise DataError(
            f"{self._grid.place(row, j)}: {cell!r} may be a fraction or thousands. Give the decimal mark, with "
            "--decimal . or --decimal ,"
        )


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


def warn_of_codes(z: Array, sensors: list[str]) -> None:
    """A well-known code is suspect where it lies far outside a sensor's other readings."""
    found: dict[float, list[str]] = {}
    extremes = np.fmin.reduce(z, axis=0, initial=np.inf), np.fmax.reduce(z, axis=0, initial=-np.inf)
    for side, extreme in zip((-1, 1), extremes, strict=True):
        for j in np.flatnonzero(np.isin(extreme, CODES) & (np.sign(extreme) == side)):
            rest = z[np.isfinite(z[:, j]) & (z[:, j] != extreme[j]), j]
            if not len(rest) or np.abs(rest - extreme[j]).min() > 0.3 * min(rest.std() * 3, abs(extreme[j])):
                found.setdefault(float(extreme[j]), []).append(sensors[j])
    for code, names in found.items():
        where = ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
        message = f"{code:g} looks like a code for missing data (in {where}). If it is, give --missing={code:g}."
        warnings.warn(message, stacklevel=4)
