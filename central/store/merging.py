"""A batch's rows fitted in among the stored ones, within a transaction."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from central.store.checksums import checked, is_sound, of_block
from central.store.database import BLOCK_COLUMNS, Connection
from lainiotis.arrays import Indices
from lainiotis.data.batches import Receipt
from shared.blocks import WITHDRAWN, Block, PackedBlock
from shared.messages import ROUNDED, ReducedBatch, Refusal
from shared.system import System


class Merger:
    """For one system, whose count of changes is `change` once these are in."""

    def __init__(self, db: Connection, system: System, change: int) -> None:
        self._db, self._system, self._change = db, system, change

    def add(self, batch: ReducedBatch) -> Receipt:
        system, appended, fresh, repeated = self._system, [], [], []
        for source in {block.source for block in batch.blocks} if batch.replace else ():
            own = [block for block in batch.blocks if block.source == source]
            fresh += self._clear_damage(source, own[0].first, own[-1].last)
        for block in batch.blocks:
            if not batch.replace and self._old_row_from(block.source, block.first, block.last) is None:
                self._insert([block])
                appended.append(block)
            else:
                for new_steps, old_steps in self._merge(block, batch.replace):
                    fresh.append(new_steps)
                    repeated.append(old_steps)
        if not fresh:
            return Receipt(batch.rows, 0)
        fresh += [Block.unpacked([block], system.shape(block.source)).records["step"] for block in appended]
        accepted = np.unique(np.concatenate(fresh))
        return Receipt(len(accepted), len(np.setdiff1d(np.concatenate(repeated), accepted)))

    def _clear_damage(self, source: int, first: int, last: int) -> list[Indices]:
        """These steps of any damaged block become empty, and the rest of it stays damaged. Gives those that changed."""
        cleared, step, shape = [], first, self._system.shape(source)
        while step <= last and (row := self._old_row_from(source, step, last)):
            old_id, _, start, end, *_ = row
            step = end + 1
            if is_sound(self._system.ref.id, row[1:]):
                continue
            self._db.execute("DELETE FROM blocks WHERE id = ?", (old_id,))
            for low, high in ((start, first - 1), (last + 1, end)):
                if low <= high:
                    self._insert([PackedBlock(source, low, high, high, 0, b"", b"")], are_damaged=True)
            steps = np.unique([max(start, first), min(end, last)])  # withdrawals there make the checkpoints stale
            nothing = np.zeros((len(steps), shape.values)), np.zeros((0, shape.table))
            self._insert(Block.of(steps, 0 * steps, np.full(len(steps), WITHDRAWN), *nothing).packed(source, 2))
            cleared.append(steps)
        return cleared

    def _merge(self, packed: PackedBlock, replace: bool) -> Iterator[tuple[Indices, Indices]]:
        """Fit rows in among the stored ones, an old block at a time. Yields the steps that are new, and repeated."""
        system, source, shape = self._system, packed.source, self._system.shape(packed.source)
        rest = Block.unpacked([packed], shape)
        while len(steps := rest.records["step"]):
            row = self._old_row_from(source, int(steps[0]), packed.last)
            old_id, old = (row[0], checked(system, row[1:])) if row else (0, None)
            is_inside = old is not None and old.first <= steps[0]
            count = len(steps) if old is None else np.searchsorted(steps, old.last + 1 if is_inside else old.first)
            held = Block.unpacked([old] if old and is_inside else [], shape)
            new, rest = rest.take(slice(count)), rest.take(slice(count, None))
            changes, repeated = _compare(system, source, held, new, replace)
            if len(changes.records):
                if is_inside:
                    self._db.execute("DELETE FROM blocks WHERE id = ?", (old_id,))
                both = held.take(~np.isin(held.records["step"], changes.records["step"])).followed_by(changes)
                self._insert(both.take(np.argsort(both.records["step"])).packed(source, system.block_rows))
            yield changes.records["step"], repeated

    def _old_row_from(self, source: int, first: int, last: int) -> Any:
        """The id and the columns of the earliest block that overlaps the steps from `first` to `last`."""
        return self._db.execute(
            f"""SELECT id, {BLOCK_COLUMNS} FROM blocks WHERE first <= ? AND id = (
                    SELECT id FROM blocks WHERE system = ? AND source = ? AND last >= ? ORDER BY last LIMIT 1)""",
            (last, self._system.ref.id, source, first),
        ).fetchone()

    def _insert(self, blocks: Iterable[PackedBlock], are_damaged: bool = False) -> None:
        rows = [block_row(self._system.ref.id, self._change, block) for block in blocks]
        insert_rows(self._db, [(*row[:-1], None) for row in rows] if are_damaged else rows)


def block_row(system: int, change: int, block: PackedBlock) -> tuple[Any, ...]:
    return (system, change, *block, of_block(system, block))


def insert_rows(db: Connection, rows: Sequence[Any]) -> None:
    if rows:
        db.executemany(f"INSERT INTO blocks (system, change, {BLOCK_COLUMNS}) VALUES ({', '.join('?' * 10)})", rows)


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
        step = system.steps_as_sent(source, steps[at], steps[at])[0]
        hint = f" {ROUNDED}" if system.space.clock and source >= 0 and not was_withdrawn[at] else ""
        fault = "was taken back" if was_withdrawn[at] else "is already stored with other values"
        raise Refusal(
            409, f"{system.source_name(source)}: step {step} {fault}. Add ?replace=true to overwrite it.{hint}"
        )
    return new.take(~repeats & (exists | ~withdraws)), steps[repeats]
