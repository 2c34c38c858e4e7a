import copy
import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

import lainiotis
from lainiotis import DataError, MethodError, Model, ModelError, NumericalError, models
from tests import oracle
from tests.cases import random_model, random_readings
from tests.nonlinear_oracle import assert_same_states, drive, follow, vehicle
from tests.oracle import assert_same, assert_same_run

METHODS = ["extended", "iterated", "unscented"]
CAR = Model(**vehicle().fields)
every_method = pytest.mark.parametrize("method", METHODS)


@every_method
def test_a_vehicle_is_followed_as_in_the_textbook(rng, method):
    steps, z, u = drive(rng, 40)
    run, expected, close = (
        lainiotis.filter(CAR, z, method, steps, u=u),
        follow(steps, z, u, method),
        1e-4 if method == "iterated" else 1e-7,
    )
    assert_same_states(run.x, expected["x"], close)
    assert_same_states(run.predicted.x, expected["x_before"], close)
    for found, name in ((run.P, "P"), (run.predicted.P, "P_before"), (run.innovations, "innovation"), (run.gain, "K")):
        assert_same(found, expected[name], close)
    assert_same(run.innovation_std**2, expected["S"].diagonal(0, 1, 2), close)
    assert (run.method, run.loglik) == (method, pytest.approx(expected["loglik"], rel=close))
    live = lainiotis.Filter(CAR, method)
    assert_same([live.update(row, int(step), u=own).x for step, row, own in zip(steps, z, u, strict=True)], run.x)
    assert_same(copy.copy(live).forecast(int(steps[-1]) + 3).P, run.forecast(3).P[-1])


@pytest.mark.parametrize("method", ["extended", "unscented"])
def test_the_smoother_and_its_fixed_lag(rng, method):
    steps, z, u = drive(rng, 25)
    run, expected = lainiotis.smooth(CAR, z, steps, u=u, method=method), follow(steps, z, u, method)
    assert_same_states(run.x, expected["x_smooth"])
    assert_same(run.P, expected["P_smooth"], 1e-7)
    lagged = lainiotis.smooth(CAR, z, steps, u=u, method=method, lag=5)
    for row in (0, 7, 22):
        near = steps <= steps[row] + 5
        assert_same_states(lagged.x[row], follow(steps[near], z[near], u[near], method)["x_smooth"][row])


@every_method
def test_an_empty_row_is_a_forecast_and_changes_nothing(rng, method):
    steps, z, u = drive(rng, 20)
    every = np.arange(steps[-1] + 3)
    dense_z, dense_u = (pd.DataFrame(part, steps).reindex(every).to_numpy() for part in (z, u))
    for job in (lainiotis.filter, lainiotis.smooth):
        sparse, dense = job(CAR, z, steps=steps, u=u, method=method), job(CAR, dense_z, u=dense_u, method=method)
        assert_same(dense.x[steps], sparse.x, 1e-6)
        assert_same(dense.x[-2:], sparse.forecast(2).x, 1e-5)
        assert np.abs(np.diff(dense.x[:, :2], axis=0)).max() < (3 if job is lainiotis.filter else 0.6)


@every_method
@pytest.mark.parametrize("kind", [{}, {"rank": 1}, {"entries": 3, "periodic": True}])
def test_on_a_linear_model_each_is_the_kalman_filter(rng, method, kind):
    fields = random_model(rng, **kind)
    z = random_readings(rng, fields, 14, 0.3)
    assert_same_run(lainiotis.filter(Model(**fields), z, method), oracle.filtered(fields, z), 1e-8)
    assert_same_run(lainiotis.smooth(Model(**fields), z, method=method), oracle.smoothed(fields, z), 1e-8)


@every_method
@pytest.mark.parametrize("has_dt", [True, False])
def test_gaps_and_empty_rows_of_a_linear_f_are_exact(rng, method, has_dt):
    f = ["p + v * dt", "v"] if has_dt else ["p + v / 2", "v"]
    Q = [["dt**3 / 3", "dt**2 / 2"], ["dt**2 / 2", "dt"]]
    model = Model(states=["p", "v"], f=f, Q=Q, dt=0.5, P0=4, h="p", R=1)
    fields = {"F": [[1, 0.5], [0, 1]], "Q": [[1 / 24, 1 / 8], [1 / 8, 0.5]], "P0": 4, "H": [[1, 0]], "R": 1}
    z, steps = np.full((16, 1), np.nan), [2, 3, 5, 8, 9, 14, 15]
    z[[2, 3, 9, 14]] = rng.normal(size=(4, 1))
    for job, expected in (
        (lainiotis.filter, oracle.filtered(fields, z)),
        (lainiotis.smooth, oracle.smoothed(fields, z)),
    ):
        assert_same_run(
            job(model, z[steps], steps=steps, method=method),
            (expected.x[steps], expected.P[steps], expected.loglik),
            1e-8,
        )
    assert_same(
        lainiotis.smooth(model, z[steps], steps, method=method, lag=4).P[2], oracle.smoothed(fields, z[:10]).P[5], 1e-8
    )


