"""Checkpoints on disk. They follow from the store, so their file may be deleted while the service is down."""

import contextlib
import enum
import math
import sqlite3
import threading
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lainiotis.filters.spans import Span
from lainiotis.runs.state import FilterState
from shared.system import System

SCHEMA = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS versions (system TEXT PRIMARY KEY, version INTEGER, revised INTEGER, checksum INTEGER);
CREATE TABLE IF NOT EXISTS checkpoints (
    system TEXT, start INTEGER, stop INTEGER, count INTEGER, loglik REAL, checksum INTEGER, method TEXT, status INTEGER,
    state BLOB, span BLOB, blobs_checksum INTEGER, PRIMARY KEY (system, stop));
CREATE INDEX IF NOT EXISTS stale ON checkpoints (system, stop) WHERE status > 0;
"""
SUMMARY = "start, stop, count, loglik, checksum"
Statement = tuple[str, Sequence[Any]]


class Status(enum.IntEnum):
    """No two differ in one bit alone."""

    CURRENT = 0
    NEW_START = 3  # the state before it has changed
    NEW_ROWS = 5


class BadCheckpoint(Exception):
    """One is not as it was written, so the system's are made anew."""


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


def checkpoint_path(folder: Path, central: int = 0) -> Path:
    return folder / f"checkpoints-3{f'-{central}' * bool(central)}.sqlite"


class CheckpointFile:
    def __init__(self, path: Path, versions: Mapping[str, int]) -> None:
        self._lock, self._path = threading.Lock(), path
        self.generation = 0  # it rises when all of them are lost
        try:
            self._db = _opened(self._path)
            known = self._db.execute("SELECT system, version FROM versions").fetchall()
        except sqlite3.Error:
            self._start_anew()
            known = []
        # A store that was restored from a backup is older than its checkpoints.
        for system, version in known:
            if not isinstance(version, int) or version > versions.get(system, -1):
                self.forget(system)

    def read(self, query: str, *values: Any) -> list[Any]:
        with self._lock:
            try:
                return self._db.execute(query, values).fetchall()
            except sqlite3.Error as error:
                self._start_anew()
                raise BadCheckpoint(error) from None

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
            except sqlite3.Error as error:
                self._start_anew()
                raise BadCheckpoint(error) from None

    def forget(self, system: str) -> None:
        with contextlib.suppress(BadCheckpoint):
            self.write([(f"DELETE FROM {table} WHERE system = ?", [system]) for table in ("checkpoints", "versions")])

    def _start_anew(self) -> None:
        self.generation += 1
        try:
            for suffix in ("", "-wal", "-shm"):
                Path(f"{self._path}{suffix}").unlink(missing_ok=True)
            self._db = _opened(self._path)
        except (sqlite3.Error, OSError):
            self._db = _opened(":memory:")


def _opened(path: Path | str) -> sqlite3.Connection:
    connection = sqlite3.connect(path, check_same_thread=False)
    connection.executescript(SCHEMA)
    return connection


def _apply(db: sqlite3.Connection, statements: Sequence[Statement]) -> None:
    with db:
        for statement in statements:
            db.execute(*statement)


def _checksum(*values: Any) -> int:
    return zlib.crc32(b"|".join(each if isinstance(each, bytes) else repr(each).encode() for each in values))


def _checked(row: Sequence[Any]) -> Sequence[Any]:
    """Without its checksum, which comes last."""
    if _checksum(*row[:-1]) != row[-1]:
        raise BadCheckpoint("its checksum is wrong")
    return row[:-1]


