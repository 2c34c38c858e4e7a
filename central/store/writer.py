"""Every change to the store. One thread calls these, and each returns only once its change is synced."""

import contextlib
import secrets
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from central.store.database import BLOCK_COLUMNS, connect
from lainiotis.arrays import Indices
from shared import limits
from shared.blocks import WITHDRAWN, Block, PackedBlock
from shared.messages import Parcel, Receipt, Refusal, SystemRef, as_refusal
from shared.system import System


class Writer:
    def __init__(self, folder: Path) -> None:
        self._db = connect(folder)

    def create(self, name: str, method: str, model: bytes) -> bool:
        """False if the name is taken."""
        with self._transaction():
            if self._db.execute("SELECT 1 FROM systems WHERE name = ?", (name,)).fetchone():
                return False
            if self._db.execute("SELECT count(*) FROM systems").fetchone()[0] >= limits.SYSTEMS:
                raise Refusal(422, f"the service has its limit of {limits.SYSTEMS} systems. Delete one first.")
            row = (name, secrets.token_hex(16), method)
            added = self._db.execute("INSERT INTO systems (name, identity, method) VALUES (?, ?, ?)", row)
            self._db.execute("INSERT INTO models VALUES (?, ?)", (added.lastrowid, model.decode()))
        return True

    def delete(self, ref: SystemRef) -> None:
        with self._transaction():
            self._db.execute("DELETE FROM blocks WHERE system = ?", (ref.id,))
            self._db.execute("DELETE FROM models WHERE system = ?", (ref.id,))
            self._db.execute("DELETE FROM systems WHERE id = ?", (ref.id,))

    def commit(self, parcels: Sequence[tuple[System, Parcel]]) -> list[Receipt | Refusal]:
        """Each parcel is taken whole or not at all, and all of them share one sync."""
        outcomes: list[Receipt | Refusal] = []
        with self._transaction():
            for system, parcel in parcels:
                self._db.execute("SAVEPOINT parcel")
                try:
                    outcomes.append(self._add(system, parcel))
                except Refusal as refusal:
                    self._db.execute("ROLLBACK TO parcel")
                    outcomes.append(as_refusal(refusal))
                self._db.execute("RELEASE parcel")
        return outcomes

    def forget_before(self, ref: SystemRef, step: int, version: int, loglik: float, state: bytes) -> None:
        """Replace the rows before `step` by their outcome, unless one has changed since `version`."""
        with self._transaction():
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

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            self._db.execute("BEGIN IMMEDIATE")
            yield
            self._db.execute("COMMIT")
        except sqlite3.Error as error:
            raise Refusal(503, f"nothing was stored, because the store cannot be written: {error}") from None
        finally:
            if self._db.in_transaction:
                self._db.rollback()

    def _add(self, system: System, parcel: Parcel) -> Receipt:
        found = self._db.execute("SELECT kept_from FROM systems WHERE id = ?", (system.ref.id,)).fetchone()
        if found is None:
            raise Refusal(404, f"the system {system.ref.name!r} has been deleted")
        appended, fresh, repeated = [], [], []
        for block in parcel.blocks:
            if block.first < found[0]:
                raise Refusal(
                    409, f"step {block.first} is too old: --retain has kept only the steps from {found[0]} on"
                )
            if not parcel.replace and self._old_block_from(system, block.source, block.first, block.last) is None:
                self._insert(system, [block])
                appended.append(block)
            else:
                for new_steps, old_steps in self._merge(system, block, parcel.replace):
                    fresh.append(new_steps)
                    repeated.append(old_steps)
        if not fresh:
            return Receipt(parcel.rows, 0)
        fresh += [Block.unpacked([block], system.shape(block.source)).records["step"] for block in appended]
        accepted = np.unique(np.concatenate(fresh))
        return Receipt(len(accepted), len(np.setdiff1d(np.concatenate(repeated), accepted)))

    def _merge(self, system: System, packed: PackedBlock, replace: bool) -> Iterator[tuple[Indices, Indices]]:
        """Fit rows in among the stored ones, an old block at a time. Yields the steps that are new, and repeated."""
        source, shape = packed.source, system.shape(packed.source)
        rest = Block.unpacked([packed], shape)
        while len(steps := rest.records["step"]):
            old_id, old = self._old_block_from(system, source, int(steps[0]), packed.last) or (0, None)
            is_inside = old is not None and old.first <= steps[0]
            count = len(steps) if old is None else np.searchsorted(steps, old.last + 1 if is_inside else old.first)
            held = Block.unpacked([old] if old and is_inside else [], shape)
            new, rest = rest.take(slice(count)), rest.take(slice(count, None))
            changes, repeated = _compare(system, source, held, new, replace)
            if len(changes.records):
                if is_inside:
                    self._db.execute("DELETE FROM blocks WHERE id = ?", (old_id,))
                both = held.take(~np.isin(held.records["step"], changes.records["step"])).followed_by(changes)
                self._insert(system, both.take(np.argsort(both.records["step"])).packed(source, system.block_rows))
            yield changes.records["step"], repeated

    def _old_block_from(self, system: System, source: int, first: int, last: int) -> tuple[int, PackedBlock] | None:
        """The earliest block that overlaps the steps from `first` to `last`."""
        row = self._db.execute(
            f"""SELECT id, {BLOCK_COLUMNS} FROM blocks WHERE first <= ? AND id = (
                    SELECT id FROM blocks WHERE system = ? AND source = ? AND last >= ? ORDER BY last LIMIT 1)""",
            (last, system.ref.id, source, first),
        ).fetchone()
        return None if row is None else (row[0], PackedBlock(*row[1:]))

    def _insert(self, system: System, blocks: Iterable[PackedBlock]) -> None:
        statement = f"INSERT INTO blocks (system, {BLOCK_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
        self._db.executemany(statement, [(system.ref.id, *block) for block in blocks])


def _compare(system: System, source: int, held: Block, new: Block, replace: bool) -> tuple[Block, Indices]:
    """The rows of `new` that change something, and the steps of those that are held already."""
    steps, withdraws = new.records["step"], new.records["entry"] == WITHDRAWN
    if not len(held.records):
        return new.take(~withdraws), steps[:0]
    old = held.records[np.minimum(np.searchsorted(held.records["step"], steps), len(held.records) - 1)]
    exists, was_withdrawn = old["step"] == steps, old["entry"] == WITHDRAWN
    repeats = exists & (withdraws == was_withdrawn) & (old["digest"] == new.records["digest"])
    repeats |= exists & withdraws & was_withdrawn
    if not replace and (conflicts := exists & ~repeats).any():
        at = int(conflicts.argmax())
        step = steps[at] - (source < 0)
        fault = "was taken back" if was_withdrawn[at] else "is already stored with other values"
        raise Refusal(409, f"{system.source_name(source)}: step {step} {fault}. Add ?replace=true to overwrite it.")
    return new.take(~repeats & (exists | ~withdraws)), steps[repeats]
