"""A snapshot sees whole batches only, and never holds up the writer."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from central.store.checksums import Damage, checked, is_sound, of_base
from central.store.database import BLOCK_COLUMNS, Connection, Cursor
from central.store.wrong_clocks import UNKNOWN, Aside, Today, aside_after
from lainiotis.arrays import Indices
from lainiotis.statespace.clock import LAST_STEP
from lainiotis.statespace.jumps import NO_ROWS
from shared.blocks import INPUTS, WITHDRAWN, Block, PackedBlock
from shared.messages import Outdated, Refusal
from shared.system import System

# A block costs about as much to fetch as this weight of rows does to fuse.
BLOCK_WEIGHT = 200
SOURCES = (
    "WITH RECURSIVE sources(source) AS (SELECT CAST(:lowest AS INTEGER) "
    "UNION ALL SELECT source + 1 FROM sources WHERE source < :top)"
)
OF_SOURCE = "FROM blocks WHERE system = :id AND source = sources.source"
LAST_STANDING = "newest IS NOT NULL ORDER BY last DESC LIMIT 1"


class Base(NamedTuple):
    """What stands in for the rows that --retain has dropped."""

    kept_from: int
    loglik: float
    state: bytes | None


class Snapshot:
    """One system at one moment. `pause` is called before each stretch of work, and may raise to end it."""

    def __init__(self, db: Connection, system: System, pause: Callable[[], None] = lambda: None) -> None:
        self._db, self.system, self._id, self._pause = db, system, system.ref.id, pause
        query = """SELECT kept_from, base_loglik, base_state, checksum, changes, revised, aside_from, aside_to
                   FROM systems WHERE id = ? AND identity = ?"""
        if (row := db.execute(query, (self._id, system.ref.identity)).fetchone()) is None:
            raise Refusal(404, f"the system {system.ref.name!r} has been deleted")
        self.base, (checksum, self.version, revised, first, last) = Base(*row[:3]), row[3:]
        if revised != system.ref.revised:
            raise Outdated(system.ref)
        if checksum != of_base(self._id, *self.base):
            raise Damage(
                f"the system {system.ref.name!r}: what stands in for its dropped rows is damaged. Restore a backup."
            )
        self.aside = None if first in (None, UNKNOWN) else Aside(first, last)
        if first == UNKNOWN and system.space.clock:
            self.aside = aside_after(self, 0, LAST_STEP, Today.of(system.space.clock))

    @cached_property
    def boundary(self) -> int | None:
        """Rows from this step on are from a wrong clock, and do not count as the newest."""
        clock = self.system.space.clock
        return self.aside.boundary(Today.of(clock)) if self.aside and clock else None

    def count_all(self) -> None:
        """For a query that asks for such rows by their steps."""
        self.boundary = None
        for name in ("_newest_by_source", "newest_by_cluster", "newest", "end"):
            vars(self).pop(name, None)

    @cached_property
    def last_by_source(self) -> list[int | None]:
        query = f"{SOURCES} SELECT (SELECT newest {OF_SOURCE} AND {LAST_STANDING}) FROM sources"
        return [row[0] for row in self._by_source(query)][: len(self.system.cluster_names)]

    @property
    def newest_of_all(self) -> int | None:
        return _latest(self.last_by_source)

    @cached_property
    def _newest_by_source(self) -> list[int | None]:
        end = LAST_STEP + 1 if self.boundary is None else self.boundary
        return [
            last if last is None or last < end else self._before(k, end) for k, last in enumerate(self.last_by_source)
        ]

    @cached_property
    def newest_by_cluster(self) -> list[int | None]:
        """For the newest model's clusters."""
        return [_latest(self._newest_by_source[k] for k in sources) for sources in self.system.lineages]

    @cached_property
    def newest(self) -> int | None:
        return _latest(self._newest_by_source)

    @property
    def watermark(self) -> int | None:
        heard = [step for step in self.newest_by_cluster if step is not None]
        return min(heard) if heard and len(heard) == len(self.newest_by_cluster) else None

    @cached_property
    def end(self) -> int:
        return max(self.base.kept_from, 0 if self.newest is None else self.newest + 1)

    def rows_aside(self, sources: Iterable[int]) -> int:
        if (start := self.boundary) is None:
            return 0
        query = f"SELECT {BLOCK_COLUMNS} FROM blocks WHERE system = ? AND source = ? AND last >= ?"
        rows = (row for source in sources for row in self._db.execute(query, (self._id, source, start)))
        return sum(int(np.count_nonzero(self._standing(row) >= start)) for row in rows)

    def step_before(self, step: int) -> int | None:
        """The last with a reading."""
        return _latest(
            last if last is None or last < step else self._before(k, step) for k, last in enumerate(self.last_by_source)
        )

    def step_from(self, step: int) -> int | None:
        """The first with a reading."""
        query = f"""{SOURCES} SELECT {BLOCK_COLUMNS} FROM blocks WHERE id IN (SELECT (
                        SELECT id {OF_SOURCE} AND last >= :step AND newest >= :step ORDER BY last LIMIT 1
                    ) FROM sources)"""
        steps = np.concatenate([NO_ROWS, *map(self._standing, self._by_source(query, step=step))])
        return int(steps[steps >= step].min()) if len(steps) else None

    def steps_between(self, start: int, stop: int) -> Indices:
        steps = np.concatenate([NO_ROWS, *(self._standing(row) for row in self._rows(start, stop) if row[0] >= 0)])
        return np.unique(steps[(steps >= start) & (steps < stop)])

    def last_of(self, source: int) -> int | None:
        query = f"SELECT newest FROM blocks WHERE system = ? AND source = ? AND {LAST_STANDING}"
        return _latest(row[0] for row in self._db.execute(query, (self._id, source)))

    def changes_since(self, version: int, before: int) -> list[tuple[int, int]]:
        """The first and last step of each newer block that begins before the step `before`."""
        query = "SELECT first, last FROM blocks INDEXED BY blocks_by_age WHERE system = ? AND change > ? AND first < ?"
        return self._db.execute(query, (self._id, version, before)).fetchall()

    def reach(self, start: int, limit: int, budget: int) -> tuple[int, int]:
        """How far from `start` the rows go before they weigh `budget`, and what they weigh up to there."""
        query = "SELECT last, rows FROM blocks WHERE system = ? AND last >= ? AND last < ? ORDER BY last LIMIT ?"
        for most in (64, budget // BLOCK_WEIGHT + 1):  # a few large blocks, or many small ones
            blocks, weight = self._db.execute(query, (self._id, start, limit, most)).fetchall(), 0
            for last, rows in blocks:
                weight += BLOCK_WEIGHT + rows * self.system.row_weight
                if weight >= budget:
                    return last + 1, weight
            if len(blocks) < most:
                break
        return limit, weight

    def blocks(self, start: int, stop: int) -> list[PackedBlock]:
        self._pause()
        return sorted(checked(self.system, row) for row in self._rows(start, stop))

    def _rows(self, start: int, stop: int) -> Cursor:
        """The blocks that end within [start, stop), and the one of each source that reaches across `stop`."""
        query = f"""{SOURCES} SELECT {BLOCK_COLUMNS} FROM blocks WHERE system = :id AND last >= :start AND last < :stop
                    UNION ALL SELECT {BLOCK_COLUMNS} FROM blocks WHERE first < :stop AND id IN (
                        SELECT (SELECT id {OF_SOURCE} AND last >= :stop ORDER BY last LIMIT 1) FROM sources)"""
        return self._by_source(query, lowest=INPUTS, start=start, stop=stop)

    def _by_source(self, query: str, **values: int) -> Cursor:
        return self._db.execute(
            query, {"id": self._id, "lowest": 0, "top": len(self.system.cluster_names) - 1} | values
        )

    def _before(self, source: int, step: int) -> int | None:
        own = "FROM blocks WHERE system = ? AND source = ? AND newest IS NOT NULL"
        values = self._id, source, step
        for row in self._db.execute(f"SELECT {BLOCK_COLUMNS} {own} AND last >= ? ORDER BY last LIMIT 1", values):
            if row[1] < step and (steps := self._standing(row))[0] < step:
                return int(steps[steps < step][-1])
        return _latest(
            row[0] for row in self._db.execute(f"SELECT newest {own} AND last < ? ORDER BY last DESC LIMIT 1", values)
        )

    def _standing(self, row: Sequence[Any]) -> Indices:
        """The steps of a block's rows that are not withdrawn. Of a damaged one, only its ends are known."""
        if not is_sound(self._id, row):
            return np.array(row[1:3])
        records = Block.unpacked([PackedBlock(*row[:-1])], self.system.shape(row[0])).records
        return np.asarray(records["step"][records["entry"] != WITHDRAWN])


def _latest(steps: Iterable[int | None]) -> int | None:
    return max((step for step in steps if step is not None), default=None)
