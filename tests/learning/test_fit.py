import numpy as np
import pytest
from scipy.optimize import minimize

import lainiotis
from lainiotis import DataError, Model, ModelError
from tests import oracle
from tests.cases import simulated_readings
from tests.oracle import assert_same


def common_signal(rng, count=1500, gains=(1, 2, -0.5, 1.5), noise=(0.5, 1, 0.4, 2)):
    signal = simulated_readings(rng, {"F": [[0.9]], "Q": 1, "H": [[1]], "R": 0}, count)[1][:, 0]
    return signal, np.outer(signal, gains) + rng.normal(size=(count, len(gains))) * noise


@pytest.mark.parametrize("unit", [1, 1e-9, 1e7])
def test_noise_levels_are_those_that_maximise_the_oracles_likelihood(rng, unit):
    fields = {"F": [[0.95]], "H": [[1], [2]], "P0": 10}
    z = simulated_readings(rng, fields | {"Q": 0.4, "R": [1, 6]}, 120)[0]
    z[rng.random(z.shape) < 0.1] = np.nan
    best = minimize(
        lambda log: -oracle.filtered(fields | {"Q": np.exp(log[0]), "R": np.exp(log[1:])}, z).loglik, [0, 0, 1]
    )
    fitted = lainiotis.fit(z * unit, Model(**fields | {"P0": 10 * unit**2}, Q=1, R=1))
    np.testing.assert_allclose(np.array([fitted.Q[0, 0], *fitted.clusters[0].R]) / unit**2, np.exp(best.x), rtol=5e-3)


def test_held_parts_and_zeros_stay_as_they_are(rng):
    clusters = [{"name": "gps", "H": [[1, 0]], "R": 4}, {"name": "pair", "H": np.eye(2), "R": [[1, 0.3], [0.3, 0.5]]}]
    truth = {"F": [[1, 1], [0, 1]], "Q": [0, 0.1], "clusters": clusters}
    z = simulated_readings(rng, truth, 1200)[0]
    guess = Model(
        **truth | {"Q": [0, 50], "clusters": [clusters[0] | {"R": 4.5}, clusters[1] | {"R": [[9, -1], [-1, 9]]}]}
    )
    found = lainiotis.fit(z, guess, fixed="gps", details=True)
    assert found.converged
    assert (found.model.clusters[0].R[0], found.model.Q[0, 0]) == (4.5, 0)
    assert found.model.Q[1, 1] == pytest.approx(0.1, rel=0.25)
    np.testing.assert_allclose(found.model.clusters[1].R, clusters[1]["R"], atol=0.17)


def test_a_continuous_model_is_fitted_on_uneven_steps(rng):
    steps = np.cumsum(rng.integers(1, 400, 800))
    z = np.cumsum(rng.normal(size=800) * np.sqrt(2 * 0.01 * np.diff(steps, prepend=0))) + rng.normal(size=800) * 0.7
    fitted = lainiotis.fit(z, Model(A=[[0]], Qc=1e-6, dt=0.01, H=[[1]], R=1e4), steps).to_dict()
    assert (fitted["Qc"][0][0], fitted["clusters"][0]["R"][0]) == pytest.approx((2, 0.49), rel=0.45)


@pytest.mark.parametrize("order", [1, 2])
def test_a_common_signal_is_found_in_any_units_and_through_gaps(rng, order):
    signal, z = common_signal(rng)
    units, offsets = np.array([1e-9, 1, 1e6, 3]), np.array([0, 1e7, -4e9, 20])
    z = np.where(rng.random(z.shape) < 0.15, np.nan, z * units + offsets)
    found = lainiotis.fit(z, order=order, details=True)
    own = found.model.clusters[0]
    assert found.converged
    np.testing.assert_allclose(np.sqrt(own.R) / units, [0.5, 1, 0.4, 2], rtol=0.12)
    np.testing.assert_allclose((own.H[:, 0] / units) / (own.H[0, 0] / units[0]), [1, 2, -0.5, 1.5], rtol=0.06)
    assert np.corrcoef(lainiotis.smooth(found.model, z).x[:, 0], signal)[0, 1] > 0.98


def test_no_nearby_model_is_likelier_than_the_fitted_signal(rng):
    z = common_signal(rng, 150)[1]
    fields = lainiotis.fit(z).to_dict()
    best, own = oracle.filtered(fields, z).loglik, fields["clusters"][0]
    for name in ("H", "R", "d") * 3:
        nudged = np.array(own[name]) * (1 + 0.01 * rng.normal(size=np.shape(own[name])))
        assert oracle.filtered(fields | {"clusters": [own | {name: nudged}]}, z).loglik < best + 1e-4


