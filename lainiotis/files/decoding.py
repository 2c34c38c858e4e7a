"""Text in any encoding, as pieces of UTF-8 that end where a line does."""

import codecs
import re
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from lainiotis.errors import DataError
from lainiotis.files.limits import LONGEST_LINE

MARKS = (
    *((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig")),
    *((codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")),
)
PIECE_BYTES = 2**20


def utf8_pieces(file: IO[bytes], encoding: str | None, notes: list[str]) -> Iterator[bytes]:
    """Their lines end in a bare line feed."""
    head = file.read(2000)
    file.seek(0)
    encoding = encoding or next((name for mark, name in MARKS if head.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) // 3 and head.rstrip(b"\0").count(0):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    blocks = iter(lambda: file.read(PIECE_BYTES), b"")
    if encoding is None:
        _check_is_text(head)
        return _guessed(_whole_lines(blocks), notes)
    return _whole_lines(_transcoded(blocks, encoding))


def _check_is_text(start: bytes) -> None:
    if re.search(rb"[\x00-\x08\x0e-\x1a]", start.rstrip(b"\x1a\x00")[:4096]):
        raise DataError("it is not text, nor one of the binary formats that are read")


def _transcoded(blocks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    try:
        "".encode(encoding)  # some codecs are not for text
        decoder, done = codecs.getincrementaldecoder(encoding)(), 0
    except LookupError:
        raise DataError(f"there is no encoding {encoding!r}") from None
    try:
        for block in blocks:
            text = decoder.decode(block).encode()
            _check_is_text(b"" if done else text)
            done += len(block)
            yield text
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        where = done + getattr(error, "start", 0)
        raise DataError(f"byte {where} is not {encoding} text: the file is cut off or damaged") from None


def _whole_lines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    rest = b""
    for block in blocks:
        block = rest + block
        end = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1  # a line feed may follow the last byte
        if end:
            yield _with_line_feeds(block[:end])
        if len(rest := block[end:]) > LONGEST_LINE:
            raise DataError(f"a line is over {LONGEST_LINE // 2**20} MiB, which is the most that is read")
    yield _with_line_feeds(rest.rstrip(b"\x1a\x00"))


def _with_line_feeds(text: bytes) -> bytes:
    if b"\r" not in text:
        return text
    characters = np.frombuffer(text, np.uint8)
    are_pairs = text[-1:] != b"\r" and (characters[np.flatnonzero(characters == ord("\r")) + 1] == ord("\n")).all()
    return text.replace(b"\r", b"") if are_pairs else text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _guessed(pieces: Iterable[bytes], notes: list[str]) -> Iterator[bytes]:
    """UTF-8 until a piece shows that it is not."""
    encoding = None
    for piece in pieces:
        if not piece.isascii():
            encoding = encoding or _other_encoding(piece, notes)
            piece = piece.decode(encoding, errors="replace").encode() if encoding else piece
        yield piece


def _other_encoding(piece: bytes, notes: list[str]) -> str | None:
    lenient = piece.decode("utf-8", errors="replace")
    if not (strays := lenient.count("\ufffd") - piece.count("\ufffd".encode())):
        return None
    if 4 * strays < len(re.findall(r"[^\x00-\x7f]", lenient)):
        notes.append("some bytes are not UTF-8, and were read as \ufffd")
        return "utf-8"
    # A few accented letters among ASCII are almost always Western European. Whole words need a detector.
    guess = "cp1252"
    if words := [line[:280] for line in piece[:100_000].split(b"\n") if re.search(rb"[\x80-\xff]{4}", line[:280])]:
        from charset_normalizer import from_bytes

        found = from_bytes(b"\n".join(words[:50])).best()
        guess = found.encoding if found else guess
    notes.append(f"the file is not UTF-8, and was read as {guess}. If names look wrong, give --encoding.")
    return guess
