"""Which rows of a grid are readings, and which are its header, titles, units, comments and totals."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lainiotis.arrays import Mask
from lainiotis.errors import DataError
from lainiotis.files.codes import words_of
from lainiotis.files.grid import MISSING_WORDS, SPACES, TEXT, Grid, begins_with_digits, flags, has_content, is_text
from lainiotis.files.grid import empty as empty_column
from lainiotis.files.known_layouts import NOTHING, Layout, recognised
from lainiotis.files.limits import check_cells
from lainiotis.files.options import Doubt, Options
from lainiotis.files.shape import HEAD_ROWS, SUMMARY, Shape, is_units
from lainiotis.files.zones import stated_zones

FOOT_ROWS = 20
Row = tuple[str, ...]


class Top(NamedTuple):
    """All that comes before the readings."""

    layout: Layout
    shape: Shape
    rows: list[Row]
    header: Row | None
    names: list[str] | None
    header_line: int
    first_line: int  # of the readings


def readings_only(pieces: list[Grid], options: Options, notes: list[str]) -> Grid:
    """The pieces as one grid with its names, and without the rows that are not readings."""
    if len(pieces[0].columns) > 1:  # a line of spaces, unlike one of delimiters, is not even a row with no readings
        pieces = [piece.keep((piece.widths > 1) | has_content(piece.columns[0])) for piece in pieces if piece.columns]
    top, skipped = _top(pieces[0], options), list[int]()
    sections: list[tuple[list[str] | None, list[Grid]]] = [(top.names, [])]
    for piece in filter(lambda piece: len(piece.lines), pieces):
        # In a batch a skipped row would move the steps of those after it, so each must be a reading.
        is_skipped = (piece.lines < top.first_line) | _comments(piece, top.layout)
        headers = {} if options.is_batch else _mark_asides(piece, top, is_skipped)
        if is_skipped.any():
            asides = piece.keep(is_skipped)
            skipped += asides.lines[asides.is_filled()].tolist()
        if top.layout.step:  # its rows are counted, and an empty one only parts two segments
            is_skipped |= ~piece.is_filled()
        if headers and top.layout.step and 0 in top.shape.blank:
            notes.append(Doubt("its segments have no column of times, and were put end to end with no gap"))
        start = 0
        for row, names in headers.items():
            if names != sections[-1][0]:
                sections[-1][1].append(piece.keep(~is_skipped & _between(piece, start, row)))
                sections.append((names, []))
                start = row
        sections[-1][1].append(piece.keep(~is_skipped & _between(piece, start, len(piece.lines))))
    if not options.is_batch:
        skipped += _drop_foot(sections[-1][1], top.shape)
        if skipped := sorted(set(skipped) - {top.header_line}):
            lines = ", ".join(map(str, skipped[:5])) + (", …" if len(skipped) > 5 else "")
            notes.append(f"skipped as titles, units, comments or totals: line{'s' * (len(skipped) > 1)} {lines}")
    grids = [_named(Grid.joined(own), names) for names, own in sections if any(len(each.lines) for each in own)]
    if not grids:
        raise DataError("it has no rows of numbers")
    for grid in grids:
        _check_widths(grid, top.layout, options.is_batch, notes)
    if top.layout.name:
        notes.append(f"it has the layout of {top.layout.name}")
    titles = top.rows[: top.rows.index(top.header)] if top.header else top.rows
    return replace(_side_by_side(grids), layout=top.layout, step=_stated_step(top), zones=stated_zones(titles))


def _top(grid: Grid, options: Options) -> Top:
    filled = np.flatnonzero(grid.is_filled())
    if not len(filled):
        raise DataError("it is empty")
    leading = int(np.argmin(_comments(grid, Layout())[filled]))
    filled = filled[max(0, leading - HEAD_ROWS // 2) :]  # there may be any number of comments
    head = grid.rows(filled[:HEAD_ROWS])
    layout, header = recognised(head)
    is_comment = _comments(grid, layout)[filled]
    below = 0 if header is None else header + 1
    shape = Shape(grid, filled[below:][~is_comment[below:]], {*MISSING_WORDS, *words_of(options, layout)})
    if header is None:
        first, header = shape.find_start(head, is_comment[:HEAD_ROWS])
    else:
        first = shape.first_below(header, head, is_comment)
    if first == len(head):
        raise DataError("it has no rows of numbers")
    lines = grid.lines[filled].tolist()
    if header is None:
        return Top(layout, shape, head[:first], None, None, 0, 0 if options.is_batch else lines[first])
    names = _names(head[header])
    width = grid.widths[filled[header]]
    if width == grid.widths[filled[first]] - 1 and has_content(grid.columns[width])[filled[first:]].mean() > 0.5:
        names = ["", *names]  # R leaves out the name of its column of row names
    start = lines[first]
    if options.is_batch and not layout.name:
        start = lines[header + (first > header + 1 and is_units(head[header + 1]))] + 1
    return Top(layout, shape, head[:first], head[header], names, lines[header], start)


def _comments(grid: Grid, layout: Layout) -> Mask:
    first = grid.columns[0]
    if not is_text(first) or (layout.asides == NOTHING and begins_with_digits(first)):
        return np.zeros(len(first), bool)
    found = flags(pc.match_substring_regex(first, "^(#|//)" + f"|^({layout.asides})$" * (layout.asides != NOTHING)))
    return found & ~flags(pc.is_in(pc.utf8_lower(first), pa.array(MISSING_WORDS, TEXT))) if found.any() else found


def _mark_asides(grid: Grid, top: Top, is_skipped: Mask) -> dict[int, list[str]]:
    """Totals, and the top again where files were joined. Gives the rows that are headers, with their names."""
    if begins_with_digits(grid.columns[0]):
        return {}
    if 0 in top.shape.valued:
        is_skipped |= flags(pc.match_substring_regex(grid.columns[0], SUMMARY, ignore_case=True))
    openings: dict[int, set[str]] = {}
    for j, cell in map(_opening, top.rows):
        if j < len(grid.columns) and is_text(grid.columns[j]) and re.search("[A-Za-z#]", cell):
            openings.setdefault(j, set()).add(cell)
    alike = np.zeros(len(grid.lines), bool)
    for j, cells in openings.items():
        alike |= flags(pc.is_in(grid.columns[j], pa.array(cells, TEXT)))
    rows, headers = np.flatnonzero(alike & (grid.lines >= top.first_line)), {}
    for k, row in zip(rows.tolist(), grid.rows(rows) if len(rows) else (), strict=True):
        j, cell = _opening(row)
        is_header = top.header is not None and (j, cell) == _opening(top.header)
        is_copy = any(_names(row) == _names(other) for other in top.rows)
        is_label = j in top.shape.valued and cell in openings.get(j, ())
        is_copy |= j in top.shape.blank and cell in openings.get(j, ())
        if is_copy or ((is_header or is_label) and not top.shape.is_reading(row)):
            is_skipped[k] = True
            if is_header and top.header is not None and top.names is not None:
                headers[k] = top.names if _names(row) == _names(top.header) else _names(row)
    return headers


def _opening(row: Row) -> tuple[int, str]:
    return next(((j, cell) for j, cell in enumerate(row) if cell), (0, ""))


def _between(grid: Grid, start: int, stop: int) -> Mask:
    inside = np.zeros(len(grid.lines), bool)
    inside[start:stop] = True
    return inside


def _drop_foot(pieces: list[Grid], shape: Shape) -> list[int]:
    """Gives the lines that it dropped, but for empty ones."""
    while pieces and not pieces[-1].is_filled().any():
        pieces.pop()
    if not pieces:
        return []
    foot = pieces[-1]
    filled = np.flatnonzero(foot.is_filled())
    end = len(filled)
    for row in reversed(foot.rows(filled[len(pieces) == 1 :][-FOOT_ROWS:])):
        if not shape.is_footer(row):
            break
        end -= 1
    pieces[-1] = foot.keep(_between(foot, 0, filled[end - 1] + 1 if end else 0))
    return [int(line) for line in foot.lines[filled[end:]]]


def _named(grid: Grid, names: list[str] | None) -> Grid:
    if names is None:
        return grid
    lacking = [empty_column(len(grid.lines))] * (len(names) - len(grid.columns))
    return replace(grid, columns=grid.columns + lacking, names=names + [""] * (len(grid.columns) - len(names)))


def _side_by_side(sections: Sequence[Grid]) -> Grid:
    """Tables that follow one another in a file are matched by their names."""
    if len(sections) == 1:
        return sections[0]
    keyed = [
        {(name, (grid.names or [])[:j].count(name)): grid.columns[j] for j, name in enumerate(grid.names or ())}
        for grid in sections
    ]
    keys = list(dict.fromkeys(key for columns in keyed for key in columns))
    check_cells(len(keys) * sum(len(grid.lines) + 100 for grid in sections))
    matched = [
        replace(
            grid,
            columns=[columns[key] if key in columns else empty_column(len(grid.lines)) for key in keys],
            widths=np.full(len(grid.lines), len(keys)),
        )
        for grid, columns in zip(sections, keyed, strict=True)
    ]
    return replace(Grid.joined(matched), names=[name for name, _ in keys])


def _stated_step(top: Top) -> float | None:
    stated = {cell for row in top.rows if row[0] == top.layout.step != "" for cell in row[1:] if cell}
    if len(stated) != 1 or not re.fullmatch(r"\d+([.,]\d*)?([eE][-+]?\d\d?)?", text := stated.pop()):
        return None
    return float(text.replace(",", ".")) or None


def _names(header: Row) -> list[str]:
    names = [" ".join(name.split()) for name in header]
    names[0] = names[0].lstrip("#/ ") or names[0]
    while names and not names[-1]:
        names.pop()
    return [re.sub(r"^'(?=[-=+@])|^Unnamed: \d+$", "", name) for name in names]


def _check_widths(grid: Grid, layout: Layout, is_batch: bool, notes: list[str]) -> None:
    if grid.widths.min() == grid.widths.max() == len(grid.names or grid.columns) and all((grid.names or [])[-1:]):
        return
    if not (is_filled := grid.is_filled()).any() and not is_batch:
        raise DataError("it has no rows of numbers")
    usual = int(np.bincount(grid.widths[is_filled] if is_filled.any() else grid.widths).argmax())
    named = max((j + 1 for j, name in enumerate(grid.names or ()) if name), default=usual)
    for column in grid.columns[max(usual, named) :]:
        if (extra := has_content(column)).any():
            row = int(extra.argmax())
            raise DataError(
                f"line {grid.lines[row]} has {grid.widths[row]} cells, but the table has {max(usual, named)}"
            )
    if layout.name and grid.delimiter != SPACES:  # loggers leave out the comments and events that a line lacks
        named = min(named, usual)
    short = np.flatnonzero(is_filled & (grid.widths < named))
    if len(short):
        fault = f"line {grid.lines[short[0]]} has {grid.widths[short[0]]} cells, but the table has {named}"
        if short[0] == len(grid.lines) - 1:
            raise DataError(f"{fault}. The file seems to be cut off.")
        if is_batch or grid.delimiter == SPACES:
            raise DataError(f"{fault}. Write NaN for a missing reading.")
        notes.append(f"{fault}. In {len(short)} such lines the last cells were taken to be missing.")
