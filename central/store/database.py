"""The store's file and its format."""

import contextlib
import sqlite3
from pathlib import Path

from shared.settings import StartError

FILE_NAME = "store.sqlite"
APPLICATION_ID = int.from_bytes(b"Lain")
FORMAT_VERSION = 2

# Ids are never used twice, and a block that changes gets a new one, so `blocks` is its own change log.
# The blocks of one source never overlap.
SCHEMA = f"""
BEGIN;
CREATE TABLE systems (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT NOT NULL UNIQUE,
    identity TEXT NOT NULL,
    method TEXT NOT NULL,
    kept_from INTEGER NOT NULL DEFAULT 0,
    base_loglik REAL NOT NULL DEFAULT 0,
    base_state BLOB
);
CREATE TABLE models (system INTEGER PRIMARY KEY, model TEXT NOT NULL);
CREATE TABLE blocks (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    system INTEGER NOT NULL,
    source INTEGER NOT NULL,
    first INTEGER NOT NULL,
    last INTEGER NOT NULL,
    newest INTEGER,
    rows INTEGER NOT NULL,
    records BLOB NOT NULL,
    entries BLOB NOT NULL
);
CREATE INDEX blocks_by_source ON blocks (system, source, last);
CREATE INDEX blocks_by_step ON blocks (system, last, rows);
CREATE INDEX blocks_by_age ON blocks (system, id, first, last);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
BLOCK_COLUMNS = "source, first, last, newest, rows, records, entries"


def connect(folder: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(folder / FILE_NAME, timeout=10, isolation_level=None, check_same_thread=False)
    connection.execute("PRAGMA synchronous = FULL")  # in WAL mode, the only level that syncs at every commit
    connection.execute("PRAGMA fullfsync = ON")  # macOS otherwise stops at the drive's cache
    connection.execute(f"PRAGMA journal_size_limit = {64 * 2**20}")
    return connection


def prepare(folder: Path) -> None:
    """Create the store if there is none, and refuse one that this release cannot read."""
    path = folder / FILE_NAME
    try:
        with contextlib.closing(connect(folder)) as connection:
            owner, version = (
                connection.execute(f"PRAGMA {key}").fetchone()[0] for key in ("application_id", "user_version")
            )
            if not connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                connection.execute("PRAGMA page_size = 8192")
                connection.executescript(SCHEMA)
            elif owner != APPLICATION_ID:
                raise StartError(f"{path} is not a lainiotis store. Choose another --data-dir.")
            elif version > FORMAT_VERSION:
                raise StartError(
                    f"{path} has format version {version}, from a newer release. "
                    f"This one reads up to version {FORMAT_VERSION}. Upgrade lainiotis."
                )
            elif version < FORMAT_VERSION:
                _migrate(folder, connection)
            connection.execute("PRAGMA journal_mode = WAL")
    except sqlite3.Error as error:
        raise StartError(f"cannot open {path}: {error}") from None


def _migrate(folder: Path, connection: sqlite3.Connection) -> None:
    """Version 2 adds to what rows and states may hold, so all of version 1 stands as it is."""
    for path in folder.glob("checkpoints-1.sqlite*"):
        path.unlink()
    connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
