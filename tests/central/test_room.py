"""A nearly full disk, on which a query keeps the write-ahead log from being emptied."""

import contextlib
import sqlite3
import threading
from types import SimpleNamespace

import pytest

from central.store import room

DISK_BYTES = 8 * 2**20


@pytest.fixture
def pinned(tmp_path, monkeypatch):
    """A writer, and a reader that pins a log of 7.5 MB. The data takes 0.5 MB."""

    def usage(folder):
        return SimpleNamespace(free=DISK_BYTES - sum(path.stat().st_size for path in folder.iterdir()))

    monkeypatch.setattr(room, "shutil", SimpleNamespace(disk_usage=usage))
    writer, reader = (sqlite3.connect(tmp_path / "db", isolation_level=None, check_same_thread=False) for _ in "wr")
    with contextlib.closing(writer), contextlib.closing(reader):
        writer.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t (v); INSERT INTO t VALUES (0)")
        reader.execute("BEGIN").execute("SELECT * FROM t").fetchall()
        for _ in range(15):
            writer.execute("UPDATE t SET v = randomblob(500000)")
        yield writer, reader


def test_a_batch_waits_for_the_room_that_a_short_query_holds(pinned, tmp_path):
    writer, reader = pinned
    (ending := threading.Timer(0.3, reader.rollback)).start()
    try:
        room.check_room(writer, tmp_path, 1000, was_full=False)
    finally:
        ending.join()
    assert (tmp_path / "db-wal").stat().st_size == 0


def test_a_batch_is_refused_if_the_query_goes_on(pinned, tmp_path):
    with pytest.raises(sqlite3.OperationalError, match="disk is full"):
        room.check_room(pinned[0], tmp_path, 1000, was_full=False)