@every_method
def test_exact_sensors_and_a_singular_prior_and_noise(rng, method):
    shared = {"Q": [[0.1, -0.1], [-0.1, 0.1]], "R": [1, 0], "P0": [[9, 3], [3, 1]], "x0": [4, 4]}
    model, z = (
        Model(states=["a", "b"], f=["a", "b"], h=["a", "a + b"], **shared),
        np.c_[rng.normal(5, 1, 8), np.full(8, 10)],
    )
    expected = oracle.precisely(shared | {"F": np.eye(2), "H": [[1, 0], [1, 1]]}, z)
    for job, own in zip((lainiotis.filter, lainiotis.smooth), expected, strict=True):
        assert_same(job(model, z, method=method).x, own.x, 1e-7)
    with pytest.raises(DataError, match="step 1: sensors with no noise contradict"):
        lainiotis.filter(model, [[5, 10], [5, 12]], method)


@every_method
def test_map_coordinates_cost_no_digits(rng, method):
    places, z = np.array([[0.0, 0], [30, 5], [10, 40]]), np.array([22.4, 25, 20]) + rng.normal(size=(30, 3)) * 0.01

    def run(origin):
        motion = Model(states=["x", "y"], f=["x", "y"], Q=1e-6, x0=origin + np.array([10.0, 20]), P0=1, clusters=[])
        return lainiotis.smooth(models.range_beacons(places + origin, 1e-4, motion), z, method=method)

    near, far = run(0), run(1e7)
    assert np.abs((far.x - 1e7 - near.x) / near.std).max() < 1e-2
    assert_same(far.std, near.std, 1e-3)


@every_method
@pytest.mark.parametrize("variance", [9, 1e4, 1e10])
def test_a_wide_prior_of_an_angle(method, variance):
    model = Model(
        states=["a"], angles=["a", "compass"], sensors=["compass"], f="a + 0.1", h="a", Q=0, R=0.01, P0=variance
    )
    run = lainiotis.filter(model, [None, 3.1, -3.083], method)
    assert (run.x[-1, 0], run.std[-1, 0]) == pytest.approx((-3.083, 0.0707), abs=3e-3)


@every_method
def test_a_straight_run_over_a_radar(rng, method):
    """The turn rate is 0, and at one step the range is too."""
    motion = models.constant_turn_rate(acceleration=1e-6, turning=0, r=0.01, x0=[-5, 0, 1, 0, 0], P0=[0, 0, 0, 0, 0])
    along = np.arange(11.0) - 5
    z = np.c_[along, 0 * along, np.abs(along), np.where(along < 0, np.pi, 0)]
    assert np.abs(lainiotis.smooth(models.radar(motion=motion), z, method=method).x[:, 0] - along).max() < 0.01


def test_an_iteration_that_would_overshoot_or_leave_the_domain_is_halved():
    for h, x0, z, expected in (("atan(x0)", 5, 0, 0), ("log(x0)", 10, -4, math.exp(-4))):
        run = lainiotis.filter(Model(F=1, Q=0, h=h, R=1e-6, x0=x0, P0=100), [z], "iterated")
        assert run.x[0, 0] == pytest.approx(expected, abs=1e-4)


def test_the_iterated_smoother_finds_the_likeliest_path(rng):
    model, z = Model(f="x0 + 0.3 * sin(x0)", Q=0.04, h="x0**3", R=0.25, x0=1, P0=1), 8 + rng.normal(size=12)

    def errors(x):
        return np.r_[x[0] - 1, (x[1:] - x[:-1] - 0.3 * np.sin(x[:-1])) / 0.2, (z - x**3) / 0.5]

    best = least_squares(errors, np.full(12, 2.0), xtol=1e-14, ftol=1e-14).x
    assert_same(lainiotis.smooth(model, z, method="iterated").x[:, 0], best, 1e-5)


@every_method
def test_p_stays_a_covariance_over_a_long_run(rng, method):
    turning = np.arange(200_000) * 0.01
    model = models.constant_turn_rate(0.1, 1e-12, 0, 1e-10, x0=[0, 0, 1, 0, 0.1], P0=1e-4)
    P = lainiotis.filter(model, 10 * np.c_[np.sin(turning), 1 - np.cos(turning)], method).P[::997]
    assert (P.swapaxes(1, 2) == P).all()
    assert np.linalg.eigvalsh(P / np.sqrt(np.einsum("kii,kjj->kij", P, P))).min() > -1e-12


