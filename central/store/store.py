"""The one way to the store. No SQL, and no error of SQLite's, gets past this folder."""

import contextlib
import logging
import secrets
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from central.store import room
from central.store.checkpoints import CheckpointFile, Checkpoints
from central.store.checksums import Damage, of_base, of_model
from central.store.database import FILE_NAME, connect
from central.store.merging import Merger
from central.store.snapshot import Snapshot
from central.store.wrong_clocks import Today, aside_after
from shared import limits
from shared.blocks import WITHDRAWN, Block
from shared.messages import Outdated, ReducedBatch, Refusal, Stored, SystemRef, as_refusal
from shared.system import Definition, System

BLOCKS_AT_A_TIME = 200  # that are deleted, so that the log stays small
log = logging.getLogger(__name__)


class Store:
    """Any thread may read. One thread makes the changes, and each returns only once it is synced.

    It opens its files when they are first needed, so it outlives a time in which they cannot be.
    """

    def __init__(self, folder: Path, mode: str = "rw") -> None:
        self._folder, self._mode, self._threads, self._opening = folder, mode, threading.local(), threading.Lock()
        self._checkpoint_file: CheckpointFile | None = None
        self.trouble: str | None = None  # why the last change failed, until one succeeds
        self._refused_bytes = 0

    @property
    def _db(self) -> sqlite3.Connection:
        if not hasattr(self._threads, "db"):
            self._threads.db = connect(self._folder, self._mode)
        connection: sqlite3.Connection = self._threads.db
        return connection

    def size(self) -> int:
        total = 0
        for path in self._folder.glob("*.sqlite*"):
            with contextlib.suppress(OSError):
                total += path.stat().st_size
        return total

    def systems(self) -> list[SystemRef]:
        with self._reading():
            return [SystemRef(*row) for row in self._db.execute("SELECT id, name, revised FROM systems ORDER BY name")]

    def reference(self, name: str) -> SystemRef:
        with self._reading():
            return self._reference(name)[0]

    def stamp(self, ref: SystemRef) -> tuple[int, int]:
        """It changes whenever the system does."""
        with self._reading():
            if not (row := self._db.execute("SELECT changes, revised FROM systems WHERE id = ?", (ref.id,)).fetchone()):
                raise Refusal(404, f"the system {ref.name!r} has been deleted")
        return row[0], row[1]

    def definition(self, name: str) -> Definition:
        query = "SELECT start, CAST(model AS BLOB), checksum FROM revisions WHERE system = ? ORDER BY start"
        with self._reading():
            ref, method = self._reference(name)
            rows = self._db.execute(query, (ref.id,)).fetchall()
        if len(rows) != ref.revised + 1 or any(of_model(ref.id, *row[:2]) != row[2] for row in rows):
            raise Damage(f"the system {name!r}: its stored model is damaged. Restore a backup, or delete it.")
        return Definition(ref, method, [row[:2] for row in rows])

    @contextlib.contextmanager
    def snapshot(self, system: System, pause: Callable[[], None] = lambda: None) -> Iterator[Snapshot]:
        with self._reading():
            yield Snapshot(self._db, system, pause)

    def checkpoints(self, snapshot: Snapshot, anew: bool = False) -> Checkpoints:
        if anew:
            self._checkpoints().forget(snapshot.base.identity)
        return Checkpoints(self._checkpoints(), snapshot.base.identity, snapshot.system)

    def create(self, name: str, method: str, model: bytes) -> bool:
        """False if the name is taken."""
        with self._reading():
            if self._db.execute("SELECT 1 FROM systems WHERE name = ?", (name,)).fetchone():
                return False
        with self._writing(len(model)):
            if self._db.execute("SELECT count(*) FROM systems").fetchone()[0] >= limits.SYSTEMS:
                raise Refusal(422, f"the service has its limit of {limits.SYSTEMS} systems. Delete one first.")
            row = (name, secrets.token_hex(16), method)
            own = self._db.execute("INSERT INTO systems (name, identity, method) VALUES (?, ?, ?)", row).lastrowid or 0
            self._db.execute("UPDATE systems SET checksum = ? WHERE id = ?", (of_base(own, 0, 0.0, None), own))
            self._add_model(own, 0, model)
        return True

    def revise(self, system: System, model: bytes, choose_start: Callable[[Snapshot], int]) -> int:
        """No batch comes between the choice and the revision."""
        with self._writing(len(model)):
            self._add_model(system.ref.id, start := choose_start(Snapshot(self._db, system)), model)
            self._db.execute("UPDATE systems SET revised = revised + 1 WHERE id = ?", (system.ref.id,))
        return start

    def delete(self, ref: SystemRef) -> None:
        """It needs next to no room, since the rows go afterwards, a few at a time."""
        with contextlib.suppress(OSError):
            room.spend_reserve(self._folder)
        with self._writing(None):
            identities = self._db.execute("SELECT identity FROM systems WHERE id = ?", (ref.id,)).fetchall()
            self._db.execute("DELETE FROM revisions WHERE system = ?", (ref.id,))
            self._db.execute("DELETE FROM systems WHERE id = ?", (ref.id,))
        for (identity,) in identities:
            self._checkpoints().forget(identity)

    def sweep(self) -> bool:
        """Let go of some rows of deleted systems. False if none are left."""
        query = """WITH RECURSIVE owners(id) AS (
                       SELECT min(system) FROM blocks UNION ALL
                       SELECT (SELECT min(system) FROM blocks WHERE system > owners.id) FROM owners WHERE id > 0)
                   SELECT id FROM owners WHERE id IS NOT NULL AND id NOT IN (SELECT id FROM systems) LIMIT 1"""
        with self._reading():
            if (gone := self._db.execute(query).fetchone()) is None:
                return False
        with self._writing(None):
            some = "SELECT id FROM blocks WHERE system = ? LIMIT ?"
            self._db.execute(f"DELETE FROM blocks WHERE id IN ({some})", (*gone, BLOCKS_AT_A_TIME))
        return True

    def probe(self) -> None:
        """Find out whether changes can be made, and set `trouble`."""
        with contextlib.suppress(Refusal), self._writing(min(self._refused_bytes, 2**20)):
            self._db.execute(f"PRAGMA user_version = {self._db.execute('PRAGMA user_version').fetchone()[0]}")
        room.keep_reserve(self._folder)

    def commit(self, batches: Sequence[tuple[System, ReducedBatch]]) -> list[Stored | Refusal]:
        """Each batch is taken whole or not at all, and all of them share one sync."""
        outcomes: list[Stored | Refusal] = []
        with self._writing(sum(batch.size for _, batch in batches)):
            mergers: dict[SystemRef, Merger] = {}
            for system, batch in batches:
                try:
                    merger = mergers[system.ref] = mergers.get(system.ref) or self._merger(system)
                    with self._savepoint():
                        outcomes.append(Stored(*merger.add(batch), self._set_aside(system, batch)))
                except Refusal as refusal:
                    outcomes.append(as_refusal(refusal))
        return outcomes

    def forget_before(self, ref: SystemRef, step: int, version: int, loglik: float, state: bytes) -> None:
        """Replace the rows before `step` by their outcome, unless one has changed since `version`."""
        with self._writing(None):
            changed = "SELECT 1 FROM blocks INDEXED BY blocks_by_age WHERE system = ? AND change > ? AND first < ?"
            if self._db.execute(changed, (ref.id, version, step)).fetchone():
                return
            base = (step, loglik, state, of_base(ref.id, step, loglik, state), ref.id, ref.revised)
            update = "UPDATE systems SET kept_from = ?, base_loglik = ?, base_state = ?, checksum = ?"
            if not self._db.execute(f"{update} WHERE id = ? AND revised = ?", base).rowcount:
                return
            self._db.execute(  # a source's last block stays, because it holds that source's newest step
                """DELETE FROM blocks WHERE system = :id AND last < :step AND (newest IS NULL OR EXISTS (
                       SELECT 1 FROM blocks AS later WHERE later.system = :id AND later.source = blocks.source
                       AND later.last > blocks.last AND later.newest IS NOT NULL))""",
                {"id": ref.id, "step": step},
            )

    def _reference(self, name: str) -> tuple[SystemRef, str]:
        if not (row := self._db.execute("SELECT id, revised, method FROM systems WHERE name = ?", (name,)).fetchone()):
            raise Refusal(404, f"there is no system {name!r:.140}. PUT its model first.")
        return SystemRef(row[0], name, row[1]), row[2]

    def _add_model(self, system: int, start: int, model: bytes) -> None:
        row = (system, start, model.decode(), of_model(system, start, model))
        self._db.execute("INSERT INTO revisions VALUES (?, ?, ?, ?)", row)

    def _merger(self, system: System) -> Merger:
        self._db.execute("UPDATE systems SET changes = changes + 1 WHERE id = ?", (system.ref.id,))
        query = "SELECT kept_from, changes, revised FROM systems WHERE id = ?"
        if (row := self._db.execute(query, (system.ref.id,)).fetchone()) is None:
            raise Refusal(404, f"the system {system.ref.name!r} has been deleted")
        if row[2] != system.ref.revised:
            raise Outdated(system.ref)
        return Merger(self._db, system, *row[:2])

    def _set_aside(self, system: System, batch: ReducedBatch) -> int:
        """Note which rows now seem to be from a wrong clock, and give how many of this batch's do."""
        blocks = [block for block in batch.blocks if block.source >= 0]
        if not (clock := system.space.clock) or not blocks:
            return 0
        today, own = Today.of(clock), system.ref.id
        query = "SELECT aside_from, (SELECT max(last) FROM blocks WHERE system = ?1) FROM systems WHERE id = ?1"
        known, last = self._db.execute(query, (own,)).fetchone()
        if known is None and (last or 0) <= today.horizon:
            return 0
        snapshot = Snapshot(self._db, system)
        aside = aside_after(snapshot, min(each.first for each in blocks), max(each.last for each in blocks), today)
        self._db.execute(
            "UPDATE systems SET aside_from = ?, aside_to = ? WHERE id = ?", (*(aside or (None, None)), own)
        )
        if aside is None or (boundary := aside.boundary(today)) is None:
            return 0
        late = [Block.unpacked([each], system.shape(each.source)).records for each in blocks if each.last >= boundary]
        steps = [rows["step"][(rows["step"] >= boundary) & (rows["entry"] != WITHDRAWN)] for rows in late]
        return len(np.unique(np.concatenate(steps))) if steps else 0

    def _checkpoints(self) -> CheckpointFile:
        with self._opening:
            if self._checkpoint_file is None:
                versions = dict(self._db.execute("SELECT identity, changes FROM systems"))
                self._checkpoint_file = CheckpointFile(self._folder, versions)
            return self._checkpoint_file

    def _reading(self) -> contextlib.AbstractContextManager[None]:
        return self._transaction("BEGIN", "the store cannot be read")

    @contextlib.contextmanager
    def _writing(self, size: int | None) -> Iterator[None]:
        """`size` is the bytes that it adds, or None for a change that makes room."""
        failure = "nothing was stored, because the store cannot be written"
        try:
            with self._failing_as(failure):
                self._checkpoints()  # before any change, while it still shows whether the store is an older one
                room.check_room(self._db, self._folder, size)
            with self._transaction("BEGIN IMMEDIATE", failure):
                yield
        except Refusal as refusal:
            if refusal.status == 503:
                if refusal.detail != self.trouble:
                    log.error("%s: %s", self._folder / FILE_NAME, refusal.detail)
                self.trouble, self._refused_bytes = refusal.detail, size or 0
            raise
        if self.trouble and size is not None:
            log.warning("the store can be written again")
            self.trouble = None

    @contextlib.contextmanager
    def _transaction(self, begin: str, failure: str) -> Iterator[None]:
        with self._failing_as(failure):
            (db := self._db).execute(begin)
            try:
                yield
                db.execute("COMMIT")
            finally:
                if db.in_transaction:
                    db.rollback()

    @contextlib.contextmanager
    def _savepoint(self) -> Iterator[None]:
        self._db.execute("SAVEPOINT batch")
        try:
            yield
        except Refusal:
            self._db.execute("ROLLBACK TO batch")
            self._db.execute("RELEASE batch")
            raise
        self._db.execute("RELEASE batch")

    @staticmethod
    @contextlib.contextmanager
    def _failing_as(failure: str) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise Refusal(503, f"{failure}: {getattr(error, 'strerror', None) or error}") from None
