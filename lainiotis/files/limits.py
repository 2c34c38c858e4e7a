"""How large a file may be."""

from lainiotis.errors import DataError

MOST_BYTES = 2**31  # on disk, and unpacked
MOST_CELLS = 2**28
LONGEST_LINE = 2**25
DEEPEST_ARCHIVE = 3
DEEPEST_RECORD = 16


def check_bytes(count: int, what: str = "is") -> None:
    if count > MOST_BYTES:
        raise DataError(f"it {what} over {MOST_BYTES / 2**30:g} GiB, which is the most that is read. Split it.")


def check_cells(count: int) -> None:
    if count > MOST_CELLS:
        raise DataError(f"it has over {MOST_CELLS:,} cells, which is the most that is read. Split it.")
