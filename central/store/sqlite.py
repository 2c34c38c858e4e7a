"""The store in one SQLite file, and that file's format."""

import contextlib
import logging
import os
import sqlite3
from pathlib import Path

from central.store import room
from central.store.checksums import of_base, of_block, of_model
from central.store.database import FORMAT_VERSION, Connection, refuse_newer
from shared.blocks import PackedBlock
from shared.settings import StartError

FILE_NAME = "store.sqlite"
APPLICATION_ID = int.from_bytes(b"Lain")

# A system counts its changes, and a block has the count at which it was written, so `blocks` is its own change log.
# The blocks of one source never overlap. A system's id is never used twice.
MODELS = """CREATE TABLE revisions (
    system INTEGER, start INTEGER, model TEXT NOT NULL, checksum INTEGER NOT NULL, summary BLOB,
    PRIMARY KEY (system, start))"""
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
INSERT INTO revisions SELECT system, 0, model, of_model(system, 0, model), NULL FROM models;
DROP TABLE models;
DROP INDEX blocks_by_age;
ALTER TABLE blocks ADD COLUMN change INTEGER NOT NULL DEFAULT 0;
ALTER TABLE blocks ADD COLUMN checksum INTEGER;
UPDATE blocks SET change = 1, checksum = of_block(system, source, first, last, newest, rows, records, entries);
{BY_AGE};
PRAGMA user_version = 3;
COMMIT;
"""


class SQLite:
    errors: tuple[type[Exception], ...] = (sqlite3.Error, OSError)
    is_shared, begin_reading, begin_writing, for_update, query_threads = False, "BEGIN", "BEGIN IMMEDIATE", "", 64

    def __init__(self, folder: Path) -> None:
        self.folder, self._path, self.name = folder, folder / FILE_NAME, str(folder / FILE_NAME)

    def connect(self, patiently: bool = False) -> sqlite3.Connection:
        """It never makes the file, so a store that has gone is not taken for a new one."""
        place = f"{self._path.absolute().as_uri()}?mode=rw"
        connection = sqlite3.connect(place, timeout=10, isolation_level=None, check_same_thread=False, uri=True)
        connection.execute("PRAGMA synchronous = FULL")  # in WAL mode, the only level that syncs at every commit
        connection.execute("PRAGMA fullfsync = ON")  # macOS otherwise stops at the drive's cache
        connection.execute("PRAGMA secure_delete = OFF")  # or deleting would need as much room as it frees
        connection.execute(f"PRAGMA journal_size_limit = {64 * 2**20}")
        return connection

    def prepare(self) -> None:
        try:
            if not self._path.exists() and not _size(Path(f"{self._path}-wal")):
                _create(self.folder)
            self.check_is_there()
            with contextlib.closing(self.connect()) as connection:
                if self.version(connection) < FORMAT_VERSION:
                    _migrate(self.folder, connection)
                connection.execute("PRAGMA journal_mode = WAL")
        except sqlite3.Error as error:
            raise StartError(f"cannot open {self.name}: {error}") from None

    def check_is_there(self) -> None:
        if not self._path.exists() and not _size(Path(f"{self._path}-wal")):
            raise StartError(f"there is no {FILE_NAME} in {self.folder}. Name a service's data folder.")
        if not _size(self._path):
            fault = "is empty" if self._path.exists() else "has gone"
            raise StartError(f"{self.name} {fault}. Restore it from a backup, or to start anew remove {FILE_NAME}*.")

    def version(self, db: Connection) -> int:
        owner, version = (db.execute(f"PRAGMA {key}").fetchone()[0] for key in ("application_id", "user_version"))
        if owner != APPLICATION_ID:
            raise StartError(f"{self.name} is not a lainiotis store. Choose another --data-dir.")
        refuse_newer(self.name, version)
        return int(version)

    def size(self, db: Connection) -> int:
        return sum(map(_size, self.folder.glob("*.sqlite*")))

    def check_room(self, db: Connection, size: int | None, was_full: bool) -> None:
        room.check_room(db, self.folder, size, was_full)

    def touch(self, db: Connection) -> None:
        db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        room.keep_reserve(self.folder)

    def settle(self) -> None:
        """Move the write-ahead log into the file, which then holds everything by itself."""
        try:
            with contextlib.closing(self.connect()) as connection:
                if connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
                    raise sqlite3.OperationalError("another program has it open")
        except sqlite3.Error as error:
            logging.warning("%s still needs its -wal file: %s", self.name, error)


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
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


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
