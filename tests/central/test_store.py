import gzip
import sqlite3
from pathlib import Path

import numpy as np
import pytest

from central.fusion import queries
from central.store import copies
from central.store.database import database_at
from central.store.sqlite import SQLite
from shared.messages import Refusal, Stored
from shared.settings import StartError
from tests import oracle
from tests.central.offline import Offline, as_json
from tests.harness import store_for
from tests.oracle import assert_same

PAIR = {"F": [[1]], "Q": 1, "P0": 1, "H": [[1], [1]], "R": 1}
# What fixtures/store-1.sqlite.gz was given, in each of its systems "plain" and "gated". The file is never made again.
STORED_MODEL = {"F": [[1, 1], [0, 0.9]], "Q": [0.1, 0.2], "P0": 4, "H": [[1, 0], [1, 1], [2, 0]], "R": [1, 2, 3]}
STORED_Z = [[1, 2, 2.5], [2, None, 4], [3, 4.5, 6], [4.5, 5, None], [None] * 3, [6, 7, 12.5]]
STORED_VARIANCE, STORED_B = [0.5, 0.25, 4], [0.5, -0.25]


def restore(version, folder):
    """A fixture as it stands, or its copy in PostgreSQL."""
    packed = Path(__file__).parent / f"fixtures/store-{version}.sqlite.gz"
    (folder / "store.sqlite").write_bytes(gzip.decompress(packed.read_bytes()))
    if store_for(folder) != folder:
        copies.copy(SQLite(folder), database_at(store_for(folder)))


@pytest.mark.parametrize("name", ["plain", "gated"])
def test_a_version_1_store_opens_whole(tmp_path, name):
    """It has a row with its own variance, a withdrawn row, a control input, and a base from --retain."""
    restore(1, tmp_path)
    offline, R, b = Offline(tmp_path, name=name), np.tile(np.diag([1.0, 2, 3]), (6, 1, 1)), np.zeros((6, 2))
    R[5], b[3] = np.diag(STORED_VARIANCE), STORED_B
    expected = oracle.filtered(STORED_MODEL | {"R": R, "b": b}, np.array(STORED_Z, float))
    found = offline.query(queries.history, 0, None, False, 10, None)
    assert list(found["steps"]) == [2, 3, 5]
    assert_same(found["x"], expected.x[[2, 3, 5]])
    assert offline.query(queries.estimate, None, True)["loglik"] == pytest.approx(expected.loglik)
    assert offline.send(start=2, z=STORED_Z[2:4]) == (0, 2)
    assert offline.send(start=5, z=STORED_Z[5:], variance=[STORED_VARIANCE]) == (0, 1)
    with pytest.raises(Refusal, match="taken back"):
        offline.send(start=4, z=[[9, 9, 9]])


STORED_U, STORED_PUSH = [[1], [None], [-2], [None], [None], [0.5]], {"inputs": ["push"], "B": [[0.5], [-0.25]]}
STORED_FORMULAS = {
    "states": ["x", "v"],
    "inputs": ["push"],
    "f": ["x + v * dt + 0.5 * push", "0.9 * v - 0.25 * push"],
    "dt": 1,
    "Q": [0.1, 0.2],
    "P0": 4,
    "h": ["x", "x + v", "2 * x"],
    "R": [1, 2, 3],
}


@pytest.mark.parametrize("name", ["plain", "gated", "formulas"])
def test_a_version_2_store_opens_whole(tmp_path, name):
    """Each system got STORED_U and STORED_Z, with a reading at step 4 too, and then had its first rows dropped."""
    restore(2, tmp_path)
    offline, z = Offline(tmp_path, name=name), np.array(STORED_Z, float)
    z[4, 0] = 5
    expected = oracle.filtered(STORED_MODEL | {"b": np.outer([1, 1, -2, -2, -2, 0.5], [0.5, -0.25])}, z)
    found = offline.query(queries.history, 0, None, False, 10, None)
    assert list(found["steps"]) == [2, 3, 4, 5]
    assert_same(found["x"], expected.x[2:])
    assert offline.query(queries.estimate, None, True)["loglik"] == pytest.approx(expected.loglik)
    assert offline.send(start=2, z=z[2:]) == (0, 4)