def test_uneven_times_are_fitted_with_a_time_constant(rng):
    z = common_signal(rng, 3000)[1]
    rows = np.sort(rng.choice(3000, 700, replace=False))
    model = lainiotis.fit(z[rows], steps=rows * 1000)
    assert model.F[0, 0] ** 1000 == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize(
    "first_reports", [np.arange(200) % 2 == 0, np.arange(200) < 100], ids=["in turn", "handing over"]
)
def test_sensors_that_never_report_together_still_share_the_signal(rng, first_reports):
    signal = 10 * np.sin(np.arange(200) / 10)
    z = np.where(first_reports[:, None] == [True, False], signal[:, None] + rng.normal(size=(200, 2)), np.nan)
    assert np.corrcoef(lainiotis.smooth(lainiotis.fit(z), z).x[:, 0], signal)[0, 1] > 0.98


def test_constant_empty_and_copied_columns_do_no_harm(rng):
    signal, z = common_signal(rng, 400)
    odd = np.column_stack([z, np.full(400, 7.0), np.full(400, np.nan)])
    assert_same(lainiotis.filter(lainiotis.fit(odd), odd).x, lainiotis.filter(lainiotis.fit(z), z).x, 1e-6)
    copied = np.column_stack([z, z[:, 0]])
    assert np.corrcoef(lainiotis.filter(lainiotis.fit(copied), copied).x[:, 0], signal)[0, 1] > 0.9


def test_a_gate_keeps_spikes_out_of_the_fit(rng):
    z = common_signal(rng)[1]
    z[rng.random(z.shape) < [0.005, 0.07, 0.005, 0.005]] += 300
    np.testing.assert_allclose(np.sqrt(lainiotis.fit(z, gate=5).clusters[0].R), [0.5, 1, 0.4, 2], rtol=0.15)


@pytest.mark.parametrize(
    ("z", "more", "error", "message"),
    [
        ([1, 2], {}, DataError, "at least 3"),
        ([5, 5, 5, 5], {}, DataError, "nothing to fit"),
        ([1, 2, np.inf], {}, DataError, "row 2"),
        ([1, 2, 3], {"order": 0}, ModelError, "order"),
        ([1, 2, 3], {"model": lainiotis.models.random_walk(), "fixed": "F"}, ModelError, "cannot hold 'F'"),
    ],
)
def test_what_cannot_be_fitted_is_refused(z, more, error, message):
    with pytest.raises(error, match=message):
        lainiotis.fit(z, **more)


def test_health_names_each_kind_of_fault(rng):
    fields = {"F": [[0.95]], "Q": 1, "P0": 10, "H": [[1]] * 14, "R": 0.25}
    z, truth = simulated_readings(rng, fields, 600)
    z[:, 0], z[300:, 1], z[400:, 2] = np.nan, 3.0, np.nan
    z[:, 3], z[:, 4], z[:, 5] = -z[:, 3], z[:, 4] + 1.5, truth[:, 0] + 2 * rng.normal(size=600)
    z[::50, 6] += 80
    report = lainiotis.health(Model(**fields), z)
    assert [each.verdict for each in report] == ["dead"] * 3 + ["reversed", "biased", "noisy"] + ["ok"] * 8
    assert report[6].dropped == pytest.approx(12 / 600)


def test_noise_is_fitted_though_the_states_cannot_be_told_apart(rng):
    z = np.cumsum(rng.normal(size=(400, 1)) * 0.3, axis=0) + np.array([1, -2]) + rng.normal(size=(400, 2)) * [0.5, 2]
    tangled = lainiotis.fit(z, Model(F=np.eye(3), Q=[1, 0, 0], H=[[1, 1, 0], [1, 0, 1]], R=1))
    plain = lainiotis.fit(z, Model(F=np.eye(2), Q=[1, 0], H=[[1, 0], [1, 1]], R=1))
    np.testing.assert_allclose(tangled.R, plain.R, rtol=1e-2)
    np.testing.assert_allclose(tangled.R, [0.25, 4], rtol=0.35)


@pytest.mark.parametrize("motion", [{"F": [[1, 1], [0, 1]]}, {"f": ["x0 + x1", "x1"]}])
def test_a_variance_that_has_sunk_to_nothing_comes_back(rng, motion):
    truth = {"F": [[1, 1], [0, 1]], "Q": [3, 0.1], "H": [[1, 0]], "R": 1, "x0": [0, 0], "P0": 1}
    z = simulated_readings(rng, truth, 600)[0]
    given = {name: value for name, value in truth.items() if name != "F"} | motion | {"Q": [1e-12, 1]}
    assert lainiotis.fit(z, Model(**given), details=True).loglik > oracle.filtered(truth, z).loglik
