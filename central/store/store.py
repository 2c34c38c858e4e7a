"""The one way to the store. No SQL, and no error of a database's, gets past this folder."""

import contextlib
import secrets
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from central.store.checkpoints import CheckpointFile, Checkpoints
from central.store.checksums import of_base, of_model
from central.store.database import Connection, Database
from central.store.definitions import definition_in, reference_in
from central.store.snapshot import Snapshot
from central.store.transactions import Transactions
from central.store.writing import Writer
from shared import limits
from shared.messages import ReducedBatch, Refusal, Stored, SystemRef
from shared.system import Definition, System

BLOCKS_AT_A_TIME = 200  # that are deleted, so that the log stays small
HEARD_SECONDS = 3600.0


class Store:
    """Any thread may read. Each change returns only once it is durable."""

    def __init__(self, database: Database, checkpoint_path: Path) -> None:
        self.database, self.transactions = database, Transactions(database)
        self._reading, self._checkpoint_path, self._opening = (
            self.transactions.reading,
            checkpoint_path,
            threading.Lock(),
        )
        self._checkpoint_file: CheckpointFile | None = None

    def size(self) -> int:
        with contextlib.suppress(Refusal), self._reading() as db:
            return self.database.size(db)
        return 0

    def listing(self, after: str, prefix: str, limit: int) -> list[tuple[SystemRef, bytes | None]]:
        """By name, each with its newest summary. A system from an earlier format has none."""
        query = """SELECT id, name, revised, identity,
                       (SELECT summary FROM revisions WHERE system = systems.id ORDER BY start DESC LIMIT 1)
                   FROM systems WHERE name > ? AND name >= ? AND name < ? ORDER BY name LIMIT ?"""
        with self._reading() as db:
            return [
                (SystemRef(*row[:4]), row[4])
                for row in db.execute(query, (after, prefix, prefix + "\U0010ffff", limit))
            ]

    def reference(self, name: str) -> SystemRef:
        with self._reading() as db:
            return reference_in(db, name)[0]

    def stamp(self, ref: SystemRef) -> tuple[int, int]:
        """It changes whenever the system does."""
        with self._reading() as db:
            if not (row := db.execute("SELECT changes, revised FROM systems WHERE id = ?", (ref.id,)).fetchone()):
                raise Refusal(404, f"the system {ref.name!r} has been deleted")
        return row[0], row[1]

    def definition(self, name: str) -> Definition:
        with self._reading() as db:
            return definition_in(db, name)

    @contextlib.contextmanager
    def snapshot(self, system: System, pause: Callable[[], None] = lambda: None) -> Iterator[Snapshot]:
        self._checkpoints()
        with self._reading() as db:
            yield Snapshot(db, system, pause)

    def checkpoints(self, snapshot: Snapshot, anew: bool = False) -> Checkpoints:
        if anew:
            self._checkpoints().forget(snapshot.system.ref.identity)
        return Checkpoints(self._checkpoints(), snapshot.system)

    def create(self, name: str, method: str, model: bytes, summary: bytes) -> bool:
        """False if the name is taken."""
        with self._reading() as db:
            if db.execute("SELECT 1 FROM systems WHERE name = ?", (name,)).fetchone():
                return False
        with self._writing(len(model)) as db:
            insert = "INSERT INTO systems (name, identity, method) VALUES (?, ?, ?) ON CONFLICT (name) DO NOTHING"
            if not db.execute(insert, (name, secrets.token_hex(16), method)).rowcount:
                return False
            own = reference_in(db, name)[0].id
            if own > limits.SYSTEMS and db.execute("SELECT count(*) FROM systems").fetchone()[0] > limits.SYSTEMS:
                raise Refusal(422, f"the service has its limit of {limits.SYSTEMS} systems. Delete one first.")
            db.execute("UPDATE systems SET checksum = ? WHERE id = ?", (of_base(own, 0, 0.0, None), own))
            _add_model(db, own, 0, model, summary)
        return True

    def revise(self, system: System, model: bytes, choose: Callable[[Snapshot], tuple[int, bytes]]) -> int:
        """`choose` gives the start and the summary. No batch comes between that choice and the revision."""
        with self._writing(len(model)) as db:
            self._lock(db, system.ref)
            start, summary = choose(Snapshot(db, system))
            _add_model(db, system.ref.id, start, model, summary)
            db.execute("UPDATE systems SET revised = revised + 1 WHERE id = ?", (system.ref.id,))
        return start

    def delete(self, ref: SystemRef) -> None:
        """It needs next to no room, since the rows go afterwards, a few at a time."""
        with self._writing(None) as db:
            db.execute("DELETE FROM systems WHERE id = ?", (ref.id,))
            for table in ("revisions", "heard")[: 1 + self.database.is_shared]:
                db.execute(f"DELETE FROM {table} WHERE system = ?", (ref.id,))
        self._checkpoints().forget(ref.identity)

    def orphans(self) -> list[int]:
        """The deleted systems that still have rows."""
        query = """WITH RECURSIVE owners(id) AS (
                       SELECT min(system) FROM blocks UNION ALL
                       SELECT (SELECT min(system) FROM blocks WHERE system > owners.id) FROM owners WHERE id > 0)
                   SELECT id FROM owners WHERE id > 0 AND NOT EXISTS (SELECT 1 FROM systems WHERE id = owners.id)"""
        with self._reading() as db:
            return [row[0] for row in db.execute(query)]

    def sweep(self, orphan: int) -> bool:
        """Let go of some of its rows. False if it had none."""
        with self._writing(None) as db:
            some = "SELECT id FROM blocks WHERE system = ? LIMIT ?"
            return db.execute(f"DELETE FROM blocks WHERE id IN ({some})", (orphan, BLOCKS_AT_A_TIME)).rowcount > 0

    def commit(self, batches: Sequence[tuple[System, ReducedBatch]]) -> list[Stored | Refusal]:
        """All of them share one sync."""
        with self._writing(sum(batch.size for _, batch in batches)) as db:
            return Writer(db, self.database.for_update, batches).outcomes()

    def forget_before(self, ref: SystemRef, step: int, version: int, loglik: float, state: bytes) -> None:
        """Replace the rows before `step` by their outcome, unless one has changed since `version`."""
        with self._writing(None) as db:
            self._lock(db, ref)
            changed = "SELECT 1 FROM blocks INDEXED BY blocks_by_age WHERE system = ? AND change > ? AND first < ?"
            if db.execute(f"{changed} LIMIT 1", (ref.id, version, step)).fetchone():
                return
            base = (step, loglik, state, of_base(ref.id, step, loglik, state), ref.id, ref.revised, step)
            update = "UPDATE systems SET kept_from = ?, base_loglik = ?, base_state = ?, checksum = ?"
            if not db.execute(f"{update} WHERE id = ? AND revised = ? AND kept_from < ?", base).rowcount:
                return
            db.execute(  # a source's last block stays, because it holds that source's newest step
                """DELETE FROM blocks WHERE system = :id AND last < :step AND (newest IS NULL OR EXISTS (
                       SELECT 1 FROM blocks AS later WHERE later.system = :id AND later.source = blocks.source
                       AND later.last > blocks.last AND later.newest IS NOT NULL))""",
                {"id": ref.id, "step": step},
            )

    def tell(self, server: str, heard: Sequence[tuple[SystemRef, bytes]]) -> None:
        """What this server has heard from some systems' clusters, for the others."""
        with self._writing(None) as db:
            now = time.time()
            gone = "DELETE FROM heard WHERE system = ? AND (server = ? OR at < ?)"
            db.executemany(gone, [(ref.id, server, now - HEARD_SECONDS) for ref, _ in sorted(heard)])
            db.executemany("INSERT INTO heard VALUES (?, ?, ?, ?)", [(ref.id, server, now, own) for ref, own in heard])

    def told(self, server: str, ref: SystemRef) -> list[bytes]:
        with self._reading() as db:
            return [
                row[0]
                for row in db.execute("SELECT clusters FROM heard WHERE system = ? AND server != ?", (ref.id, server))
            ]

    def _lock(self, db: Connection, ref: SystemRef) -> None:
        db.execute(f"SELECT 1 FROM systems WHERE id = ?{self.database.for_update}", (ref.id,))

    def _writing(self, size: int | None) -> contextlib.AbstractContextManager[Connection]:
        self._checkpoints()  # before any change, while it still shows whether the store is an older one
        return self.transactions.writing(size)

    def _checkpoints(self) -> CheckpointFile:
        if self._checkpoint_file is None:
            with self._opening, self._reading() as db:
                versions = dict(db.execute("SELECT identity, changes FROM systems").fetchall())
                self._checkpoint_file = self._checkpoint_file or CheckpointFile(self._checkpoint_path, versions)
        return self._checkpoint_file


def _add_model(db: Connection, system: int, start: int, model: bytes, summary: bytes) -> None:
    db.execute(
        "INSERT INTO revisions VALUES (?, ?, ?, ?, ?)", (system, start, model, of_model(system, start, model), summary)
    )