TIMED = STORED_MODEL | {"dt": 1, "t0": "2024-01-01T00:00:00Z"}
RETUNED = TIMED | {"Q": [0.3, 0.4], "R": [2, 2, 2]}
STORED_REVISIONS = {
    "plain": (TIMED, RETUNED),
    "mixture": (
        {"models": [TIMED] * 2, "switching": [[0.9, 0.1]] * 2},
        {"models": [RETUNED] * 2, "switching": [[0.9, 0.1]] * 2},
    ),
}


@pytest.mark.parametrize("name", STORED_REVISIONS)
def test_a_version_3_store_opens_whole(tmp_path, name):
    """Each system got STORED_Z with a revision at step 3, had its first rows dropped, and got a wrong clock's row."""
    restore(3, tmp_path)
    offline = Offline(tmp_path, name=name)
    varying = {key: np.array([np.diag(each[key]) for each in [TIMED] * 3 + [RETUNED] * 3], float) for key in "QR"}
    expected = oracle.filtered(STORED_MODEL | varying, np.array(STORED_Z, float))
    found = offline.query(queries.history, 0, 6, False, 10, None)
    assert list(found["steps"]) == [2, 3, 5]
    assert_same(found["x"], expected.x[[2, 3, 5]])
    newest = offline.query(queries.estimate, None, True)
    assert (newest["step"], newest["loglik"]) == (5, pytest.approx(expected.loglik))
    assert offline.send(start=10**10, z=[[9, 9, 9]]) == (0, 1)


@pytest.mark.sqlite
def test_a_store_from_a_newer_release_or_another_program_is_refused(tmp_path):
    SQLite(tmp_path).prepare()
    for change, message in (
        ("user_version = 9", "format version 9, from a newer"),
        ("application_id = 1", "not a lainiotis"),
    ):
        sqlite3.connect(tmp_path / "store.sqlite").execute(f"PRAGMA {change}")
        with pytest.raises(StartError, match=message):
            SQLite(tmp_path).prepare()


@pytest.mark.sqlite
def test_commits_are_synced(tmp_path):
    db = Offline(tmp_path, PAIR).store.transactions._connection()
    assert [db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("journal_mode", "synchronous")] == ["wal", 2]


@pytest.mark.sqlite
def test_a_full_disk_refuses_the_batch_and_keeps_the_rest(tmp_path):
    offline, z = Offline(tmp_path, PAIR), np.ones((5000, 2))
    offline.send(start=0, z=z[:1])
    offline.store.transactions._connection().execute(
        "PRAGMA max_page_count = 1"
    )  # SQLite then fails as it does on ENOSPC
    with pytest.raises(Refusal, match="disk is full") as refusal:
        offline.send(start=1, z=z)
    assert (refusal.value.status, offline.query(queries.estimate, None, False)["step"]) == (503, 0)
    offline.store.transactions._connection().execute("PRAGMA max_page_count = 1000000")
    assert offline.send(start=1, z=z) == (5000, 0)


def test_one_conflict_in_a_shared_commit_fails_alone_and_whole(tmp_path):
    offline = Offline(tmp_path, PAIR)
    bodies = [{"start": 5000, "z": [[1, 1]]}, {"start": 0, "z": [[2, 2]] * 5001}, {"start": 5001, "z": [[3, 3]]}]
    outcomes = offline.store.commit([(offline.system, offline.batch(0, "json", as_json(body))) for body in bodies])
    assert (outcomes[0], outcomes[1].status, outcomes[2]) == (Stored(1, 0), 409, Stored(1, 0))
    assert list(offline.query(queries.history, 0, None, False, 10, None)["steps"]) == [5000, 5001]


@pytest.mark.parametrize(("missing", "share"), [(0, 0.1), (0.05, 0.25)])
def test_contributions_are_a_small_share_of_the_readings(rng, tmp_path, missing, share):
    offline = Offline(tmp_path, {"F": np.eye(4), "Q": 1, "H": rng.normal(size=(100, 4)), "R": 1})
    z = np.where(rng.random((500, 100)) < missing, np.nan, rng.normal(size=(500, 100)))
    assert offline.batch(0, "json", as_json({"start": 0, "z": z})).size < share * z.nbytes
