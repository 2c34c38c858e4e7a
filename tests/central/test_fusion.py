"""Checkpoints, spans and retention, with replays so short that a short record has many."""

import contextlib
import shutil
import sqlite3

import numpy as np
import pytest

import lainiotis
from central.fusion import queries, timeline
from central.fusion.cluster_health import cluster_health
from central.fusion.retention import plan_cut
from lainiotis import Model, NumericalError
from shared import system
from shared.blocks import INPUTS
from shared.messages import Refusal
from tests import oracle
from tests.cases import cluster_columns, random_covariance, random_model, random_readings
from tests.central.offline import Offline
from tests.nonlinear_oracle import drive, vehicle
from tests.oracle import assert_same

COUNT = 300
WALK = {"F": [[1]], "Q": 0.1, "P0": 1, "clusters": [{"name": name, "H": [[1]], "R": 1} for name in "abc"]}
VARIANTS = {
    "forgets": lambda rng: random_model(rng),
    "many states": lambda rng: random_model(rng, n=9),
    "never forgets": lambda rng: random_model(rng) | {"F": np.linalg.qr(rng.normal(size=(3, 3)))[0], "Q": 0},
    "periodic": lambda rng: random_model(rng, entries=3, periodic=True),
    "no prior": lambda rng: random_model(rng, sizes=(1, 1, 1)) | {"P0": "diffuse"},
    "gated": lambda rng: random_model(rng) | {"gate": 3},
}


@pytest.fixture(autouse=True)
def short_replays(monkeypatch):
    for module in (system, timeline):
        monkeypatch.setattr(module, "REPLAY_WEIGHT", 5000)


def page(offline, start=0, stop=None, smoothed=False, limit=10_000, last=None):
    return offline.query(queries.history, start, stop, smoothed, limit, last)


@pytest.mark.parametrize("variant", VARIANTS)
def test_any_mix_of_batches_corrections_and_restarts_gives_the_librarys_answers(rng, tmp_path, variant):
    fields = VARIANTS[variant](rng)
    offline, model, columns = Offline(tmp_path, fields), Model(**fields), list(cluster_columns(fields).values())
    held = random_readings(rng, fields, COUNT, 1)
    for _ in range(70):
        cluster, start = int(rng.integers(3)), int(rng.integers(COUNT - 1))
        steps = np.arange(start, min(COUNT, start + int(rng.choice([1, 5, 120]))), int(rng.choice([1, 1, 7])))
        z = random_readings(rng, fields, len(steps), rng.choice([0, 0.2, 0.2, 1]))[:, columns[cluster]]
        order = rng.permutation(len(steps))
        offline.send(cluster, replace=True, steps=steps[order], z=z[order])
        held[steps, columns[cluster]] = z
        if rng.random() < 0.1:
            offline.restart()
        step, read = int(rng.choice([COUNT - 1, rng.integers(COUNT)])), np.flatnonzero(~np.isnan(held).all(axis=1))
        estimate, expected = offline.query(queries.estimate, step, True), lainiotis.filter(model, held[: step + 1])
        assert_same(estimate["x"], expected.x[-1], 1e-8)
        assert estimate["loglik"] == pytest.approx(expected.loglik, rel=1e-6 if model.P0 is None else 1e-9, abs=1e-9)
        if rng.random() < 0.4:
            smoothed, last = bool(rng.integers(2)), int(rng.integers(1, 90))
            run = (lainiotis.smooth if smoothed else lainiotis.filter)(model, held)
            found = page(offline, start, None, smoothed, 40)
            assert list(found["steps"]) == list(read[read >= start][:40])
            assert found["next"] == next(iter(read[read >= start][40:]), None)
            assert_same(found["x"], run.x[found["steps"]], 1e-7)
            assert list(page(offline, stop=step, last=last)["steps"]) == list(read[read < step][-last:])


@pytest.mark.parametrize("Q", [0.1, 0])
def test_a_late_row_does_not_replay_all_that_came_after_it(rng, tmp_path, monkeypatch, Q):
    offline, z = Offline(tmp_path, WALK | {"Q": Q}), rng.normal(size=(2000, 3))
    offline.send(start=0, z=np.where(np.arange(3) < 2, z, np.nan))
    offline.query(queries.estimate, None, False)
    offline.restart()
    z[np.arange(2000) != 10, 2], read, stored = np.nan, [], timeline.StoredRows
    monkeypatch.setattr(timeline, "StoredRows", lambda snapshot, a, b: read.append(b - a) or stored(snapshot, a, b))
    offline.send(2, start=10, z=z[10:11, 2:])
    assert_same(offline.query(queries.estimate, None, False)["x"], oracle.filtered(WALK | {"Q": Q}, z).x[-1])
    assert sum(read) < 200


