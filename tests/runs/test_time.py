"""Smoothing, forecasts, sparse steps, threads and the live filter."""

import numpy as np
import pytest

import lainiotis
from lainiotis import DataError, Model
from lainiotis.runs import threads
from tests import oracle
from tests.cases import KINDS, random_model, random_readings
from tests.oracle import assert_same, assert_same_run


@pytest.mark.parametrize("kind", KINDS)
def test_smoothing_equals_conditioning_on_the_whole_record(rng, kind):
    fields = random_model(rng, **KINDS[kind])
    z = random_readings(rng, fields, 20, 0.3)
    assert_same_run(lainiotis.smooth(Model(**fields), z), oracle.smoothed(fields, z), 1e-8)


@pytest.mark.parametrize("lag", [0, 3])
def test_a_fixed_lag_looks_that_many_steps_ahead(rng, lag):
    fields, steps = random_model(rng), np.array([0, 1, 2, 4, 5, 9, 10, 11])
    z = np.full((12, 8), np.nan)
    z[steps] = random_readings(rng, fields, len(steps), 0.2)
    expected = [oracle.smoothed(fields, z[: step + lag + 1]).x[step] for step in steps]
    assert_same(lainiotis.smooth(Model(**fields), z[steps], steps, lag=lag).x, expected)


@pytest.mark.parametrize("kind", KINDS)
def test_sparse_steps_equal_rows_of_nothing(rng, kind):
    fields, steps = random_model(rng, **KINDS[kind]), np.array([2, 3, 7, 24, 25, 39])
    z = np.full((40, len(oracle.sensing(fields, 0)[0])), np.nan)
    z[steps] = random_readings(rng, fields, len(steps))
    for job, dense in ((lainiotis.filter, oracle.filtered), (lainiotis.smooth, oracle.smoothed)):
        x, P, loglik = dense(fields, z)
        assert_same_run(job(Model(**fields), z[steps], steps=steps), (x[steps], P[steps], loglik), 1e-8)


def test_a_jump_of_a_trillion_fine_steps_keeps_its_digits():
    model = Model(A=[[-1e-3]], Qc=2e-3, dt=1e-9, H=[[1]], R=1, x0=[5], P0=0)
    run = lainiotis.filter(model, [np.nan], steps=[10**12])
    assert_same([run.x[0, 0], run.P[0, 0, 0]], [5 / np.e, 1 - np.e**-2], 1e-12)


@pytest.mark.parametrize("growth", [0.5, 1.5])
@pytest.mark.parametrize("first", [90, 10**12])
def test_knowing_nothing_lasts_until_the_first_reading_however_late(rng, growth, first):
    fields = {"F": [[growth, 0.3], [0, 0.9]], "Q": 1, "b": [1, 2], "H": [[1, 1]], "R": 1}
    z = rng.normal(size=(6, 1))
    run, expected = lainiotis.filter(Model(**fields), z, steps=first + np.arange(6)), oracle.precisely(fields, z)[0]
    assert np.isnan(run.x[0]).all()
    assert_same(run.x[1:], expected.x[1:])
    if (growth, first) == (0.5, 90):
        assert_same(run.loglik, expected.loglik - first * np.log(0.45))
        dense = lainiotis.filter(Model(**fields), np.vstack([np.full((first, 1), np.nan), z]))
        assert_same(dense.x[first:], run.x)
        assert_same(dense.loglik, run.loglik)


def test_a_forecast_equals_further_rows_of_nothing(rng):
    fields = random_model(rng)
    z = random_readings(rng, fields, 15)
    z[10:] = np.nan
    ahead, expected = lainiotis.filter(Model(**fields), z[:10]).forecast(5), oracle.filtered(fields, z)
    H, _, d = oracle.sensing(fields, 0)
    assert list(ahead.steps) == [10, 11, 12, 13, 14]
    assert_same(ahead.P, expected.P[10:])
    assert_same(ahead.fitted, expected.x[10:] @ H.T + d)


@pytest.mark.parametrize("kind", KINDS)
def test_the_live_filter_follows_the_oracle(rng, kind):
    fields = random_model(rng, **KINDS[kind])
    fields["clusters"] = fields["clusters"][: 1 if kind == "constant" else None]
    z, live = random_readings(rng, fields, 25, 0.2), lainiotis.Filter(Model(**fields))
    z[10:13] = np.nan
    expected = oracle.filtered(fields, z)
    for step in (*range(10), *range(13, 25)):
        if step == 13:
            assert_same(live.forecast(12).x, expected.x[12])
        estimate = live.update(z[step], step if step == 13 else None)
        assert estimate.step == step
        assert_same(estimate.x, expected.x[step])
        assert_same(estimate.P, expected.P[step])
    assert_same(live.loglik, expected.loglik)


def test_a_refused_row_leaves_the_live_filter_as_it_was():
    live = lainiotis.Filter(Model(F=[[1]], Q=0, H=[[1]], R=1))
    live.update(1)
    for row, step in (([np.inf], None), ([1, 2], None), ([1], -1), (["1"], None)):
        with pytest.raises(DataError):
            live.update(row, step)
    assert live.update(3)[:2] == (1, pytest.approx([2]))


@pytest.mark.parametrize("forgets", [True, False])
def test_threads_give_the_answer_of_one(rng, monkeypatch, forgets):
    monkeypatch.setattr(threads, "WORK_PER_THREAD", 1)
    guesses, guess = [], threads._belief_before
    monkeypatch.setattr(threads, "_belief_before", lambda *given: guesses.append(guess(*given)) or guesses[-1])
    fields = random_model(rng, sizes=(2,)) | ({} if forgets else {"F": np.eye(3), "Q": 0, "b": 0})
    z = random_readings(rng, fields, 9000, 0.1)
    assert_same_run(lainiotis.filter(Model(**fields), z, threads=3), oracle.filtered(fields, z))
    assert [each is not None for each in guesses] == [forgets] * 2


@pytest.mark.parametrize("kind", [{}, {"entries": 3, "periodic": True}])
def test_inputs_hold_across_gaps_threads_and_forecasts(rng, monkeypatch, kind):
    monkeypatch.setattr(threads, "WORK_PER_THREAD", 1)
    fields, B, steps = (
        random_model(rng, sizes=(2,), **kind),
        rng.normal(size=(3, 1)),
        np.cumsum(rng.integers(1, 4, 4200)),
    )
    z, u = np.full((steps[-1] + 3, 2), np.nan), np.where(rng.random(4200) < 0.9, np.nan, rng.normal(size=4200))
    z[steps], b = random_readings(rng, fields, 4200), np.array([oracle.dynamics(fields, k)[2] for k in range(len(z))])
    held = np.zeros((len(z), 1))
    for step, value in zip(steps[u == u], u[u == u], strict=True):
        held[step:] = value
    run, expected = (
        lainiotis.filter(Model(**fields, B=B), z[steps], steps=steps, u=u, threads=2),
        oracle.filtered(fields | {"b": b + held @ B.T}, z),
    )
    assert_same(run.x, expected.x[steps])
    assert_same(run.forecast(2).x, expected.x[-2:])
