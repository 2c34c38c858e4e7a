"""Formats with a record for each row: JSON lines and GPX."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np
import orjson
import pyarrow as pa

from lainiotis.errors import DataError
from lainiotis.files.decoding import utf8_pieces
from lainiotis.files.grid import Grid
from lainiotis.files.known_layouts import GPX
from lainiotis.files.limits import DEEPEST_RECORD, check_cells
from lainiotis.files.options import Options

Record = tuple[int, Iterable[tuple[str, Any]]]  # its line, and its fields


def json_grid(file: IO[bytes], options: Options, notes: list[str]) -> Grid:
    """An object on each line, or one list of objects. Nested fields get dotted names."""
    content = b"".join(utf8_pieces(file, options.encoding, notes))
    content = re.sub(rb"(?<=[:,\[ ])NaN(?= *[,}\]])", b"null", content) if b"NaN" in content else content  # Python's
    if content.lstrip().startswith(b"["):
        objects = list(enumerate(_parsed(content, 1), 1))
        return _grid((number, _fields(each, number)) for number, each in objects)
    lines = ((number, line.rstrip(b", \t")) for number, line in enumerate(content.split(b"\n"), 1) if line.strip())
    return _grid((number, _fields(_parsed(line, number), number)) for number, line in lines)


def _parsed(text: bytes, line: int) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise DataError(
            f"line {line + error.lineno - 1} is cut off, or is not JSON with an object on each line: {error.msg}"
        ) from None


def _fields(record: Any, line: int, prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    if not depth and not isinstance(record, dict):
        raise DataError(f"line {line} is not a JSON object")
    if depth > DEEPEST_RECORD:
        raise DataError(f"line {line} is nested more than {DEEPEST_RECORD} deep")
    for key, value in record.items() if isinstance(record, dict) else enumerate(record):
        if isinstance(value, dict | list):
            if isinstance(value, list) and value and isinstance(value[0], dict) and len(value) > 16:
                raise DataError(f"line {line} has its rows under {key!r:.40}. Save that list alone, or as JSON lines.")
            yield from _fields(value, line, f"{prefix}{key}.", depth + 1)
        else:
            yield f"{prefix}{key}", value


def gpx_grid(file: IO[bytes]) -> Grid:
    """The points of its tracks, or else of its routes, or else its waypoints."""
    if b"<!ENTITY" in file.read(4096):  # they can unfold to any size
        raise DataError("it defines XML entities, which GPX does not need")
    file.seek(0)
    points: dict[str, list[Record]] = {"trkpt": [], "rtept": [], "wpt": []}
    for _, element in ElementTree.iterparse(file):
        if (found := points.get(_tag(element))) is not None:
            leaves = [(_tag(leaf), leaf.text) for leaf in element.iter() if leaf is not element and not len(leaf)]
            found.append((len(found) + 1, [("lat", element.get("lat")), ("lon", element.get("lon")), *leaves]))
            element.clear()
    return replace(_grid(next(filter(None, points.values()), [])), layout=GPX, row_word="point", decimal=".")


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _grid(records: Iterable[Record]) -> Grid:
    lines: list[int] = []
    columns: dict[str, list[Any]] = {}
    for line, fields in records:
        for name, value in fields:
            cells = columns.setdefault(name, [])
            if len(cells) != len(lines):
                check_cells(8 * len(lines) * len(columns))  # Python's objects are that much larger
                cells[len(lines) :] = []
                cells += [None] * (len(lines) - len(cells))
            cells.append(value)
        lines.append(line)
    arrays = [_column(cells + [None] * (len(lines) - len(cells))) for cells in columns.values()]
    return replace(Grid.of_columns(arrays, list(columns)), lines=np.array(lines, np.int64))


def _column(cells: list[Any]) -> pa.Array:
    kinds = set(map(type, cells)) - {type(None)}
    if kinds <= {int, float}:
        try:
            return pa.array(cells, pa.int64() if kinds == {int} else pa.float64())
        except (pa.ArrowException, OverflowError):
            pass
    return pa.array(["" if cell is None else str(cell).strip() for cell in cells], pa.large_string())
