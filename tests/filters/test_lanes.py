"""Filters that run side by side: a model's equal parts, and the pieces of a script's one long record."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.linalg import block_diag

import lainiotis
from lainiotis import DataError, Model
from lainiotis.filters import kalman, pieces
from lainiotis.runs import batch
from tests import oracle
from tests.cases import random_covariance, random_model, random_readings, simulated_readings
from tests.harness import environment
from tests.oracle import assert_same, assert_same_run


def tracks(rng, count=17):
    """Each has its own start, noise and offsets. The last one moves in its own way, and all are shuffled."""
    F, Q, H = rng.normal(size=(2, 2)) / 2, random_covariance(rng, 2), rng.normal(size=(2, 2))
    states, sensors = (np.arange(2 * count).reshape(count, 2).T.ravel() for _ in range(2))
    square = np.ix_(states, states)
    return {
        "F": block_diag(*[F] * (count - 1), F / 2)[square],
        "Q": block_diag(*[Q] * count)[square],
        "b": np.tile([1.0, -2], count)[states],
        "H": block_diag(*[H] * count)[np.ix_(sensors, states)],
        "R": rng.uniform(0.5, 2, 2 * count),
        "d": rng.normal(size=2 * count),
        "x0": rng.normal(size=2 * count),
        "P0": block_diag(*(random_covariance(rng, 2) for _ in range(count)))[square],
    }


@pytest.fixture
def alone(monkeypatch):
    """The subsystems that ran by themselves."""
    ran, run = [], batch.filter_record
    monkeypatch.setattr(batch, "filter_record", lambda *given: ran.append(given) or run(*given))
    return ran


@pytest.mark.parametrize("tier", ["interpreted", "any size"], indirect=True)
def test_equal_parts_side_by_side_give_the_textbooks_answer(rng, tier, alone):
    fields, steps = tracks(rng), np.cumsum(rng.integers(1, 4, 20))
    every_step = np.full((steps[-1] + 3, 34), np.nan)
    every_step[steps] = random_readings(rng, fields, 20, 0.2)
    run, expected = (
        lainiotis.filter(Model(**fields), every_step[steps], steps=steps),
        oracle.filtered(fields, every_step),
    )
    assert len(alone) == 1
    for found, wanted in ((run.x, expected.x[steps]), (run.P, expected.P[steps]), (run.loglik, expected.loglik)):
        assert_same(found, wanted)
    assert_same(run.forecast(2).P, expected.P[-2:])
    assert_same(run.fitted, expected.x[steps] @ fields["H"].T + fields["d"])


def test_a_part_that_would_lose_digits_runs_alone_and_a_bad_reading_is_named(rng, alone):
    fields = tracks(rng, 18)
    fields["P0"][3, 3] = 1e14
    z = random_readings(rng, fields, 6)
    own = {name: fields[name][np.ix_([3, 21], [3, 21])] for name in ("F", "Q", "H", "P0")}
    own |= {name: fields[name][[3, 21]] for name in ("b", "R", "d", "x0")}
    assert_same(lainiotis.filter(Model(**fields), z).x[:, [3, 21]], oracle.precisely(own, z[:, [3, 21]])[0][0], 1e-7)
    assert len(alone) == 2
    z[4, 5] = np.inf
    with pytest.raises(DataError, match="row 4"):
        lainiotis.filter(Model(**fields), z)


@pytest.fixture
def in_pieces(monkeypatch):
    """What each try gave."""
    reports, run = [], pieces.in_pieces
    monkeypatch.setattr(kalman.kalman, "may_put_off_compiling", lambda *_: True)
    monkeypatch.setattr(pieces, "in_pieces", lambda *given: reports.append(run(*given)) or reports[-1])
    return reports


@pytest.mark.parametrize("count", [65, 128, 1000])
def test_a_record_in_pieces_gives_the_textbooks_answer(rng, in_pieces, count):
    fields = random_model(rng, sizes=(3,)) | {"x0": [1e6, 0, -1e6]}
    z = np.where(rng.random((count, 3)) < 0.1, np.nan, simulated_readings(rng, fields, count)[0])
    assert_same_run(lainiotis.filter(Model(**fields), z, "kalman"), oracle.filtered(fields, z))
    assert all(in_pieces) and in_pieces


def test_a_filter_that_never_forgets_is_not_run_in_pieces(rng, in_pieces):
    z = rng.normal(size=2000)
    run = lainiotis.filter(Model(F=1, Q=0, H=1, R=1, P0=1), z)
    assert in_pieces == [None]
    assert_same(run.x[:, 0], z.cumsum() / np.arange(2, 2002))


def test_a_scripts_one_long_record_needs_no_compiler(tmp_path):
    program = """if True:
        import sys, lainiotis, numpy
        run = lainiotis.filter(lainiotis.models.plane_tracking(), numpy.outer(numpy.arange(100_000), [1, -1]))
        assert abs(run.x[-1, 1] - 1) < 1e-9 and "numba" not in sys.modules"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment(), check=True)
