"""Checkpoints on disk. They follow from the store, so their file may be deleted while the service is down."""

import enum
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lainiotis.filters.spans import Span
from lainiotis.runs.state import FilterState
from lainiotis.statespace import StateSpace

FILE_NAME = "checkpoints-2.sqlite"
SCHEMA = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS versions (system TEXT PRIMARY KEY, version INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS checkpoints (
    system TEXT, start INTEGER, stop INTEGER, count INTEGER, loglik REAL, method TEXT, status INTEGER,
    state BLOB, span BLOB, PRIMARY KEY (system, stop));
CREATE INDEX IF NOT EXISTS stale ON checkpoints (system, stop) WHERE status > 0;
"""
Statement = tuple[str, Sequence[Any]]


class Status(enum.IntEnum):
    CURRENT = 0
    NEW_START = 1  # the state before it has changed
    NEW_ROWS = 2


class Checkpoint(NamedTuple):
    """The outcome of the steps in [start, stop)."""

    start: int
    stop: int
    count: int  # type: ignore[assignment]  # the steps with readings
    loglik: float
    method: str
    state: FilterState
    span: Span | None = None
    status: Status = Status.CURRENT
    weight: int = 0  # not saved


class CheckpointFile:
    def __init__(self, folder: Path, store_version: int) -> None:
        self._lock, path = threading.Lock(), folder / FILE_NAME
        try:
            self._db = _opened(path)
            self.read("PRAGMA quick_check(versions)")
        except sqlite3.Error:
            for suffix in ("", "-wal", "-shm"):
                Path(f"{path}{suffix}").unlink(missing_ok=True)
            self._db = _opened(":memory:")
        # A store that was restored from a backup is older than its checkpoints.
        for (system,) in self.read("SELECT system FROM versions WHERE version > ?", store_version):
            self.forget(system)

    def read(self, query: str, *values: Any) -> list[Any]:
        with self._lock:
            return self._db.execute(query, values).fetchall()

    def write(self, statements: Sequence[Statement]) -> None:
        """All or none. On a full disk they move to memory, so that queries still get answers."""
        with self._lock:
            try:
                _apply(self._db, statements)
            except sqlite3.OperationalError:
                in_memory = sqlite3.connect(":memory:", check_same_thread=False)
                self._db.backup(in_memory)
                self._db = in_memory
                _apply(self._db, statements)

    def forget(self, system: str) -> None:
        self.write([(f"DELETE FROM {table} WHERE system = ?", [system]) for table in ("checkpoints", "versions")])


def _opened(path: Path | str) -> sqlite3.Connection:
    connection = sqlite3.connect(path, check_same_thread=False)
    connection.executescript(SCHEMA)
    return connection


def _apply(db: sqlite3.Connection, statements: Sequence[Statement]) -> None:
    with db:
        for statement in statements:
            db.execute(*statement)


class Checkpoints:
    """One system's, which lie end to end. `version` is the last block of the store that they know of."""

    def __init__(self, file: CheckpointFile, system: str, space: StateSpace) -> None:
        self._file, self._system, self._space = file, system, space
        found = file.read("SELECT version FROM versions WHERE system = ?", system)
        self.version: int = found[0][0] if found else 0

    def first_stale(self) -> Checkpoint | None:
        return self._one("INDEXED BY stale WHERE system = ? AND status > 0 ORDER BY stop")

    def last_up_to(self, step: int) -> Checkpoint | None:
        return self._one("WHERE system = ? AND stop <= ? ORDER BY stop DESC", step)

    def holding(self, step: int) -> Checkpoint | None:
        return self._one("WHERE system = ? AND stop > ? ORDER BY stop", step)

    def end(self) -> int:
        return int(self._file.read("SELECT max(stop) FROM checkpoints WHERE system = ?", self._system)[0][0] or 0)

    def loglik_up_to(self, step: int) -> float:
        query = "SELECT total(coalesce(loglik, -9e999)) FROM checkpoints WHERE system = ? AND stop <= ?"
        return float(self._file.read(query, self._system, step)[0][0])

    def counts_back_from(self, step: int) -> Iterator[tuple[int, int, int]]:
        """The start, stop and count of those that end by `step`, the latest first."""
        query = "SELECT start, stop, count FROM checkpoints WHERE system = ? AND stop <= ? ORDER BY stop DESC LIMIT 64"
        while page := self._file.read(query, self._system, step):
            yield from page
            step = page[-1][0]

    def mark_changed(self, ranges: list[tuple[int, int]], version: int) -> None:
        self.version, merged = version, list[list[int]]()
        for first, last in sorted(ranges):
            if merged and first <= merged[-1][1] + 1:
                merged[-1][1] = max(merged[-1][1], last)
            else:
                merged.append([first, last])
        mark = f"""UPDATE checkpoints SET status = {Status.NEW_ROWS:d}, span = NULL WHERE system = ?1 AND stop > ?2
                   AND stop <= coalesce((SELECT min(stop) FROM checkpoints WHERE system = ?1 AND stop > ?3), ?3)"""
        if merged:
            self._write([(mark, [self._system, *steps]) for steps in merged])

    def save(self, checkpoints: Sequence[Checkpoint], unsettle_next: bool = False) -> None:
        """Each takes the place of the one with the same stop."""
        statements: list[Statement] = []
        for start, stop, count, loglik, method, state, span, status, _ in checkpoints:
            packed_span = span and np.concatenate([np.ravel(part) for part in span[1:]]).tobytes()
            row = [
                self._system,
                start,
                stop,
                count,
                loglik,
                method,
                int(status),
                state.packed(self._space),
                packed_span,
            ]
            statements.append(("INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row))
        if unsettle_next:
            unsettle = f"""UPDATE checkpoints SET status = max(status, {Status.NEW_START:d}) WHERE system = ?1
                           AND stop = (SELECT min(stop) FROM checkpoints WHERE system = ?1 AND stop > ?2)"""
            statements.append((unsettle, [self._system, checkpoints[-1].stop]))
        self._write(statements)

    def drop_from(self, step: int) -> None:
        self._write([("DELETE FROM checkpoints WHERE system = ? AND stop > ?", [self._system, step])])

    def drop_before(self, step: int) -> None:
        cut = f"""UPDATE checkpoints SET start = ?2, status = {Status.NEW_ROWS:d}, span = NULL
                  WHERE system = ?1 AND start < ?2"""
        values = [self._system, step]
        self._write([("DELETE FROM checkpoints WHERE system = ? AND stop <= ?", values), (cut, values)])

    def _write(self, statements: list[Statement]) -> None:
        self._file.write([*statements, ("INSERT OR REPLACE INTO versions VALUES (?, ?)", [self._system, self.version])])

    def _one(self, condition: str, *values: int) -> Checkpoint | None:
        columns, n = "start, stop, count, loglik, method, status, state, span", self._space.n
        found = self._file.read(f"SELECT {columns} FROM checkpoints {condition} LIMIT 1", self._system, *values)
        if not found:
            return None
        start, stop, count, loglik, method, status, state, packed_span = found[0]
        span = None
        if packed_span is not None:
            numbers, c, S, Uu = np.frombuffer(packed_span).copy(), n * n, n * n + n, 2 * n * n + n
            matrices = (
                numbers[:c].reshape(n, n),
                numbers[c:S],
                numbers[S:Uu].reshape(n, n),
                numbers[Uu:-1].reshape(n, -1),
            )
            span = Span(stop - 1, *matrices, float(numbers[-1]))
        loglik = -np.inf if loglik is None else loglik  # SQLite stores NaN as NULL
        return Checkpoint(
            start, stop, count, loglik, method, FilterState.unpacked(state, stop - 1, self._space), span, Status(status)
        )
