import warnings

import numpy as np
import pytest

import lainiotis
from tests.cleaning.tables import NOISE, gaps, rms, wandering, weather
from tests.oracle import assert_same


def test_last_months_model_predicts_and_denoises_this_month(rng, tmp_path):
    truth, frame = weather(rng, 1500)
    lainiotis.learn(frame[:1000].mask(gaps(rng, (1000, 3)))).save(tmp_path / "model.yaml")
    model, later = lainiotis.Model.load(tmp_path / "model.yaml"), slice(1007, None)
    assert list(model.states[:3]) == list(frame)
    run = lainiotis.filter(model, frame[later])
    assert (rms(run.x[:, :3] - truth[later]) < 0.85 * NOISE).all()
    assert np.abs(rms((run.innovations / run.innovation_std)[50:]) - 1).max() < 0.2
    ahead = lainiotis.filter(model, frame[1007:1400]).forecast(12).x[:, 0]
    assert rms(ahead - truth.temperature[1400:1412]) < 2  # the day's swing is 10


def test_the_noise_and_the_pole_of_one_column_are_found(rng):
    model = lainiotis.learn(50 + wandering(rng, 6000, 0.9) + 2 * rng.normal(size=6000))
    assert np.ravel(model.clusters[0].R)[0] == pytest.approx(4, rel=0.15)
    assert np.abs(np.linalg.eigvals(model.F)).max() == pytest.approx(0.9, abs=0.04)


def test_every_kind_of_column_gets_a_state_that_follows_it(rng):
    frame = weather(rng, 400)[1]
    frame = frame.assign(kelvin=frame.temperature + 273.15, fixed=7.0, spare=np.nan)
    model = lainiotis.learn(frame)
    out = lainiotis.smooth(model, frame.assign(spare=3.0)).to_frame()
    assert_same(out.kelvin, out.temperature + 273.15, 1e-6)
    assert_same(out[["fixed", "spare"]], np.tile([7, 3], (400, 1)))


def test_uneven_steps_are_learned_on_their_own_clock(rng):
    steps = np.cumsum(rng.integers(1, 20, 1500))
    truth = 0.1 * wandering(rng, steps[-1] + 1, 0.998)[steps]
    z = truth + 0.5 * rng.normal(size=1500)
    assert rms(lainiotis.smooth(lainiotis.learn(z, steps), z, steps).x[:, 0] - truth) < 0.33


def test_fit_warns_only_where_the_columns_share_no_signal(rng):
    with pytest.warns(UserWarning, match="lainiotis.learn"):
        lainiotis.fit(weather(rng)[1])
    with warnings.catch_warnings(action="error"):
        lainiotis.fit(np.outer(wandering(rng, 600), [1, -2, 30, 1]) + rng.normal(size=(600, 4)) * [1, 1, 9, 4] + 80)
