"""Batches into the store, in one transaction and few statements: a round trip for each would be the bottleneck."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from central.store.database import Connection
from central.store.merging import Merger, block_row, insert_rows
from central.store.snapshot import Snapshot
from central.store.wrong_clocks import Today, aside_after
from shared.blocks import WITHDRAWN, Block
from shared.messages import Outdated, ReducedBatch, Refusal, Stored, SystemRef, as_refusal
from shared.system import System


@dataclass
class Locked:
    """A system whose row this transaction holds. So its changes are counted in the order of their commits."""

    ref: SystemRef
    kept_from: int
    change: int
    has_aside: bool
    last: int  # of any source


class Writer:
    def __init__(self, db: Connection, for_update: str, batches: Sequence[tuple[System, ReducedBatch]]) -> None:
        self._db, self._batches, self._pending = db, batches, list[tuple[object, ...]]()
        ids = ", ".join(str(int(own)) for own in {system.ref.id for system, _ in batches})
        columns = "id, name, revised, identity, kept_from, changes + 1, aside_from"
        rows = db.execute(f"SELECT {columns} FROM systems WHERE id IN ({ids}) ORDER BY id{for_update}").fetchall()
        db.execute(f"UPDATE systems SET changes = changes + 1 WHERE id IN ({ids})")
        self._systems = {row[0]: Locked(SystemRef(*row[:4]), *row[4:6], row[6] is not None, -1) for row in rows}  # type: ignore[call-arg]
        self._ends = self._last_steps()

    def outcomes(self) -> list[Stored | Refusal]:
        """Each batch is taken whole or not at all."""
        found: list[Stored | Refusal] = []
        for system, batch in self._batches:
            try:
                found.append(self._add(system, batch))
            except Refusal as refusal:
                found.append(as_refusal(refusal))
        self._flush()
        return found

    def _last_steps(self) -> dict[tuple[int, int], int]:
        """Of each source that a batch is for. They are read after the locks are held."""
        wanted = {(system.ref.id, block.source) for system, batch in self._batches for block in batch.blocks}
        pairs = ", ".join(f"({int(system)}, {int(source)})" for system, source in wanted or [(0, 0)])
        own = "SELECT max(last) FROM blocks WHERE system = wanted.system"
        query = f"""WITH wanted(system, source) AS (VALUES {pairs})
                    SELECT system, source, ({own} AND source = wanted.source), ({own}) FROM wanted"""
        ends = {}
        for system, source, last, last_of_all in self._db.execute(query):
            ends[system, source] = -1 if last is None else last
            if system in self._systems and last_of_all is not None:
                self._systems[system].last = last_of_all
        return ends

    def _add(self, system: System, batch: ReducedBatch) -> Stored:
        ref = system.ref
        if (own := self._systems.get(ref.id)) is None or own.ref.identity != ref.identity:
            raise Refusal(404, f"the system {ref.name!r} has been deleted")
        if own.ref != ref:
            raise Outdated(ref)
        if (first := min((block.first for block in batch.blocks), default=own.kept_from)) < own.kept_from:
            raise Refusal(409, f"step {first} is too old: --retain has kept only the steps from {own.kept_from} on")
        last = max([own.last, *(block.last for block in batch.blocks)])
        today = Today.of(system.space.clock) if system.space.clock else None
        is_doubtful = today is not None and (own.has_aside or last > today.horizon)
        if not (batch.replace or is_doubtful) and all(
            each.first > self._ends[ref.id, each.source] for each in batch.blocks
        ):
            self._pending += [block_row(ref.id, own.change, block) for block in batch.blocks]
            stored = Stored(batch.rows, 0)
        else:
            self._flush()
            with self._savepoint():
                receipt = Merger(self._db, system, own.change).add(batch)
                stored = Stored(*receipt, self._set_aside(system, own, batch, today) if today and is_doubtful else 0)
        own.last = last
        for block in batch.blocks:
            self._ends[ref.id, block.source] = max(self._ends[ref.id, block.source], block.last)
        return stored

    def _set_aside(self, system: System, own: Locked, batch: ReducedBatch, today: Today) -> int:
        """Note which rows now seem to be from a wrong clock, and give how many of this batch's do."""
        if not (blocks := [block for block in batch.blocks if block.source >= 0]):
            return 0
        first, last = min(each.first for each in blocks), max(each.last for each in blocks)
        aside = aside_after(Snapshot(self._db, system), first, last, today)
        update = "UPDATE systems SET aside_from = ?, aside_to = ? WHERE id = ?"
        self._db.execute(update, (*(aside or (None, None)), system.ref.id))
        own.has_aside = aside is not None
        if aside is None or (boundary := aside.boundary(today)) is None:
            return 0
        late = [Block.unpacked([each], system.shape(each.source)).records for each in blocks if each.last >= boundary]
        steps = [rows["step"][(rows["step"] >= boundary) & (rows["entry"] != WITHDRAWN)] for rows in late]
        return len(np.unique(np.concatenate(steps))) if steps else 0

    def _flush(self) -> None:
        insert_rows(self._db, self._pending)
        self._pending = []

    @contextmanager
    def _savepoint(self) -> Iterator[None]:
        self._db.execute("SAVEPOINT batch")
        try:
            yield
        except Refusal:
            self._db.execute("ROLLBACK TO batch")
            self._db.execute("RELEASE batch")
            raise
        self._db.execute("RELEASE batch")
