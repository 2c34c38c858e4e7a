"""Room on the disk. Batches are refused a little before it is full, so that a system can still be deleted."""

import contextlib
import os
import shutil
import sqlite3
from pathlib import Path

from central.store.database import Connection

AMPLE_BYTES = 256 * 2**20  # more than the write-ahead log grows to
MARGIN_BYTES = 2**20
RESERVE_BYTES = 2 * 2**20  # for when another program fills the disk
BRIEF_MILLISECONDS, PATIENT_MILLISECONDS = 50, 3000  # a long query must not hold the batches up


def check_room(db: Connection, folder: Path, size: int | None, was_full: bool) -> None:
    """The bytes go to the log, and from there to the file's free pages or its end."""
    if shutil.disk_usage(folder).free > AMPLE_BYTES + 3 * (size or 0):
        return
    if size is None and shutil.disk_usage(folder).free < MARGIN_BYTES:
        (folder / "reserve").unlink(missing_ok=True)
    _empty_log(db, BRIEF_MILLISECONDS)
    if size is None or _fits(db, folder, size, was_full):
        return
    if not was_full:  # the room may only be in a log that a query still reads
        _empty_log(db, PATIENT_MILLISECONDS)
    if not _fits(db, folder, size, was_full):
        raise sqlite3.OperationalError("the disk is full. Delete a system, or make space")


def _fits(db: Connection, folder: Path, size: int, was_full: bool) -> bool:
    pages, page_size = (int(db.execute(f"PRAGMA {name}").fetchone()[0]) for name in ("freelist_count", "page_size"))
    needed = size + size // 4 + 8 * page_size
    margin = MARGIN_BYTES * (3 if was_full else 1)  # or the log's own ups and downs would pass for new room
    spare = MARGIN_BYTES // 2 if pages * page_size > needed else needed + margin
    return shutil.disk_usage(folder).free >= needed + spare


def _empty_log(db: Connection, milliseconds: int) -> None:
    db.execute(f"PRAGMA busy_timeout = {milliseconds}")
    with contextlib.suppress(sqlite3.OperationalError):
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    db.execute("PRAGMA busy_timeout = 10000")


def keep_reserve(folder: Path) -> None:
    with contextlib.suppress(OSError):
        if (
            not (path := folder / "reserve").exists()
            and shutil.disk_usage(folder).free > RESERVE_BYTES + 2 * MARGIN_BYTES
        ):
            path.write_bytes(os.urandom(RESERVE_BYTES))  # which no file system can compress
