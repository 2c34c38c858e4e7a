"""What kind of file this is, by its content."""

import re
from collections.abc import Callable
from typing import IO, NamedTuple

from lainiotis.data.table import Table
from lainiotis.errors import DataError
from lainiotis.files import archives, records, seismic_formats, typed
from lainiotis.files.grid import Grid
from lainiotis.files.layout import readings_only
from lainiotis.files.limits import DEEPEST_ARCHIVE
from lainiotis.files.options import Options
from lainiotis.files.sheet import Sheet
from lainiotis.files.text import text_pieces

HEAD_BYTES = 2**19  # more than the first two trace headers of a Seismic Unix file
Content = Table | Sheet | Grid
Reader = Callable[[IO[bytes], Options, list[str]], Content | IO[bytes]]


class Format(NamedTuple):
    name: str
    mark: bytes | Callable[[bytes], object]  # a pattern for the file's first bytes, or a test of them
    read: Reader | str  # or what to do about a format that is not read


def _zip(file: IO[bytes], options: Options, notes: list[str]) -> Content | IO[bytes]:
    names = archives.names_in(file)
    if "[Content_Types].xml" in names:
        return readings_only([typed.spreadsheet_grid(file, options.sheet, notes)], options, notes)
    if names and all(name.endswith(".npy") for name in names):
        return typed.numpy_grid(file)
    return archives.table_in(file, options.sheet, notes)


TO_CSV, TO_MINISEED = "Save it as CSV.", "Convert it to miniSEED, as ObsPy can."
BEGINNING = rb"(\xef\xbb\xbf)?\s*"
FIELD = rb'[^\s=,]+=(-?[\d.]+([eE][-+]?\d+)?[iu]?|"[^"\n]*"|[tTfF]\w*)'
FORMATS = (
    Format("gzip", rb"\x1f\x8b", lambda file, *_: archives.decompressed(file, "gzip")),
    Format("bzip2", rb"BZh\d1AY&SY", lambda file, *_: archives.decompressed(file, "bzip2")),
    Format("xz", rb"\xfd7zXZ\x00", lambda file, *_: archives.decompressed(file, "xz")),
    Format("OpenDocument", rb"(?s)PK\x03\x04.{26}mimetypeapplication/vnd.oasis", "Save it as xlsx or CSV."),
    Format("zip or xlsx", rb"PK\x03\x04|PK\x05\x06", _zip),
    Format("NumPy", rb"\x93NUMPY", lambda file, *_: typed.numpy_grid(file)),
    Format("Parquet", rb"PAR1\x15", lambda file, *_: typed.parquet_grid(file)),
    Format("old Excel", rb"\xd0\xcf\x11\xe0", "Save it as xlsx or CSV."),
    Format("HDF5 or netCDF", rb"\x89HDF|CDF[\x01\x02\x05]", TO_CSV),
    Format("MATLAB", rb"MATLAB \d\.\d MAT-file", TO_CSV),
    Format("LabVIEW TDMS", rb"TDSm.\x00", "Save it as LVM or CSV."),
    Format("Campbell TOB", rb'"TOB[123]",', "Convert it to TOA5."),
    Format("ROS bag", rb"#ROSBAG V|\x89MCAP", "Export a topic with `rostopic echo -p`."),
    Format("SQLite", rb"SQLite format 3\x00", TO_CSV),
    Format("PDF", rb"%PDF-", TO_CSV),
    Format("tar, 7z, RAR or Zstandard", rb"(?s).{257}ustar[\x00 ]|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd", "Unpack it."),
    Format("SEG-2", rb"\x55\x3a\x01\x00|\x3a\x55\x00\x01", lambda file, *_: seismic_formats.read_seg2(file.read())),
    Format("full SEED", rb"\d{6}V[ *]0(0[58]|1[01])", TO_MINISEED),
    Format("miniSEED", seismic_formats.is_miniseed, lambda file, *_: seismic_formats.read_miniseed(file.read())),
    Format("SAC", seismic_formats.is_sac, TO_MINISEED),
    Format("Seismic Unix (SU)", seismic_formats.is_seismic_unix, "Convert it to SEG-Y, as ObsPy can."),
    Format("SEG-Y", seismic_formats.segy_byte_order, lambda file, *_: seismic_formats.read_segy(file.read())),
    Format("GPX", BEGINNING + rb"(?=<)(?s:.{0,2000}?)<gpx[\s>]", lambda file, *_: records.gpx_grid(file)),
    Format("XML or HTML", BEGINNING + rb"(?i:<\?xml|<!doctype|<html)", TO_CSV),
    Format("JSON", BEGINNING + rb'(\[\s*)?\{\s*"', records.json_grid),
    Format(
        "NMEA", rb"(.*\n){0,5}.{0,40}[$!](G[PNLAB]|BD|II|WI|AI)[A-Z]{3},.*\*[0-9A-Fa-f]{2}", "Convert it to GPX or CSV."
    ),
    Format(
        "InfluxDB line protocol",
        rb"((#.*|CREATE .*)?\r?\n){0,20}[A-Za-z](\\.|[^\s\\=,])*(,(\\.|[^\s\\])+)? %b(,%b)*( -?\d+)?\r?(\n|$)"
        % (FIELD, FIELD)
        + rb"(?![-+\d]|[^=\n]+\n)",  # a title may look like one such line
        "Query it as CSV.",
    ),
)


def content_of(file: IO[bytes], options: Options, notes: list[str]) -> Content:
    for _ in range(DEEPEST_ARCHIVE + 1):
        head = file.read(HEAD_BYTES)
        file.seek(0)
        known = next((each for each in FORMATS if _has_mark(head, each)), None)
        if known is None:
            return readings_only(text_pieces(file, options, notes), options, notes)
        if isinstance(known.read, str):
            raise DataError(f"its format is {known.name}, which is not read. {known.read}")
        try:
            found = known.read(file, options, notes)
        except DataError:
            raise
        except Exception as error:  # each parser has exceptions of its own for a damaged file
            cause = " ".join(str(error).split())[:200]
            raise DataError(f"this {known.name} file is cut off or damaged: {cause}") from None
        if isinstance(found, Table | Sheet | Grid):
            return found
        file = found
    raise DataError(f"it is packed more than {DEEPEST_ARCHIVE} times over. Unpack it.")


def _has_mark(head: bytes, known: Format) -> bool:
    return bool(re.match(known.mark, head[:4096]) if isinstance(known.mark, bytes) else known.mark(head))