@every_method
def test_python_functions_give_what_formulas_do(rng, method):
    (steps, z, u), car = drive(rng, 15), vehicle()
    beacons = {"name": "beacons", "h": lambda x, _: car.h(x)[:3], "R": 0.04}
    model = CAR.replace(f=car.f, clusters=[beacons, *CAR.clusters[1:]])
    found, expected = (lainiotis.smooth(each, z, steps, u=u, method=method) for each in (model, CAR))
    assert_same(found.x, expected.x, 1e-6)
    assert_same(found.fitted_std, expected.fitted_std, 1e-6)
    with pytest.raises(ModelError, match="cannot be saved"):
        model.save("never.yaml")


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"h": "sqrt(x - 5)"}, NumericalError, "step 0: h has no value for the sensor 'depth'"),
        ({"h": lambda x, u: math.sqrt(x[0] - 5)}, NumericalError, "step 0: .* 'depth'"),
        ({"h": lambda x, u: x[3]}, ModelError, "h.x, u. raised IndexError"),
        ({"f": "log(x - 9)"}, NumericalError, "step 1: f has no value for the state 'x'"),
        ({"Q": "x - 9"}, NumericalError, "step 1: Q is no covariance"),
        ({"R": "push", "inputs": ["push"]}, DataError, "step 0: R of the sensor 'depth' is 0"),
    ],
)
@pytest.mark.filterwarnings("ignore:the model has inputs")
def test_what_has_no_value_is_named(change, error, message):
    fields = {"states": ["x"], "f": "x", "Q": 1, "P0": 1, "h": "x", "R": 1, "sensors": ["depth"]}
    with pytest.raises(error, match=message):
        lainiotis.filter(Model(**fields | change), [1, 2])


def test_what_has_no_meaning_is_refused():
    for job in (
        lainiotis.solve_riccati,
        lambda model: lainiotis.covariances(model, 3),
        lambda model: lainiotis.Filter(model, "kalman"),
    ):
        with pytest.raises(MethodError, match="linear"):
            job(CAR)
    with pytest.raises(DataError, match="Write f with dt"):
        lainiotis.filter(Model(f="sin(x0)", Q=1, H=1, R=1, P0=1), [1, 2], steps=[0, 10**12])


@every_method
def test_the_gate_drops_spikes_and_lets_go_after_a_kidnapping(rng, method):
    steps, z, u = drive(rng, 60, missing=0)
    spiked = np.zeros(z.shape, bool)
    spiked[np.arange(5, 60, 5), rng.choice([0, 1, 2, 5, 7], 11)] = True
    run = lainiotis.filter(CAR.replace(gate=6), z + spiked * 70, method, steps, u=u)
    assert (run.dropped == spiked).all()
    assert_same(run.x, lainiotis.filter(CAR, np.where(spiked, np.nan, z), method, steps, u=u).x)
    places, path = np.array([[0, 0], [40, 0], [0, 40], [40, 40]]), np.repeat([[10, 10], [18, 25]], 40, axis=0)
    ranges = np.linalg.norm(path[:, None] - places, axis=2) + rng.normal(size=(80, 4)) * 0.1
    ranges[np.arange(80)[:, None] % 4 != np.arange(4)] = np.nan
    still = Model(states=["x", "y"], F=np.eye(2), Q=1e-6, x0=[10, 10], P0=1, clusters=[], gate=5)
    assert (
        np.abs(lainiotis.filter(models.range_beacons(places, 0.01, still), ranges, method).x[-1] - path[-1]).max() < 1
    )


def test_among_echoes_the_gate_trusts_the_shorter_ranges(rng):
    angles = rng.uniform(0, np.pi, 12)
    places = 1e4 * np.c_[np.cos(angles), np.sin(angles)]
    cluster = {
        "name": "sky",
        "h": "hypot(x - a, y - b) + clock",
        "where": {"a": places[:, 0], "b": places[:, 1]},
        "R": 1,
    }
    model = Model(states=["x", "y", "clock"], F=np.eye(3), Q=0.01, P0=100, clusters=[cluster])
    z = 1e4 + rng.normal(size=(200, 12)) + (rng.random((200, 12)) < 0.6) * rng.exponential(8, (200, 12))
    assert np.abs(lainiotis.filter(model.replace(gate=3), z).x[50:, 2]).mean() < 0.7
    assert np.abs(lainiotis.filter(model, z).x[50:, 2]).mean() > 3


def test_gps_fixes_in_degrees_weigh_by_their_accuracy():
    model = models.gps(60, 10, models.random_walk(2, q=0, H=None, R=None, clusters=[]))
    fixes = pd.DataFrame({"accuracy": [10, 5], "longitude": [10, 10.001], "latitude": [60, 60.001]})
    assert_same(
        lainiotis.filter(model, fixes).x[-1], 0.8 * np.array([55.800, 111.412]), 1e-4
    )  # the published lengths of a degree


def test_health_and_fit(rng):
    steps, z, u = drive(rng, 400, missing=0.1)
    fitted = lainiotis.fit(z, CAR.replace(Q=[30, 2]), steps, u=u, fixed=["gps", "camera"])
    np.testing.assert_allclose([*fitted.Q, *fitted.clusters[0].R], [0.3, 0.02, 0.04, 0.04, 0.04], rtol=0.7)
    z[:, 5] += 10
    assert [each.verdict for each in lainiotis.health(CAR, z, steps, u=u)] == ["ok"] * 5 + ["biased", "ok", "ok"]