def test_dynamics_apply_to_their_own_steps_only(rng, tmp_path):
    fields = random_model(rng)
    offline, z = Offline(tmp_path, fields), random_readings(rng, fields, 90)
    z[rng.random(90) < 0.5] = np.nan
    tables = {name: np.repeat([fields[name]], 90, axis=0) for name in "FQb"}
    offline.send(start=0, z=z)
    offline.query(queries.estimate, None, False)
    for name, start in zip("FQbFQb", rng.choice(20, 6, replace=False) * 4, strict=True):
        given = [random_covariance(rng, 3, 2)[0 if name == "b" else ...] / 2 for _ in range(3)]
        tables[name][start : start + 3] = given
        assert offline.send(start=int(start), **{name: given}) == (3, 0)
        assert offline.send(start=int(start), **{name: given}) == (0, 3)
    with pytest.raises(Refusal, match=f"b: step {start} is already stored"):
        offline.send(start=int(start), b=[[1, 2, 3]])
    found = page(offline, smoothed=True)
    assert_same(found["x"], oracle.smoothed(fields | tables, z).x[found["steps"]], 1e-8)
    assert_same(offline.query(queries.estimate, 89, False)["P"], oracle.filtered(fields | tables, z).P[-1])


def test_a_gated_system_keeps_each_rows_own_variance_and_H(rng, tmp_path):
    fields = random_model(rng, sizes=(2, 3)) | {"gate": 1e6}
    offline, z = Offline(tmp_path, fields), random_readings(rng, fields, 30, 0.1)
    variance, H = rng.uniform(0.5, 2, (30, 2)), rng.normal(size=(30, 2, 3))
    offline.send(0, start=0, z=z[:, :2], variance=variance, H=H)
    offline.send(1, start=0, z=z[:, 2:])
    fields["clusters"][0] |= {"H": H, "R": variance[:, :, None] * np.eye(2)}
    assert_same(page(offline)["x"], oracle.filtered(fields, z).x)


def test_an_overflow_spares_the_steps_before_it_and_heals(tmp_path):
    offline = Offline(tmp_path, WALK | {"F": [[1.1]]})
    offline.send(0, steps=[0, 10**9], z=[[2], [1]])
    with pytest.raises(NumericalError):
        offline.query(queries.estimate, None, False)
    assert offline.query(queries.estimate, 0, False)["x"] == pytest.approx([1])
    offline.send(0, replace=True, steps=[10**9], z=[[None]])
    assert offline.query(queries.estimate, None, False)["step"] == 0


@pytest.mark.parametrize("gate", [None, 6])
def test_retention_bounds_the_store_and_changes_no_answer_despite_a_wild_clock(rng, tmp_path, gate):
    offline, z = Offline(tmp_path, WALK | {"gate": gate}), rng.normal(size=(600, 3))
    z[:, 2] = np.nan
    offline.send(2, start=10**12, z=np.zeros((80, 1)))
    for start in range(0, 600, 100):
        offline.send(start=start, z=z[start : start + 100])
        offline.store.forget_before(offline.system.ref, *offline.query(plan_cut, 50, range(3)))
    offline.restart()
    expected, found = oracle.filtered(WALK, z), page(offline, stop=600)
    assert list(found["steps"]) == list(range(550, 600))
    assert_same(found["x"], expected.x[550:])
    assert offline.query(queries.estimate, 599, True)["loglik"] == pytest.approx(expected.loglik)
    with offline.store.transactions.reading() as db:
        assert db.execute("SELECT sum(rows) FROM blocks").fetchone()[0] < 80 + 2 * 70
    with pytest.raises(Refusal, match="too old.* from 550 on"):
        offline.send(2, start=549, z=[[1], [1]])


@pytest.mark.sqlite
def test_a_backup_made_while_it_runs_is_not_confused_by_newer_checkpoints(rng, tmp_path):
    (live := tmp_path / "live").mkdir()
    offline, z = Offline(live, WALK), rng.normal(size=(400, 3))
    offline.send(start=0, z=z[:100])
    sqlite3.connect(live / "store.sqlite").execute("VACUUM INTO ?", [str(tmp_path / "store.sqlite")])
    offline.send(start=0, z=z + 1, replace=True)
    page(offline, start=399)
    for path in live.glob("checkpoints*"):
        shutil.copy(path, tmp_path)
    assert_same(Offline(tmp_path).query(queries.estimate, None, False)["x"], oracle.filtered(WALK, z[:100]).x[-1])


