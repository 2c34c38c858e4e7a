"""Files inside files: gzip, bzip2, xz and zip."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable
from typing import IO, Any

from lainiotis.errors import DataError
from lainiotis.files.limits import check_bytes
from lainiotis.files.options import ColumnKey

NO_TABLE = re.compile(
    r"(?i)(.*/)?(__MACOSX/.*|\..*|(read_?me|licen[cs]e|metadat|citation)[^/]*|.*\.(pdf|html?|md|png|jpe?g|docx?))|.*/"
)
OPENERS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}


def decompressed(file: IO[bytes], name: str) -> IO[bytes]:
    return _measured(OPENERS[name](file))


def names_in(file: IO[bytes]) -> list[str]:
    """Of a zip, which workbooks and NumPy's archives are too."""
    members = zipfile.ZipFile(file).infolist()
    check_bytes(sum(member.file_size for member in members), "unpacks to")
    file.seek(0)
    return [member.filename for member in members]


def table_in(file: IO[bytes], wanted: ColumnKey | None, notes: list[str]) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    tables = [name for name in archive.namelist() if not NO_TABLE.fullmatch(name)]
    chosen = [name for name in archive.namelist() if str(wanted) in (name, name.rpartition("/")[2])] or tables
    if len(chosen) != 1:
        found = (
            f"{len(tables)} files. Give --sheet with one of {', '.join(tables[:10]):.500}." if tables else "no table"
        )
        raise DataError(f"this zip holds {found}")
    if archive.getinfo(chosen[0]).flag_bits & 1:
        raise DataError("this zip needs a password. Unpack it first.")
    notes.append(f"the table is {chosen[0]!r:.80}, in a zip")
    return _measured(archive.open(chosen[0]))


def _measured(inner: IO[bytes]) -> IO[bytes]:
    """A first pass keeps nothing, so a file that is too large or damaged is refused before it fills the memory."""
    while inner.read(2**20):
        check_bytes(inner.tell(), "unpacks to")
    inner.seek(0)
    return inner
