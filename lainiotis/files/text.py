"""Delimited text: its encoding and its delimiter."""

import codecs
import csv
import io
import itertools
import re
import shlex
from collections import Counter
from collections.abc import Iterator

from lainiotis.errors import DataError
from lainiotis.files.grid import Grid

MARKS = (
    *((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig")),
    *((codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")),
)
SPACES = " "
SAMPLE_LINES = 300


def text_grid(content: bytes, encoding: str | None, notes: list[str]) -> Grid:
    text = _decoded(content, encoding, notes).rstrip("\x1a\x00")
    if re.search(r"[\x00-\x08\x0e-\x1a]", text[:4096]):
        raise DataError("it is not text, nor one of the binary formats that are read")
    if "\x00" in text:
        raise DataError(f"line {text.count(chr(10), 0, text.index(chr(0))) + 1} holds binary data")
    declared = re.match(r'"?sep=(.)"?\s*?[\r\n]', text)
    delimiter = declared[1] if declared else _delimiter(text)
    rows = itertools.islice(_rows(text, delimiter), bool(declared), None)
    return Grid.of_rows(rows, delimiter)


def _decoded(content: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or next((name for mark, name in MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(f"there is no encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise DataError(f"byte {error.start} is not {encoding} text: the file is cut off or damaged") from None
    lenient = content.decode("utf-8", errors="replace")
    if 4 * (strays := lenient.count("\ufffd")) < len(re.findall(r"[^\x00-\x7f]", lenient[:1_000_000])):
        notes.append(f"{strays} bytes are not UTF-8, and were read as \ufffd")
        return lenient
    # A few accented letters among ASCII are almost always Western European. Whole words need a detector.
    guess = "cp1252"
    if words := re.findall(rb"[^\r\n]{0,80}[\x80-\xff]{4}[^\r\n]{0,200}", content[:100_000]):
        from charset_normalizer import from_bytes

        found = from_bytes(b"\n".join(words[:50])).best()
        guess = found.encoding if found else guess
    notes.append(f"the file is not UTF-8, and was read as {guess}. If names look wrong, give --encoding.")
    return content.decode(guess, errors="replace")


def _delimiter(text: str) -> str:
    """The one that splits the most lines alike. A comma must beat the others, since it may be a decimal comma."""
    sample = "".join(itertools.islice(io.StringIO(text[:2_000_000], newline=None), SAMPLE_LINES))
    unquoted = re.sub(r'"[^"]*"', "q", sample)
    lines = [line.strip(" ") for line in unquoted.split("\n") if line.strip() and not line.startswith("#")]
    lines = [line for line in lines if re.search(r"\d", line)] or lines

    def share(delimiter: str) -> float:
        counts = Counter(len(line.split() if delimiter == SPACES else line.split(delimiter)) for line in lines)
        return max((count for width, count in counts.items() if width > 1), default=0) / max(1, len(lines))

    for delimiter in "\t;|":
        if share(delimiter) >= 0.5:
            return delimiter
    first = unquoted.lstrip().partition("\n")[0]
    has_plain_header = "," not in first and not re.match(r"[-+]?\d", first)
    if all(re.fullmatch(r"[-+]?\d+(,\d+)?(\s+[-+]?\d+(,\d+)?)+", line) for line in lines[-3:]) and share(SPACES) >= 0.5:
        return SPACES
    if (
        has_plain_header
        and all(re.fullmatch(r"[-+]?\d+(,\d+)?", line) for line in lines[1:])
        and "," not in ("".join(line for line in unquoted.split("\n")[:5] if re.search("[A-Za-z]", line)))
    ):
        return ";"  # one column with decimal commas
    has_commas = sum("," in line for line in lines) > len(lines) / 2
    return "," if has_commas or share(SPACES) < 0.5 else SPACES


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines = io.StringIO(text, newline=None)
    if delimiter == SPACES:
        for number, line in enumerate(lines, 1):
            if cells := _split_at_spaces(line):
                yield number, cells
        return
    reader, last_line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num - last_line > 20:
                raise csv.Error("a quote is never closed")
            if cells and (len(cells) > 1 or not cells[0].isspace()):
                yield last_line + 1, cells
            last_line = reader.line_num
    except csv.Error as error:
        raise DataError(f"line {last_line + 1}: {error}") from None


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
