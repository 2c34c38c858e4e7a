"""`lainiotis store copy` and `store check`. Both see one moment of the store, so a service may be using it."""

import contextlib
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path

from central.store import database
from central.store.checksums import Damage, checked
from central.store.database import BLOCK_COLUMNS, FILE_NAME, FORMAT_VERSION
from central.store.snapshot import Snapshot
from central.store.store import Store
from shared.settings import StartError
from shared.system import System


def copy(source: Path, target: Path) -> None:
    """The copy has this release's format, and the source stays as it is."""
    if any(target.glob(f"{FILE_NAME}*")):
        raise StartError(f"{target} holds a store already. Name a new or an empty folder.")
    with _opened(source) as db:
        target.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target) as name:
            db.execute("VACUUM INTO ?", [str((draft := Path(name)) / FILE_NAME)])
            database.prepare(draft)
            with contextlib.closing(database.connect(draft)) as made:  # old checkpoints in the folder are not its own
                made.execute("UPDATE systems SET identity = lower(hex(randomblob(16)))")
            database.put_in_place(draft / FILE_NAME, target / FILE_NAME)


def faults_in(folder: Path) -> tuple[list[str], str]:
    """Each fault, and what was looked at."""
    with _opened(folder) as db:
        faults = [f"SQLite: {text}" for (text,) in db.execute("PRAGMA integrity_check") if text != "ok"]
        if (version := database.version_of(db, folder / FILE_NAME)) < FORMAT_VERSION:
            return faults, f"the structure alone, since format version {version} has no checksums"
        store, blocks = Store(folder, mode="ro"), 0
        for ref in (systems := store.systems()):
            try:
                Snapshot(db, system := System.of(store.definition(ref.name)))
            except Damage as damage:
                faults.append(damage.detail)
                continue
            for row in db.execute(
                f"SELECT {BLOCK_COLUMNS} FROM blocks WHERE system = ? ORDER BY source, last", [ref.id]
            ):
                blocks += 1
                try:
                    checked(system, row)
                except Damage as damage:
                    faults.append(damage.detail)
    return faults, f"{len(systems)} systems and {blocks} blocks"


@contextlib.contextmanager
def _opened(folder: Path) -> Iterator[sqlite3.Connection]:
    if not (folder / FILE_NAME).exists():
        raise StartError(f"there is no {FILE_NAME} in {folder}. Name a service's data folder.")
    database.check_is_there(folder)
    try:
        with contextlib.closing(database.connect(folder, "ro")) as db:
            database.version_of(db, folder / FILE_NAME)
            yield db
    except sqlite3.Error as error:
        raise StartError(f"{folder / FILE_NAME}: {error}") from None
