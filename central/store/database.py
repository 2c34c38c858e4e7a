"""The store's file and its format."""

import contextlib
import os
import sqlite3
from pathlib import Path

from central.store.checksums import of_base, of_block, of_model
from shared.blocks import PackedBlock
from shared.settings import StartError

FILE_NAME = "store.sqlite"
APPLICATION_ID = int.from_bytes(b"Lain")
FORMAT_VERSION = 3

# A system counts its changes, and a block has the count at which it was written, so `blocks` is its own change log.
# The blocks of one source never overlap. A system's id is never used twice.
MODELS = """CREATE TABLE revisions (
    system INTEGER, start INTEGER, model TEXT NOT NULL, checksum INTEGER NOT NULL, PRIMARY KEY (system, start))"""
BY_AGE = "CREATE INDEX blocks_by_age ON blocks (system, change, first, last)"
SCHEMA = f"""
PRAGMA page_size = 8192;
CREATE TABLE systems (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT NOT NULL UNIQUE,
    identity TEXT NOT NULL,
    method TEXT NOT NULL,
    kept_from INTEGER NOT NULL DEFAULT 0,
    base_loglik REAL NOT NULL DEFAULT 0,
    base_state BLOB,
    checksum INTEGER,
    changes INTEGER NOT NULL DEFAULT 0,
    revised INTEGER NOT NULL DEFAULT 0,
    aside_from INTEGER,
    aside_to INTEGER
);
{MODELS};
CREATE TABLE blocks (
    id INTEGER PRIMARY KEY,
    system INTEGER NOT NULL,
    source INTEGER NOT NULL,
    first INTEGER NOT NULL,
    last INTEGER NOT NULL,
    newest INTEGER,
    rows INTEGER NOT NULL,
    records BLOB NOT NULL,
    entries BLOB NOT NULL,
    change INTEGER NOT NULL DEFAULT 0,
    checksum INTEGER
);
CREATE INDEX blocks_by_source ON blocks (system, source, last);
CREATE INDEX blocks_by_step ON blocks (system, last, rows);
{BY_AGE};
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
"""
# Version 2 only added to what rows and states may hold, so this takes version 1 too.
TO_VERSION_3 = f"""
BEGIN IMMEDIATE;
ALTER TABLE systems ADD COLUMN checksum INTEGER;
ALTER TABLE systems ADD COLUMN changes INTEGER NOT NULL DEFAULT 0;
ALTER TABLE systems ADD COLUMN revised INTEGER NOT NULL DEFAULT 0;
ALTER TABLE systems ADD COLUMN aside_from INTEGER;
ALTER TABLE systems ADD COLUMN aside_to INTEGER;
UPDATE systems SET checksum = of_base(id, kept_from, base_loglik, base_state), changes = 1, aside_from = -1;
{MODELS};
INSERT INTO revisions SELECT system, 0, model, of_model(system, 0, model) FROM models;
DROP TABLE models;
DROP INDEX blocks_by_age;
ALTER TABLE blocks ADD COLUMN change INTEGER NOT NULL DEFAULT 0;
ALTER TABLE blocks ADD COLUMN checksum INTEGER;
UPDATE blocks SET change = 1, checksum = of_block(system, source, first, last, newest, rows, records, entries);
{BY_AGE};
PRAGMA user_version = 3;
COMMIT;
"""
BLOCK_COLUMNS = "source, first, last, newest, rows, records, entries, checksum"


def connect(folder: Path, mode: str = "rw") -> sqlite3.Connection:
    """It never makes the file, so a store that has gone is not taken for a new one."""
    place = f"{(folder / FILE_NAME).absolute().as_uri()}?mode={mode}"
    connection = sqlite3.connect(place, timeout=10, isolation_level=None, check_same_thread=False, uri=True)
    connection.execute("PRAGMA synchronous = FULL")  # in WAL mode, the only level that syncs at every commit
    connection.execute("PRAGMA fullfsync = ON")  # macOS otherwise stops at the drive's cache
    connection.execute("PRAGMA secure_delete = OFF")  # or deleting would need as much room as it frees
    connection.execute(f"PRAGMA journal_size_limit = {64 * 2**20}")
    return connection


def prepare(folder: Path) -> None:
    """Create the store if there is none, bring it to this format, and refuse one that this release cannot read."""
    path = folder / FILE_NAME
    try:
        if not path.exists() and not _size(Path(f"{path}-wal")):
            _create(folder)
        check_is_there(folder)
        with contextlib.closing(connect(folder)) as connection:
            if version_of(connection, path) < FORMAT_VERSION:
                _migrate(folder, connection)
            connection.execute("PRAGMA journal_mode = WAL")
    except (sqlite3.Error, UnicodeError) as error:
        raise StartError(f"cannot open {path}: {error}") from None


def check_is_there(folder: Path) -> None:
    if not _size(path := folder / FILE_NAME):
        fault = "is empty" if path.exists() else "is not there"
        raise StartError(f"{path} {fault}. Restore it from a backup, or to start anew remove {FILE_NAME}*.")


def version_of(connection: sqlite3.Connection, path: Path) -> int:
    owner, version = (connection.execute(f"PRAGMA {key}").fetchone()[0] for key in ("application_id", "user_version"))
    if owner != APPLICATION_ID:
        raise StartError(f"{path} is not a lainiotis store. Choose another --data-dir.")
    if version > FORMAT_VERSION:
        raise StartError(
            f"{path} has format version {version}, from a newer release. "
            f"This one reads up to version {FORMAT_VERSION}. Upgrade lainiotis."
        )
    return int(version)


def settle(folder: Path) -> None:
    """Move the write-ahead log into the file, which then holds everything by itself."""
    try:
        with contextlib.closing(connect(folder)) as connection:
            is_busy = connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]
    except sqlite3.Error as error:
        raise StartError(f"{folder / FILE_NAME} still needs its -wal file: {error}") from None
    if is_busy:
        raise StartError(f"{folder / FILE_NAME} still needs its -wal file, since another program has it open")


def put_in_place(draft: Path, path: Path) -> None:
    """So that a crash leaves all of the file or none."""
    _sync(draft)
    draft.replace(path)
    _sync(path.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _create(folder: Path) -> None:
    (draft := folder / "new-store").unlink(missing_ok=True)
    with contextlib.closing(sqlite3.connect(draft)) as connection:
        connection.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;" + SCHEMA)
    put_in_place(draft, folder / FILE_NAME)


def _migrate(folder: Path, connection: sqlite3.Connection) -> None:
    connection.create_function("of_base", 4, of_base)
    connection.create_function("of_model", 3, of_model)
    connection.create_function("of_block", 8, lambda system, *block: of_block(system, PackedBlock(*block)))
    connection.executescript(TO_VERSION_3)
    for path in folder.glob("checkpoints-[12].sqlite*"):
        path.unlink()
