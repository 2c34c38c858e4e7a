"""`lainiotis store copy` and `store check`. Both see one moment of the store, so a service may be using it."""

import contextlib
import secrets
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from central.store.checksums import Damage, checked
from central.store.database import BLOCK_COLUMNS, FORMAT_VERSION, Connection, Database
from central.store.definitions import definition_in
from central.store.merging import insert_rows
from central.store.snapshot import Snapshot
from central.store.sqlite import FILE_NAME, SQLite, put_in_place
from shared.settings import StartError
from shared.system import System

SYSTEM_COLUMNS = (
    "id, name, method, kept_from, base_loglik, base_state, checksum, changes, revised, aside_from, aside_to"
)
BLOCKS_AT_A_TIME = 256


def copy(source: Database, target: Database) -> None:
    """The copy has this release's format, and is there whole or not at all. The source stays as it is."""
    with _in_this_format(source) as db, _filling(target) as into:
        for row in db.execute(f"SELECT {SYSTEM_COLUMNS} FROM systems").fetchall():
            # A new identity, so that no server takes what it knows of the original for the copy's.
            insert = f"INSERT INTO systems (identity, {SYSTEM_COLUMNS}) VALUES ({', '.join('?' * (1 + len(row)))})"
            into.execute(insert, (secrets.token_hex(16), *row))
            models = "SELECT system, start, CAST(model AS BLOB), checksum, summary FROM revisions WHERE system = ?"
            into.executemany("INSERT INTO revisions VALUES (?, ?, ?, ?, ?)", db.execute(models, row[:1]).fetchall())
            for page in _blocks(db, row[0]):
                insert_rows(into, page)


def faults_in(database: Database) -> tuple[list[str], str]:
    """Each fault, and what was looked at."""
    with _opened(database) as (db, version):
        faults, blocks = list[str](), 0
        if isinstance(database, SQLite):
            faults += [f"SQLite: {text}" for (text,) in db.execute("PRAGMA integrity_check") if text != "ok"]
        if version < FORMAT_VERSION:
            return faults, f"the structure alone, since format version {version} has no checksums"
        for (name,) in (systems := db.execute("SELECT name FROM systems ORDER BY name").fetchall()):
            with _noting(faults):
                Snapshot(db, system := System.of(definition_in(db, name)))
                for row in (row for page in _blocks(db, system.ref.id) for row in page):
                    blocks += 1
                    with _noting(faults):
                        checked(system, row[2:])
    return faults, f"{len(systems)} systems and {blocks} blocks"


def _blocks(db: Connection, system: int) -> Iterator[list[Any]]:
    query = f"""SELECT system, change, {BLOCK_COLUMNS} FROM blocks WHERE system = ? AND (source, last) > (?, ?)
                ORDER BY source, last LIMIT {BLOCKS_AT_A_TIME}"""
    after = -(2**31), 0
    while page := db.execute(query, (system, *after)).fetchall():
        yield page
        after = page[-1][2], page[-1][4]


@contextlib.contextmanager
def _noting(faults: list[str]) -> Iterator[None]:
    try:
        yield
    except Damage as damage:
        faults.append(damage.detail)


@contextlib.contextmanager
def _connected(database: Database) -> Iterator[Connection]:
    try:
        with contextlib.closing(database.connect(patiently=True)) as db:
            yield db
    except database.errors as error:
        raise StartError(f"{database.name}: {' '.join(str(error).split())}") from None


@contextlib.contextmanager
def _opened(database: Database) -> Iterator[tuple[Connection, int]]:
    """In a transaction, with its format's version."""
    if isinstance(database, SQLite):
        database.check_is_there()
    with _connected(database) as db:
        db.execute(database.begin_reading)
        if (version := database.version(db)) is None:
            raise StartError(f"there is no store in {database.name}")
        yield db, version


@contextlib.contextmanager
def _in_this_format(source: Database) -> Iterator[Connection]:
    with _opened(source) as (db, version):
        if version == FORMAT_VERSION:
            yield db
            return
        db.rollback()
        with tempfile.TemporaryDirectory() as folder:
            db.execute("VACUUM INTO ?", [str(Path(folder) / FILE_NAME)])
            (migrated := SQLite(Path(folder))).prepare()
            with _opened(migrated) as (db, _):
                yield db


@contextlib.contextmanager
def _filling(target: Database) -> Iterator[Connection]:
    is_taken = StartError(f"{target.name} holds a store already. Name a new or an empty one.")
    if isinstance(target, SQLite):
        if any(target.folder.glob(f"{FILE_NAME}*")):
            raise is_taken
        target.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.folder) as folder:
            (draft := SQLite(Path(folder))).prepare()
            with _connected(draft) as db:
                db.execute("PRAGMA journal_mode = OFF")
                db.execute("BEGIN")
                yield db
                db.execute("COMMIT")
            put_in_place(draft.folder / FILE_NAME, target.folder / FILE_NAME)
        return
    target.prepare()
    with _connected(target) as db:
        db.execute("BEGIN; LOCK TABLE systems IN EXCLUSIVE MODE")
        if db.execute("SELECT 1 FROM systems LIMIT 1").fetchone():
            raise is_taken
        db.execute("DELETE FROM blocks")  # of systems that have been deleted
        yield db
        ids = "pg_get_serial_sequence('systems', 'id')"
        db.execute(f"SELECT setval({ids}, greatest(nextval({ids}), (SELECT max(id) FROM systems)))")
        db.execute("COMMIT")
