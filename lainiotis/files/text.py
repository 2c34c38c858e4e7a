"""Delimited text as pieces of a grid: its first and last lines cell by cell, and the rest in bulk."""

import csv
import io
import itertools
import os
import re
import shlex
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO

import numpy as np

from lainiotis.errors import DataError
from lainiotis.files.body import Body
from lainiotis.files.decoding import utf8_pieces
from lainiotis.files.grid import SPACES, Grid
from lainiotis.files.limits import check_cells
from lainiotis.files.options import Options

SAMPLE_LINES = 300
HEAD_LINES, HEAD_BYTES = 600, 2**16  # after any comments. The head has that many lines or bytes,
FEWEST_LINES = 24  # but no fewer lines than this, and so has the foot.
THREADS = min(4, os.cpu_count() or 1)
LONGEST_CELL = 20  # in lines


def text_pieces(file: IO[bytes], options: Options, notes: list[str]) -> list[Grid]:
    source = utf8_pieces(file, options.encoding, notes)
    text = b""
    while (end := _end_of_head(text)) is None and (more := next(source, None)) is not None:
        text += more
    head, text = (text, b"") if end is None else (text[:end], text[end:])
    declared = re.match(r'"?sep=(.)"?\s*?\n', start := head.decode())
    delimiter = declared[1] if declared else _delimiter(start)
    pieces = [_by_cells(head.partition(b"\n")[2], 2, delimiter) if declared else _by_cells(head, 1, delimiter)]
    if end is None:
        return pieces
    line, cells, waiting = head.count(b"\n") + 1, 0, deque[Future[list[Grid]]]()
    body = Body(pieces[0], options.decimal, b'"' in head[-2000:]) if pieces[0].columns else None
    with ThreadPoolExecutor(1 if options.is_batch else THREADS) as pool:
        for more in itertools.chain(source, [None]):
            text += more or b""
            if body and (more is None or len(text) > body.piece_bytes) and (end := _start_of_foot(text)):
                bulk, text = text[:end], text[end:]
                count = int(np.count_nonzero(np.frombuffer(bulk, np.uint8) == ord("\n")))
                check_cells(cells := cells + count * int(pieces[0].widths[-1]))
                waiting.append(pool.submit(_in_bulk, bulk, line, delimiter, body))
                line += count
            while len(waiting) > (THREADS if more is not None else 0):  # so the text is never all in memory
                pieces += waiting.popleft().result()
    return [*pieces, _by_cells(text, line, delimiter)]


def _end_of_head(text: bytes) -> int | None:
    """None if the text is no longer than a head."""
    end, count, size = 0, 0, 0
    while count < FEWEST_LINES or (count < HEAD_LINES and size < HEAD_BYTES):
        start, end = end, text.find(b"\n", end) + 1
        if not end:
            return None
        if count or not text.startswith((b"#", b"*", b'"#  '), start):
            count, size = count + 1, size + end - start
    return _outside_quotes(text, end)


def _start_of_foot(text: bytes) -> int:
    end = len(text)
    for _ in range(FEWEST_LINES + LONGEST_CELL):
        end = max(0, text.rfind(b"\n", 0, end))
    return end and _outside_quotes(text, end + 1)


def _outside_quotes(text: bytes, end: int) -> int:
    """The first start of a line from `end` on that is not within a cell."""
    quotes, later = int(np.count_nonzero(np.frombuffer(text, np.uint8, end) == ord('"'))), end
    for _ in range(LONGEST_CELL):
        if quotes % 2 == 0:
            return later
        start, later = later, text.find(b"\n", later) + 1 or later
        quotes += text.count(b'"', start, later)
    return end


def _in_bulk(text: bytes, first_line: int, delimiter: str, body: Body) -> list[Grid]:
    """Halving finds the few lines that are unlike the rest."""
    if b"\0" not in text and (grid := body.grid(text, first_line)) is not None:
        return [grid]
    middle = _outside_quotes(text, text.find(b"\n", len(text) // 2) + 1)
    if len(text) < body.piece_bytes // 2 or not 0 < middle < len(text):
        return [_by_cells(text, first_line, delimiter)]
    later_line = first_line + text.count(b"\n", 0, middle)
    return _in_bulk(text[:middle], first_line, delimiter, body) + _in_bulk(text[middle:], later_line, delimiter, body)


def _by_cells(text: bytes, first_line: int, delimiter: str) -> Grid:
    if (stray := text.find(b"\0")) >= 0:
        line = first_line + text.count(b"\n", 0, stray)
        raise DataError(f"line {line} holds binary data")
    more = "\n" * (LONGEST_CELL + 1)  # so that a quote which is left open is found
    return Grid.of_rows(_rows(text.decode() + more, first_line, delimiter), delimiter)


def _delimiter(text: str) -> str:
    """The one that splits the most lines alike. A comma must beat the others, since it may be a decimal comma."""
    unquoted = re.sub(r'"[^"]*"', "q", re.sub(r"(?m)^#.*", lambda comment: comment[0].replace('"', ""), text))
    lines = [line.strip(" ") for line in unquoted.split("\n") if line.strip() and not line.startswith("#")]
    lines = ([line for line in lines if re.search(r"\d", line)] or lines)[-SAMPLE_LINES:]

    def share(delimiter: str) -> float:
        counts = Counter(len(line.split() if delimiter == SPACES else line.split(delimiter)) for line in lines)
        return max((count for width, count in counts.items() if width > 1), default=0) / max(1, len(lines))

    for delimiter in "\t;|":
        if share(delimiter) >= 0.5 or sum(delimiter in line for line in lines) > 0.9 * len(lines):
            return delimiter
    first = unquoted.lstrip().partition("\n")[0]
    has_plain_header = "," not in first and not re.match(r"[-+]?\d", first)
    if all(re.fullmatch(r"[-+]?\d+(,\d+)?(\s+[-+]?\d+(,\d+)?)+", line) for line in lines[-3:]) and share(SPACES) >= 0.5:
        return SPACES
    if (
        has_plain_header
        and all(re.fullmatch(r"[-+]?\d+(,\d+)?", line) for line in lines[1:] or lines)
        and "," not in ("".join(line for line in unquoted.split("\n")[:5] if re.search("[A-Za-z]", line)))
    ):
        return ";"  # one column with decimal commas
    has_commas = sum("," in line for line in lines) > len(lines) / 2
    return "," if has_commas or share(SPACES) < 0.5 else SPACES


def _rows(text: str, first_line: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines = io.StringIO(text)
    if delimiter == SPACES:
        for number, line in enumerate(lines, first_line):
            if cells := _split_at_spaces(line):
                yield number, cells
        return
    reader, last_line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num - last_line > LONGEST_CELL:
                raise csv.Error("a quote is never closed")
            if cells and (len(cells) > 1 or not cells[0].isspace()):
                yield first_line + last_line, cells
            last_line = reader.line_num
    except csv.Error as error:
        raise DataError(f"line {first_line + last_line}: {error}") from None


def _split_at_spaces(line: str) -> list[str]:
    line = re.sub(r"^#\s+", "#", line) if line.startswith("#") else line
    if ":" in line:  # a date and its time of day are one cell
        line = re.sub(r'(?<![\w"])(\d+[-/.]\d+[-/.]\d+) (\d+:\d\S*(?: [AP]M)?)', r'"\1 \2"', line)
    if '"' not in line:
        return line.split()
    try:
        return shlex.split(line)
    except ValueError:
        return line.split()
