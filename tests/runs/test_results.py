import numpy as np
import pytest

import lainiotis
from lainiotis import DataError, Model
from tests import oracle
from tests.cases import random_model, random_readings
from tests.oracle import assert_same

KINDS = {
    "correlated": lambda rng: random_model(rng),
    "varying": lambda rng: random_model(rng, entries=3, periodic=True),
    "independent parts": lambda rng: {
        "F": np.diag([0.9, 1]),
        "Q": 1,
        "P0": 2,
        "H": [[0, 2], [1, 0], [0, 1]],
        "R": [1, 2, 3],
        "d": 4,
    },
    "exact": lambda rng: random_model(rng) | {"clusters": [{"name": "all", "H": rng.normal(size=(2, 3)), "R": [0, 1]}]},
}


@pytest.mark.parametrize("job", [lainiotis.filter, lainiotis.smooth])
@pytest.mark.parametrize("kind", KINDS)
def test_predictions_innovations_gains_and_bands(rng, kind, job):
    fields = KINDS[kind](rng)
    z, steps = random_readings(rng, fields, 14, 0.25), np.array([0, 1, 2, 5, 6, 9, 12, 13])
    z[~np.isin(np.arange(14), steps)] = np.nan
    run, after = (
        job(Model(**fields), z[steps], steps=steps),
        (oracle.filtered if job is lainiotis.filter else oracle.smoothed)(fields, z),
    )
    for row, step in enumerate(steps):
        x, P = (part[-1] for part in oracle.filtered(fields, np.vstack([z[:step], np.nan * z[0]]))[:2])
        (H, R, d), seen = oracle.sensing(fields, step), ~np.isnan(z[step])
        S, K = H @ P @ H.T + R, np.zeros(H.T.shape)
        K[:, seen] = P @ H[seen].T @ np.linalg.inv(S[seen][:, seen])
        assert_same(run.predicted.x[row], x)
        assert_same(run.predicted.P[row], P)
        assert_same(run.innovations[row], z[step] - H @ x - d)
        assert_same(run.innovation_std[row] ** 2, S.diagonal())
        assert_same(run.gain[row], K)
        np.testing.assert_allclose(run.fitted_std[row] ** 2, (H @ after.P[step] @ H.T).diagonal(), atol=1e-9)


def test_a_forecast_has_a_band_for_readings():
    ahead = lainiotis.filter(Model(F=1, Q=2, H=[[1], [3]], R=[1, 5], P0=1), [[4, None]]).forecast(2)
    assert_same(ahead.innovation_std**2, [[3.5, 27.5], [5.5, 45.5]])
    assert np.isnan(ahead.innovations).all() and not ahead.gain.any()


def test_what_is_determined_has_a_value_though_the_states_have_none(rng):
    fields = {"F": np.eye(3), "Q": [0.3, 0, 0], "H": [[1, 1, 0], [1, 0, 1]], "R": [0.25, 4]}
    z, H = rng.normal(size=(12, 2)), np.array(fields["H"])
    z[0, 1] = np.nan
    same = {"F": np.eye(2), "Q": np.full((2, 2), 0.3), "H": np.eye(2), "R": [0.25, 4]}  # in the coordinates H x
    for job, expected in zip((lainiotis.filter, lainiotis.smooth), oracle.precisely(same, z), strict=True):
        run = job(Model(**fields), z)
        assert np.isnan(run.x).all() and np.isnan(run.fitted[0, 1]) == (job is lainiotis.filter)
        assert_same(run.fitted[1:], expected.x[1:])
        assert_same(run.fitted_std[1:] ** 2, expected.P.diagonal(0, 1, 2)[1:])
        assert np.isinf(run.innovation_std[:2]).tolist() == [[True, True], [False, True]]
    assert_same((H @ run.gain[0])[0], [1, 0])


def test_a_steady_filter_has_its_steady_gain_from_the_first_row(rng):
    model = Model(**random_model(rng))
    run = lainiotis.filter(model, rng.normal(size=(4, model.m)), "steady-kalman")
    assert_same(run.gain, [lainiotis.solve_riccati(model).gain] * 4)
    assert_same(run.x, run.predicted.x + np.einsum("knm,km->kn", run.gain, run.innovations))


def test_readings_that_are_overwritten_later_never_give_wrong_innovations():
    model, few, many = Model(F=1, Q=0, H=1, R=1, P0=0), np.ones(3), np.ones(100_000)
    small, large = lainiotis.filter(model, few), lainiotis.filter(model, many)
    few[:], many[:] = 5, 5
    assert_same(small.innovations, np.ones((3, 1)))
    with pytest.raises(DataError, match="has been changed"):
        _ = large.innovations
