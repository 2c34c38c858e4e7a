"""A batch's rows fitted in among the stored ones, within a transaction."""

import sqlite3
from collections.abc import Iterable, Iterator

import numpy as np

from central.store.database import BLOCK_COLUMNS
from lainiotis.arrays import Indices
from lainiotis.data.batches import Receipt
from shared.blocks import DYNAMICS_SOURCES, WITHDRAWN, Block, PackedBlock
from shared.messages import ReducedBatch, Refusal
from shared.system import System


class Merger:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def add(self, system: System, batch: ReducedBatch) -> Receipt:
        found = self._db.execute("SELECT kept_from FROM systems WHERE id = ?", (system.ref.id,)).fetchone()
        if found is None:
            raise Refusal(404, f"the system {system.ref.name!r} has been deleted")
        appended, fresh, repeated = [], [], []
        for block in batch.blocks:
            if block.first < found[0]:
                raise Refusal(
                    409, f"step {block.first} is too old: --retain has kept only the steps from {found[0]} on"
                )
            if not batch.replace and self._old_block_from(system, block.source, block.first, block.last) is None:
                self._insert(system, [block])
                appended.append(block)
            else:
                for new_steps, old_steps in self._merge(system, block, batch.replace):
                    fresh.append(new_steps)
                    repeated.append(old_steps)
        if not fresh:
            return Receipt(batch.rows, 0)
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
        step = steps[at] - (source in DYNAMICS_SOURCES.values())
        fault = "was taken back" if was_withdrawn[at] else "is already stored with other values"
        raise Refusal(409, f"{system.source_name(source)}: step {step} {fault}. Add ?replace=true to overwrite it.")
    return new.take(~repeats & (exists | ~withdraws)), steps[repeats]
