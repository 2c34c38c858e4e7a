"""Errors here are in the true estimate's own standard deviations."""

import numpy as np
import pytest

import lainiotis
from lainiotis import DataError, MethodError, Model, NumericalError
from tests import oracle
from tests.cases import HARD_KINDS, hard_cases, random_model, simulated_readings
from tests.filters.test_methods import EXACT
from tests.oracle import assert_same


def assert_within_its_own_error(x, P, expected, tolerance=1e-5):
    known = expected.P.diagonal(0, 1, 2).max(axis=1) < 1e50
    std = np.sqrt(expected.P.diagonal(0, 1, 2))[known]
    assert np.abs((x - expected.x)[known] / std).max() < tolerance
    assert np.abs((P - expected.P)[known] / std[:, :, None] / std[:, None, :]).max() < tolerance


@pytest.mark.parametrize("kind", HARD_KINDS)
def test_the_default_keeps_its_digits(rng, kind):
    fields, z = hard_cases(rng)[kind]
    filtered, smoothed = oracle.precisely(fields, z)
    for job, expected in ((lainiotis.filter, filtered), (lainiotis.smooth, smoothed)):
        run = job(Model(**fields), z)
        assert_within_its_own_error(run.x, run.P, expected)
        assert run.loglik == pytest.approx(expected.loglik, rel=1e-6, abs=1e-5)
    live = lainiotis.Filter(Model(**fields))
    _, x, P = zip(*map(live.update, z), strict=True)
    assert_within_its_own_error(np.array(x), np.array(P), filtered)


@pytest.mark.parametrize("kind", HARD_KINDS)
@pytest.mark.parametrize("method", EXACT[1:-1])
def test_a_named_method_is_right_or_refuses(rng, method, kind):
    fields, z = hard_cases(rng)[kind]
    try:
        run = lainiotis.filter(Model(**fields), z, method)
    except MethodError as refusal:
        assert "auto" in str(refusal)
    else:
        assert run.method == method
        assert_within_its_own_error(run.x, run.P, oracle.precisely(fields, z)[0], 1e-4)


@pytest.mark.parametrize("method", ["auto", "kalman"])
@pytest.mark.parametrize("R", [[0, 0, 1], [[1, 1, 0], [1, 1, 0], [0, 0, 0]], [[4, 4, 2], [4, 4, 2], [2, 2, 1]]])
def test_exact_sensors_may_repeat_each_other(rng, method, R):
    fields = random_model(rng) | {"clusters": [{"name": "all", "H": [[1, 2, 0], [1, 2, 0], [0, 1, 1]], "R": R}]}
    z = simulated_readings(rng, fields, 10)[0]
    z[:, 1], z[3, 0], z[5, 2] = z[:, 0], np.nan, np.nan
    z[3, 1] = 1.0
    filtered, smoothed = oracle.precisely(fields, z)
    for run, expected in (
        (lainiotis.filter(Model(**fields), z, method), filtered),
        (lainiotis.smooth(Model(**fields), z), smoothed),
    ):
        assert_same(run.x, expected.x, 1e-8)
        assert_same(run.P, expected.P, 1e-8)
        assert (run.std >= 0).all()


def test_exact_sensors_that_contradict_each_other_are_named():
    model = Model(F=[[1]], Q=1, H=[[1], [1]], R=0, P0=1)
    with pytest.raises(DataError, match="step 1: sensors with no noise"):
        lainiotis.filter(model, [[1, 1], [2, 3]])
    with pytest.raises(MethodError, match="singular. Use kalman"):
        lainiotis.filter(model, [[1, 1]], "lainiotis")


def test_an_overflow_is_an_error_and_not_a_nan():
    with pytest.raises(NumericalError, match="overflows"):
        lainiotis.filter(Model(F=[[1.5]], Q=1, H=[[1]], R=1, P0=1), [1, 2], steps=[0, 10**6])


def test_a_state_that_nothing_determines_stays_unknown_and_harms_no_other():
    fields = {"F": [[0.9, 0], [0.3, 1]], "Q": 1, "H": [[1, 0]], "R": 1}
    run, alone = (
        lainiotis.filter(Model(**fields), [1, 2, 3]),
        lainiotis.filter(Model(F=[[0.9]], Q=1, H=[[1]], R=1), [1, 2, 3]),
    )
    assert np.isnan(run.x[:, 1]).all()
    assert np.isinf(run.P[:, 1, 1]).all()
    assert_same(run.fitted, alone.x)


@pytest.mark.parametrize("is_sparse", [True, False])
def test_an_unseen_direction_stays_unknown_while_it_shrinks_beside_a_seen_one(is_sparse):
    steps, z = [0, 20, 21, 22], np.full(23, np.nan)
    z[steps] = [2, 3, 4, 3]
    model = Model(F=[[0.7, 0.3], [0.3, 0.7]], Q=1, H=[[1, 1]], R=1)
    run = lainiotis.filter(model, z[steps], steps=steps) if is_sparse else lainiotis.filter(model, z)
    assert np.isnan(run.x).all()
    the_sum = oracle.precisely({"F": [[1]], "Q": 2, "H": [[1]], "R": 1}, z[:, None])[0]
    assert run.loglik == pytest.approx(the_sum.loglik - np.log(2) / 2)


def test_a_faint_view_of_an_unknown_state_does_not_spoil_a_sharp_one():
    late_bias = {"F": [[0.9, 0], [0, 1]], "Q": [1, 0], "H": [[1, 0], [1, 1]], "R": [1, 2]}
    z = np.array([[1, np.nan]] * 60 + [[1, 3]] * 5)
    run = lainiotis.smooth(Model(**late_bias), z)
    assert_within_its_own_error(run.x, run.P, oracle.precisely(late_bias, z)[1])
    faint_first, z = {"F": [[1]], "Q": 1, "H": [[1e-15], [1]], "R": 1}, [[1, 2.3], [1, 2]]
    assert_same(lainiotis.filter(Model(**faint_first), z).x, oracle.precisely(faint_first, z)[0].x)
