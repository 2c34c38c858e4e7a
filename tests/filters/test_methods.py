"""Every method against the oracle."""

import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_are

import lainiotis
from lainiotis import MethodError, Model
from lainiotis.schema.model import state_space
from tests import oracle
from tests.cases import KINDS, random_model, random_readings
from tests.oracle import assert_same, assert_same_run

GENERAL = ["auto", "kalman", "lainiotis", "distributed-kalman", "distributed-lainiotis", "square-root"]
EXACT = [*GENERAL, "lainiotis-information", "chandrasekhar"]


def applies(method, kind, missing):
    if method == "chandrasekhar":
        return not missing and kind not in ("varying", "periodic")
    return (method, kind) != ("lainiotis-information", "singular Q")


@pytest.mark.parametrize("missing", [0, 0.1, 0.7])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", EXACT)
def test_an_exact_method_gives_the_oracles_answer_or_names_one_that_would(rng, method, kind, missing):
    fields = random_model(rng, **KINDS[kind])
    z = random_readings(rng, fields, 40, missing)
    if not applies(method, kind, missing):
        with pytest.raises(MethodError, match=f"{method} .* Use .*auto"):
            lainiotis.filter(Model(**fields), z, method)
        return
    run = lainiotis.filter(Model(**fields), z, method)
    assert_same_run(run, oracle.filtered(fields, z))
    assert run.method == method or (method == "auto" and run.method in EXACT[1:])
    assert (run.P.swapaxes(1, 2) == run.P).all()


@pytest.mark.parametrize("method", EXACT)
def test_the_answer_does_not_depend_on_units_or_on_the_sensors_order(rng, method):
    fields = random_model(rng, sizes=(6,))
    z, own = random_readings(rng, fields, 30), fields["clusters"][0]
    state, sensor, order = 10.0 ** rng.integers(-9, 10, 3), 10.0 ** rng.integers(-9, 10, 6), rng.permutation(6)
    square = np.outer(state, state)
    changed = Model(
        F=fields["F"] * np.outer(state, 1 / state),
        **{name: fields[name] * square for name in ("Q", "P0")},
        **{name: fields[name] * state for name in ("b", "x0")},
        H=(own["H"] * np.outer(sensor, 1 / state))[order],
        R=(own["R"] * sensor**2)[order],
        d=(own["d"] * sensor)[order],
    )
    run, expected = lainiotis.filter(changed, (z * sensor)[:, order], method), oracle.filtered(fields, z)
    assert_same(run.x / state, expected.x)
    assert_same(run.P / square, expected.P)
    assert_same(run.loglik + len(z) * np.log(sensor).sum(), expected.loglik)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.filterwarnings("ignore:x0 has no effect")
def test_every_method_starts_from_nothing_alike(rng, method):
    fields = random_model(rng, sizes=(1,))
    del fields["P0"]
    z = random_readings(rng, fields, 12)
    run, expected = lainiotis.filter(Model(**fields), z, method), oracle.precisely(fields, z)[0]
    assert np.isnan(run.x[:2]).all()
    assert np.isinf(run.std[:2]).all()
    assert_same(run.x[2:], expected.x[2:], 1e-7)
    assert_same(run.P[2:], expected.P[2:], 1e-7)
    assert_same(run.loglik, expected.loglik, 1e-7)


@pytest.mark.parametrize("method", EXACT)
def test_with_no_sensors_the_prior_is_carried_forward(rng, method):
    fields, z = random_model(rng) | {"clusters": []}, np.zeros((15, 0))
    assert_same_run(lainiotis.filter(Model(**fields), z, method), oracle.filtered(fields, z))


@pytest.mark.parametrize("method", EXACT)
def test_a_settled_gain_is_given_up_when_it_should_be(rng, method):
    fields = random_model(rng)
    z = random_readings(rng, fields, 400)
    z[300, 1] = z[300, 1] if method == "chandrasekhar" else np.nan
    assert_same_run(lainiotis.filter(Model(**fields), z, method), oracle.filtered(fields, z))


@pytest.mark.parametrize("method", ["steady-kalman", "steady-lainiotis"])
def test_steady_filters_use_the_converged_gain_from_the_start(rng, method):
    fields = random_model(rng, rank=2)
    (F, Q, _), (H, R, _), z = oracle.dynamics(fields, 0), oracle.sensing(fields, 0), random_readings(rng, fields, 30)
    expected = oracle.filtered(fields | {"P0": solve_discrete_are(F.T, H.T, Q, R)}, z)
    assert_same_run(lainiotis.filter(Model(**fields), z, method), expected)
    z[7, 0] = np.nan
    with pytest.raises(MethodError, match="row 7"):
        lainiotis.filter(Model(**fields), z, method)


@pytest.mark.parametrize("method", ["steady-kalman", "steady-lainiotis"])
def test_steady_filters_follow_a_periodic_model(rng, method):
    fields = random_model(rng, **KINDS["periodic"])
    z = random_readings(rng, fields, 300)
    F, Q, _ = oracle.dynamics(fields, 2)
    settled = F @ oracle.filtered(fields, z).P[-1] @ F.T + Q
    assert_same_run(
        lainiotis.filter(Model(**fields), z[:20], method), oracle.filtered(fields | {"P0": settled}, z[:20])
    )


@pytest.mark.parametrize("method", GENERAL)
def test_independent_blocks_are_found_in_any_order(rng, method):
    parts = [random_model(rng, n=n, sizes=(m,)) for n, m in ((2, 1), (1, 3), (3, 2))]
    states, sensors = rng.permutation(6), rng.permutation(6)
    fields = {name: block_diag(*(part[name] for part in parts))[np.ix_(states, states)] for name in ("F", "Q", "P0")}
    fields |= {"H": block_diag(*(part["clusters"][0]["H"] for part in parts))[np.ix_(sensors, states)], "R": 0.5}
    z = random_readings(rng, fields, 25, 0.2)
    run = lainiotis.filter(model := Model(**fields), z, method)
    assert len(state_space(model).subsystems) == 3
    assert "P" not in vars(run)
    assert_same_run(run, oracle.filtered(fields, z))


def test_a_large_model_is_as_exact_as_a_small_one(rng):
    fields = random_model(rng, n=14, sizes=(40,))
    z = random_readings(rng, fields, 60, 0.05)
    for method in ("auto", "kalman", "distributed-lainiotis"):
        assert_same_run(lainiotis.filter(Model(**fields), z, method), oracle.filtered(fields, z))


def test_an_unknown_method_is_refused_with_the_known_ones():
    with pytest.raises(MethodError, match="square-root"):
        lainiotis.filter(lainiotis.models.random_walk(), [1], "ukf")
