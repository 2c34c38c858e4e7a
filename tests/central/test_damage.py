"""Flipped bits, stores that are cut off, and copies."""

import contextlib
import sqlite3

import numpy as np
import pytest

from central.fusion import queries
from central.store import copies
from central.store.checkpoints import BadCheckpoint
from central.store.database import database_at
from central.store.sqlite import SQLite
from shared.messages import Refusal
from shared.settings import StartError
from tests import oracle
from tests.central.offline import Offline
from tests.harness import run_command, store_for
from tests.oracle import assert_same

WALK = {"F": [[1]], "Q": 0.1, "P0": 1, "clusters": [{"name": "north", "H": [[1]], "R": 1}]}
Z = np.arange(30.0)[:, None]


def flip(place, table, column, where="true"):
    """In the last such row of a store, or of a file of checkpoints."""
    is_file = str(place).endswith(".sqlite")
    key = "rowid" if is_file else "system" if table == "revisions" else "id"
    with contextlib.closing(
        sqlite3.connect(place, isolation_level=None) if is_file else database_at(store_for(place)).connect()
    ) as db:
        row, value = db.execute(f"SELECT {key}, {column} FROM {table} WHERE {where} ORDER BY 1 DESC").fetchone()
        if isinstance(value, bytes | str):
            value = value[:-2] + (bytes([value[-2] ^ 16]) if isinstance(value, bytes) else " ") + value[-1:]
        else:
            value = value ^ 1 if isinstance(value, int) else 2 * value + 1
        db.execute(f"UPDATE {table} SET {column} = ? WHERE {key} = ?", (value, row))


@pytest.mark.parametrize("column", ["records", "entries", "rows"])
def test_a_bad_block_is_named_and_replace_mends_it_part_by_part(tmp_path, column):
    offline, other = Offline(tmp_path, WALK, "hurt"), Offline(tmp_path, WALK, "sound")
    for each in (offline, other):
        for start in (0, 10, 20):
            each.send(start=start, z=Z[start : start + 10])
    flip(tmp_path, "blocks", column, "system = 1 AND first = 10")
    named = "the system 'hurt', cluster 'north': the stored rows of steps {} to 19 are damaged"
    for call in (lambda: offline.query(queries.estimate, None, False), lambda: offline.send(start=12, z=Z[12:13])):
        with pytest.raises(Refusal, match=named.format(10)):
            call()
    assert other.query(queries.estimate, None, False)["step"] == 29
    offline.send(start=8, z=Z[8:14], replace=True)
    checked = run_command("store", "check", store_for(tmp_path))
    assert (checked.returncode, named.format(14) in checked.stderr) == (1, True)
    offline.send(start=14, z=Z[14:20], replace=True)
    assert_same(offline.query(queries.estimate, None, False)["x"], oracle.filtered(WALK, Z).x[-1])
    assert copies.faults_in(offline.database)[0] == []


@pytest.mark.parametrize(("table", "column"), [("revisions", "model"), ("systems", "base_loglik")])
def test_a_bad_model_or_base_is_refused(tmp_path, table, column):
    Offline(tmp_path, WALK).send(start=0, z=Z)
    flip(tmp_path, table, column)
    with pytest.raises(Refusal, match="damaged"):
        Offline(tmp_path).query(queries.estimate, None, False)


@pytest.mark.parametrize("column", ["state", "span", "loglik", "start", "stop", "count", "status"])
def test_a_bad_checkpoint_is_noticed(tmp_path, column):
    offline = Offline(tmp_path, WALK | {"Q": 0})
    offline.send(start=0, z=np.ones((20_000, 1)))
    offline.query(queries.estimate, None, True)
    flip(tmp_path / "checkpoints-3.sqlite", "checkpoints", column)
    offline.restart()
    with pytest.raises(BadCheckpoint):
        offline.query(queries.estimate, None, True)


def test_a_store_that_was_cut_to_nothing_is_not_taken_for_a_new_one(tmp_path):
    (tmp_path / "store.sqlite").touch()
    with pytest.raises(StartError, match="store.sqlite is empty"):
        SQLite(tmp_path).prepare()


def test_a_live_store_is_copied_whole(tmp_path):
    offline = Offline(tmp_path, WALK)
    offline.send(start=0, z=Z)
    backup = tmp_path / "backup"
    assert run_command("store", "copy", store_for(tmp_path), backup).returncode == 0
    assert [path.name for path in backup.iterdir() if path.stat().st_size and "shm" not in path.name] == [
        "store.sqlite"
    ]
    if store_for(backup) != backup:
        assert run_command("store", "copy", backup, store_for(backup)).returncode == 0
    assert_same(Offline(backup).query(queries.estimate, None, False)["x"], oracle.filtered(WALK, Z).x[-1])
    assert "holds a store already" in run_command("store", "copy", store_for(tmp_path), backup).stderr
    assert "there is no store.sqlite" in run_command("store", "check", tmp_path / "typo").stderr