class Checkpoints:
    """One system's, which lie end to end and each within an era. `version` counts the changes that they know of."""

    def __init__(self, file: CheckpointFile, system: System) -> None:
        self._file, self._generation = file, file.generation
        self._system, self._identity = system, system.ref.identity
        found = self._read("SELECT version, revised, checksum FROM versions WHERE system = ?")
        version, revised = _checked(found[0]) if found else (0, system.ref.revised)
        self.version: int = version
        if not found or revised > system.ref.revised:
            file.forget(self._identity)
        elif revised < system.ref.revised:
            self.drop_from(system.starts[revised + 1])

    def first_stale(self) -> Checkpoint | None:
        return self._one("INDEXED BY stale WHERE system = ? AND status > 0 ORDER BY stop")

    def last_up_to(self, step: int) -> Checkpoint | None:
        return self._one("WHERE system = ? AND stop <= ? ORDER BY stop DESC", step)

    def holding(self, step: int) -> Checkpoint | None:
        return self._one("WHERE system = ? AND stop > ? ORDER BY stop", step)

    def end(self) -> int:
        found = self._read(f"SELECT {SUMMARY} FROM checkpoints WHERE system = ? ORDER BY stop DESC LIMIT 1")
        return int(_checked(found[0])[1]) if found else 0

    def loglik_up_to(self, step: int) -> float:
        rows = self._read(f"SELECT {SUMMARY} FROM checkpoints WHERE system = ? AND stop <= ?", step)
        return float(sum(_checked(row)[3] for row in rows))

    def counts_back_from(self, step: int) -> Iterator[Sequence[int]]:
        """The start, stop and count of those that end by `step`, the latest first."""
        query = f"SELECT {SUMMARY} FROM checkpoints WHERE system = ? AND stop <= ? ORDER BY stop DESC LIMIT 64"
        while page := self._read(query, step):
            yield from (_checked(row)[:3] for row in page)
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
            self._write([(mark, [self._identity, *steps]) for steps in merged])

    def save(self, checkpoints: Sequence[Checkpoint], unsettle_next: bool = False) -> None:
        """Each takes the place of the one with the same stop."""
        statements: list[Statement] = []
        for start, stop, count, loglik, method, state, span, status, _ in checkpoints:
            packed_span = span and np.concatenate([np.ravel(part) for part in span[1:]]).tobytes()
            packed = state.packed(self._system.era_at(stop - 1).fused_space)
            summary = [int(start), int(stop), int(count), -math.inf if math.isnan(loglik) else float(loglik) + 0.0]
            # A span's check is its own, since a span may be dropped.
            blobs = [
                packed,
                packed_span and packed_span + zlib.crc32(packed_span).to_bytes(4),
                _checksum(method, packed),
            ]
            row = [self._identity, *summary, _checksum(*summary), method, int(status), *blobs]
            statements.append((f"INSERT OR REPLACE INTO checkpoints VALUES ({', '.join('?' * len(row))})", row))
        if unsettle_next:
            unsettle = f"""UPDATE checkpoints SET status = max(status, {Status.NEW_START:d}) WHERE system = ?1
                           AND stop = (SELECT min(stop) FROM checkpoints WHERE system = ?1 AND stop > ?2)"""
            statements.append((unsettle, [self._identity, checkpoints[-1].stop]))
        self._write(statements)

    def drop_from(self, step: int) -> None:
        self._write([("DELETE FROM checkpoints WHERE system = ? AND stop > ?", [self._identity, step])])

    def drop_before(self, step: int) -> None:
        self._write([("DELETE FROM checkpoints WHERE system = ? AND stop <= ?", [self._identity, step])])
        if first := self.holding(step):  # another server may have dropped a late row before this one saw it
            self.save([first._replace(start=step, status=Status.NEW_ROWS, span=None)])

    def _read(self, query: str, *values: int) -> list[Any]:
        found = self._file.read(query, self._identity, *values)
        if self._generation != self._file.generation:
            raise BadCheckpoint("their file was damaged")
        return found

    def _write(self, statements: list[Statement]) -> None:
        known = [self.version, self._system.ref.revised]
        note = "INSERT OR REPLACE INTO versions VALUES (?, ?, ?, ?)", [self._identity, *known, _checksum(*known)]
        self._file.write([*statements, note])

    def _one(self, condition: str, *values: int) -> Checkpoint | None:
        columns, n = f"{SUMMARY}, method, state, blobs_checksum, status, span", self._system.space.n
        if not (found := self._read(f"SELECT {columns} FROM checkpoints {condition} LIMIT 1", *values)):
            return None
        (start, stop, count, loglik), (method, state) = _checked(found[0][:5]), _checked(found[0][5:8])
        (status, packed_span), span = found[0][8:], None
        if status not in list(Status) or (packed_span and zlib.crc32(packed_span[:-4]).to_bytes(4) != packed_span[-4:]):
            raise BadCheckpoint("its checksum is wrong")
        if packed_span is not None:
            F, c, S, Uu, rest = np.split(np.frombuffer(packed_span[:-4]).copy(), [n * n, n * n + n, 2 * n * n + n, -1])
            span = Span(stop - 1, F.reshape(n, n), c, S.reshape(n, n), Uu.reshape(n, -1), float(rest[0]))
        state = FilterState.unpacked(state, stop - 1, self._system.era_at(stop - 1).fused_space)
        return Checkpoint(start, stop, count, loglik, method, state, span, Status(status))
