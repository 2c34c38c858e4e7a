"""The formats whose cells have types: xlsx, Parquet and NumPy."""

import datetime
import io
import warnings
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lainiotis.errors import DataError
from lainiotis.files.grid import Column, Grid
from lainiotis.files.limits import check_bytes, check_cells
from lainiotis.files.options import ColumnKey


def spreadsheet_grid(file: IO[bytes], sheet: ColumnKey | None, notes: list[str]) -> Grid:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and other things that are not read
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = book.worksheets
        if sheet is not None:
            sheets = [each for k, each in enumerate(sheets) if str(sheet).lower() in (each.title.lower(), str(k))][:1]
            if not sheets:
                raise DataError(f"there is no sheet {sheet!r}. The sheets are {', '.join(book.sheetnames)}.")
        grids = [Grid.of_rows(_sheet_rows(each)) for each in sheets]
    chosen = max(range(len(grids)), key=lambda k: grids[k].widths.sum())
    if sum(len(grid.lines) > 0 for grid in grids) > 1:
        notes.append(f"the largest sheet, {sheets[chosen].title!r}, was read. Give --sheet for another.")
    return Grid(
        grids[chosen].columns, grids[chosen].lines, np.full(len(grids[chosen].lines), len(grids[chosen].columns))
    )


def _sheet_rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if any(cell is not None for cell in row):
            yield number, [_as_text(cell) for cell in row]


def _as_text(cell: Any) -> str:
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat().removesuffix("T00:00:00")  # a date cell comes as a datetime
    if isinstance(cell, datetime.timedelta):
        return repr(cell.total_seconds())
    if isinstance(cell, float) and not cell.is_integer():
        return f"{cell!r}e0" if "e" not in repr(cell) else repr(cell)  # so that 1.234 is never taken for 1234
    return "" if cell is None else str(cell)


def parquet_grid(file: IO[bytes]) -> Grid:
    import pyarrow.parquet

    source = pyarrow.parquet.ParquetFile(
        pa.OSFile(file.name) if isinstance(file, io.BufferedReader) else file, pre_buffer=True
    )
    about = source.metadata
    check_cells(about.num_rows * about.num_columns)
    check_bytes(sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)), "unpacks to")
    table = source.read()
    names = ["" if name.startswith("__index_level_") else name for name in table.column_names]
    return Grid.of_columns([_plain(column) for column in table.columns], names)


def numpy_grid(file: IO[bytes]) -> Grid:
    array = np.load(file, allow_pickle=False)
    if isinstance(array, np.lib.npyio.NpzFile):
        if len(array.files) != 1:
            raise DataError(f"it holds {len(array.files)} arrays. Save the readings alone, with numpy.save.")
        array = array[array.files[0]]
    if array.dtype.names:
        return Grid.of_columns([_plain(pa.array(array[name])) for name in array.dtype.names], list(array.dtype.names))
    if array.ndim not in (1, 2) or array.dtype.kind not in "fiu":
        raise DataError(f"it holds {array.dtype} of shape {array.shape}, not a table of real numbers")
    columns = np.ascontiguousarray(np.atleast_2d(array.T), float)
    return Grid.of_columns([pa.array(column) for column in columns], None)


def _plain(column: Column) -> Column:
    """Numbers and timestamps as they are, and everything else as text."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _plain(column.cast(kind.value_type))
    if pa.types.is_integer(kind) or pa.types.is_timestamp(kind):
        return column
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return column.cast(pa.float64())
    if pa.types.is_duration(kind):
        return pa.array(column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s"))
    try:
        return pc.utf8_trim_whitespace(column.cast(pa.large_string())).fill_null("")
    except pa.ArrowException:
        return pa.array(["(not a number)"] * len(column), pa.large_string())