@pytest.mark.parametrize("more", [{}, {"gate": 4}, {"F": np.eye(3), "Q": 0}])
def test_inputs_in_any_order_through_restarts_and_retention(rng, tmp_path, more):
    fields = random_model(rng, sizes=(2,)) | {"inputs": ["a", "b"], "B": rng.normal(size=(3, 2))} | more
    offline, z, u = Offline(tmp_path, fields), random_readings(rng, fields, COUNT, 0.3), np.full((COUNT, 2), np.nan)
    offline.send(start=0, z=z)
    for step in rng.permutation(COUNT)[:25]:
        u[step, rng.integers(2)] = rng.normal() / 10
        assert offline.send(INPUTS, start=int(step), u=u[[step]]) == (1, 0)
        if rng.random() < 0.2:
            offline.restart()
        assert_same(
            offline.query(queries.estimate, COUNT - 1, False)["x"],
            lainiotis.filter(Model(**fields), z, u=u).x[-1],
            1e-8,
        )
    with pytest.raises(Refusal, match=f"the inputs: step {step} is already"):
        offline.send(INPUTS, start=int(step), u=[[5, 5]])
    offline.store.forget_before(offline.system.ref, *offline.query(plan_cut, 50, [0]))
    offline.restart()
    found = page(offline, smoothed=True)
    assert_same(found["x"], lainiotis.smooth(Model(**fields), z, u=u).x[found["steps"]], 1e-7)


def test_the_service_lets_go_of_a_wild_first_reading_that_comes_last(rng, tmp_path):
    offline, z = Offline(tmp_path, {"F": [[1]], "Q": 1e-4, "H": [[1]], "R": 0.01, "gate": 5}), np.full((100, 1), 20.0)
    offline.send(start=1, z=z[1:])
    page(offline)
    offline.send(start=0, z=[[4000]])
    found = page(offline)
    assert (np.abs(found["x"] - 20) < found["std"])[4:].all()


def test_a_row_with_no_variances_is_the_same_row_in_any_batch(tmp_path):
    offline = Offline(tmp_path, WALK)
    assert offline.send(start=0, z=[[1, 2, 3], None, [4, 5, 6]], variance=[[4, None, None], None, [2, 2, 2]]) == (2, 0)
    assert offline.send(1, start=0, z=[[2]]) == (0, 1)
    assert offline.query(queries.estimate, 0, False)["x"] == pytest.approx([5.25 / 3.25])


@pytest.mark.parametrize(
    ("method", "gate"), [("extended", None), ("iterated", None), ("unscented", None), ("extended", 3)]
)
def test_formulas_in_any_order_through_restarts_and_retention(rng, tmp_path, method, gate):
    (steps, z, u), fields = drive(rng, 120), vehicle().fields | {"gate": gate}
    offline, model, columns = (
        Offline(tmp_path, fields, method=method),
        Model(**fields),
        [[0, 1, 2], [3, 4], [5, 6], [7]],
    )
    assert list(offline.system.eras[0].unreduced) == ([0, 1, 2, 3] if gate else [0, 1, 3])
    batches = [(source, rows) for source in (0, 1, 2, 3, INPUTS) for rows in np.array_split(np.arange(120), 6)]
    for source, rows in (batches[k] for k in rng.permutation(len(batches))):
        offline.send(
            source, steps=steps[rows], **({"u": u[rows]} if source == INPUTS else {"z": z[rows][:, columns[source]]})
        )
        if rng.random() < 0.1:
            offline.restart()
        with contextlib.suppress(lainiotis.DataError, Refusal):  # R has no value until its input has come
            offline.query(queries.estimate, None, False)
    close, run = 1e-4 if method == "iterated" else 1e-7, lainiotis.filter(model, z, method, steps, u=u)
    smoothed, read = lainiotis.smooth(model, z, steps, u=u, method=method), ~np.isnan(z).all(axis=1)
    assert_same(page(offline)["x"], run.x[read], close)
    assert_same(page(offline, int(steps[30]), smoothed=True, limit=20)["std"], smoothed.std[30:][read[30:]][:20], close)
    assert_same(page(offline, smoothed=True)["x"], smoothed.x[read], close)
    assert all(0.3 < each["consistency"] < 2 for each in offline.query(cluster_health))
    offline.store.forget_before(offline.system.ref, *offline.query(plan_cut, 30, range(4)))
    offline.restart()
    ahead = offline.query(queries.estimate, int(steps[-1]) + 7, True)
    assert_same(ahead["P"], run.forecast(7).P[-1], close)
    assert ahead["loglik"] == pytest.approx(run.loglik, rel=close)


def test_a_linear_system_whose_r_follows_an_input_takes_it_late(tmp_path):
    clusters = [{"name": "gps", "H": [[1]], "R": "accuracy**2"}, {"name": "wheel", "H": [[1]], "R": 1}]
    offline = Offline(tmp_path, {"F": [[1]], "Q": 1, "inputs": ["accuracy"], "clusters": clusters})
    offline.send(start=0, z=[[10, 0]])
    with pytest.raises(lainiotis.DataError, match="step 0: R of the sensor 'gps' is 0"):
        offline.query(queries.estimate, None, False)
    offline.send(INPUTS, start=0, u=[[2]])
    assert offline.query(queries.estimate, None, False)["x"] == pytest.approx([2])
