"""The one way to the store. No SQL, and no error of SQLite's, gets past this folder."""

import contextlib
import secrets
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

from central.store.checkpoints import CheckpointFile, Checkpoints
from central.store.database import connect
from central.store.merging import Merger
from central.store.snapshot import Snapshot
from lainiotis.data.batches import Receipt
from shared import limits
from shared.messages import ReducedBatch, Refusal, SystemRef, as_refusal
from shared.system import Definition, System


class Store:
    """Any thread may read. One thread makes the changes, and each returns only once it is synced."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._threads = folder, threading.local()
        self._checkpoints = CheckpointFile(folder, self._version())

    @property
    def _db(self) -> sqlite3.Connection:
        if not hasattr(self._threads, "db"):
            self._threads.db = connect(self._folder)
        connection: sqlite3.Connection = self._threads.db
        return connection

    def size(self) -> int:
        return sum(path.stat().st_size for path in self._folder.glob("*.sqlite*"))

    def systems(self) -> list[SystemRef]:
        with self._reading():
            return [SystemRef(*row) for row in self._db.execute("SELECT id, name FROM systems ORDER BY name")]

    def definition(self, name: str) -> Definition:
        query = "SELECT id, method, model FROM systems JOIN models ON system = id WHERE name = ?"
        with self._reading():
            if (row := self._db.execute(query, (name,)).fetchone()) is None:
                raise Refusal(404, f"there is no system {name!r:.140}. PUT its model first.")
        return Definition(SystemRef(row[0], name), row[1], row[2].encode())

    @contextlib.contextmanager
    def snapshot(self, system: System) -> Iterator[Snapshot]:
        with self._reading():
            yield Snapshot(self._db, system, self._version())

    def checkpoints(self, snapshot: Snapshot) -> Checkpoints:
        return Checkpoints(self._checkpoints, snapshot.base.identity, snapshot.system.fused_space)

    def create(self, name: str, method: str, model: bytes) -> bool:
        """False if the name is taken."""
        with self._writing():
            if self._db.execute("SELECT 1 FROM systems WHERE name = ?", (name,)).fetchone():
                return False
            if self._db.execute("SELECT count(*) FROM systems").fetchone()[0] >= limits.SYSTEMS:
                raise Refusal(422, f"the service has its limit of {limits.SYSTEMS} systems. Delete one first.")
            row = (name, secrets.token_hex(16), method)
            added = self._db.execute("INSERT INTO systems (name, identity, method) VALUES (?, ?, ?)", row)
            self._db.execute("INSERT INTO models VALUES (?, ?)", (added.lastrowid, model.decode()))
        return True

    def delete(self, ref: SystemRef) -> None:
        with self._writing():
            identities = self._db.execute("SELECT identity FROM systems WHERE id = ?", (ref.id,)).fetchall()
            self._db.execute("DELETE FROM blocks WHERE system = ?", (ref.id,))
            self._db.execute("DELETE FROM models WHERE system = ?", (ref.id,))
            self._db.execute("DELETE FROM systems WHERE id = ?", (ref.id,))
        for (identity,) in identities:
            self._checkpoints.forget(identity)

    def commit(self, batches: Sequence[tuple[System, ReducedBatch]]) -> list[Receipt | Refusal]:
        """Each batch is taken whole or not at all, and all of them share one sync."""
        outcomes: list[Receipt | Refusal] = []
        with self._writing():
            for system, batch in batches:
                self._db.execute("SAVEPOINT batch")
                try:
                    outcomes.append(Merger(self._db).add(system, batch))
                except Refusal as refusal:
                    self._db.execute("ROLLBACK TO batch")
                    outcomes.append(as_refusal(refusal))
                self._db.execute("RELEASE batch")
        return outcomes

    def forget_before(self, ref: SystemRef, step: int, version: int, loglik: float, state: bytes) -> None:
        """Replace the rows before `step` by their outcome, unless one has changed since `version`."""
        with self._writing():
            changed = "SELECT 1 FROM blocks INDEXED BY blocks_by_age WHERE system = ? AND id > ? AND first < ?"
            if self._db.execute(changed, (ref.id, version, step)).fetchone():
                return
            base = (step, loglik, state, ref.id)
            self._db.execute("UPDATE systems SET kept_from = ?, base_loglik = ?, base_state = ? WHERE id = ?", base)
            self._db.execute(  # a source's last block stays, because it holds that source's newest step
                """DELETE FROM blocks WHERE system = :id AND last < :step AND (newest IS NULL OR EXISTS (
                       SELECT 1 FROM blocks AS later WHERE later.system = :id AND later.source = blocks.source
                       AND later.last > blocks.last AND later.newest IS NOT NULL))""",
                {"id": ref.id, "step": step},
            )

    def _reading(self) -> contextlib.AbstractContextManager[None]:
        return self._transaction("BEGIN", "the store cannot be read")

    def _writing(self) -> contextlib.AbstractContextManager[None]:
        return self._transaction("BEGIN IMMEDIATE", "nothing was stored, because the store cannot be written")

    @contextlib.contextmanager
    def _transaction(self, begin: str, failure: str) -> Iterator[None]:
        try:
            self._db.execute(begin)
            yield
            self._db.execute("COMMIT")
        except sqlite3.Error as error:
            raise Refusal(503, f"{failure}: {error}") from None
        finally:
            if self._db.in_transaction:
                self._db.rollback()

    def _version(self) -> int:
        """The id of the latest block ever written."""
        row = self._db.execute("SELECT seq FROM sqlite_sequence WHERE name = 'blocks'").fetchone()
        return row[0] if row else 0
