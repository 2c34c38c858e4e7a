"""A snapshot sees whole batches only, and never holds up the writer."""

import contextlib
import sqlite3
from typing import NamedTuple

from central.store.database import BLOCK_COLUMNS
from shared.blocks import INPUTS, PackedBlock
from shared.messages import Refusal
from shared.system import System

# A block costs about as much to fetch as this weight of rows does to fuse.
BLOCK_WEIGHT = 200
SOURCES = (
    "WITH RECURSIVE sources(source) AS (SELECT :lowest UNION ALL SELECT source + 1 FROM sources WHERE source < :top)"
)


class Base(NamedTuple):
    """What stands in for the rows that --retain has dropped."""

    identity: str  # random, so that checkpoints from another store are never taken for this system's
    kept_from: int
    loglik: float
    state: bytes | None


class Snapshot:
    """One system at one moment."""

    def __init__(self, db: sqlite3.Connection, system: System, version: int) -> None:
        self._db, self.system, self.version, self._id = db, system, version, system.ref.id
        query = "SELECT identity, kept_from, base_loglik, base_state FROM systems WHERE id = ?"
        if (row := db.execute(query, (self._id,)).fetchone()) is None:
            raise Refusal(404, f"the system {system.ref.name!r} has been deleted")
        self.base = Base(*row)
        clusters = len(system.space.clusters)
        newest = db.execute(
            f"""{SOURCES} SELECT (SELECT newest FROM blocks WHERE system = :id AND source = sources.source
                                  AND newest IS NOT NULL ORDER BY last DESC LIMIT 1) FROM sources""",
            {"id": self._id, "lowest": 0, "top": clusters - 1},
        )
        self.newest_by_cluster: list[int | None] = [row[0] for row in newest][:clusters]
        heard = [step for step in self.newest_by_cluster if step is not None]
        self.newest = max(heard, default=None)
        self.watermark = min(heard) if heard and len(heard) == clusters else None
        self.end = max(self.base.kept_from, 0 if self.newest is None else self.newest + 1)

    def changes_since(self, version: int, before: int) -> list[tuple[int, int]]:
        """The first and last step of each newer block that begins before the step `before`."""
        query = "SELECT first, last FROM blocks INDEXED BY blocks_by_age WHERE system = ? AND id > ? AND first < ?"
        return self._db.execute(query, (self._id, version, before)).fetchall()

    def reach(self, start: int, limit: int, budget: int) -> tuple[int, int]:
        """How far from `start` the rows go before they weigh `budget`, and what they weigh up to there."""
        query = "SELECT last, rows FROM blocks WHERE system = ? AND last >= ? AND last < ? ORDER BY last"
        weight, row_weight = 0, self.system.row_weight
        with contextlib.closing(self._db.execute(query, (self._id, start, limit))) as blocks:
            for last, rows in blocks:
                weight += BLOCK_WEIGHT + rows * row_weight
                if weight >= budget:
                    return last + 1, weight
        return limit, weight

    def blocks(self, start: int, stop: int) -> list[PackedBlock]:
        """Those that end within [start, stop), and the one of each source that reaches across `stop`."""
        rows = self._db.execute(
            f"""{SOURCES} SELECT {BLOCK_COLUMNS} FROM blocks WHERE system = :id AND last >= :start AND last < :stop
                UNION ALL SELECT {BLOCK_COLUMNS} FROM blocks WHERE first < :stop AND id IN (
                    SELECT (SELECT id FROM blocks WHERE system = :id AND source = sources.source AND last >= :stop
                            ORDER BY last LIMIT 1) FROM sources)""",
            {"id": self._id, "start": start, "stop": stop} | {"lowest": INPUTS, "top": len(self.newest_by_cluster) - 1},
        )
        return sorted(map(PackedBlock._make, rows))
