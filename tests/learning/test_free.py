"""`fit(free=)` beside other ways to the same maximum."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor
from statsmodels.tsa.statespace.sarimax import SARIMAX

import lainiotis
from lainiotis import Model
from tests import oracle
from tests.cleaning.tables import wandering

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:statsmodels")


def test_an_arma_reaches_statsmodels_likelihood(rng):
    z = lfilter([1, 0.4], [1, -1.2, 0.5], rng.normal(size=500))
    guess = Model(
        states=["now", "before"],
        f=["a * now + b * before", "now"],
        Q=["q", 0],
        P0="stationary",
        h=["now + c * before"],
        R=0,
        where={"a": 0.3, "b": 0, "c": 0, "q": 2},
    )
    found, theirs = lainiotis.fit(z, guess, free=list("abcq"), details=True), SARIMAX(z, order=(2, 0, 1)).fit(disp=0)
    assert found.loglik == pytest.approx(theirs.llf, abs=1e-3)
    assert [found.model.where[name] for name in "abcq"] == pytest.approx(theirs.params, abs=0.01)


def test_one_factor_reaches_statsmodels_likelihood(rng):
    z = np.outer(wandering(rng, 400, 0.8), [1, -0.5, 2]) + rng.normal(size=(400, 3))
    guess = Model(
        states=["x"],
        f=["pole * x"],
        Q=1,
        P0="stationary",
        where={"pole": 0.2},
        clusters=[{"name": "all", "h": "gain * x", "R": 1, "where": {"gain": [1, 1, 1]}}],
    )
    found = lainiotis.fit(z, guess, fixed="Q", free=["pole", "gain"], details=True)
    assert found.loglik == pytest.approx(DynamicFactor(z, 1, 1).fit(disp=0, maxiter=500).llf, abs=1e-3)


def test_an_inputs_gain_is_fitted_with_each_readings_own_variance(rng):
    u, variance = rng.normal(size=200), rng.uniform(0.1, 4, 200)
    z = np.r_[0, np.cumsum(0.7 * u + 0.1 * rng.normal(size=200))[:-1]] + np.sqrt(variance) * rng.normal(size=200)
    guess = Model(states=["x"], inputs=["push"], f=["x + gain * push"], Q=0.01, P0=1, h=["x"], R=1, where={"gain": 0})
    found = lainiotis.fit(z, guess, variance=variance, u=u, fixed=["Q", "R"], free="gain").where["gain"]
    fields = {"F": [[1]], "Q": 0.01, "P0": 1, "H": [[1]], "R": variance[:, None, None]}
    best = minimize_scalar(lambda gain: -oracle.filtered(fields | {"b": gain * u[:, None]}, z[:, None]).loglik)
    assert found == pytest.approx(best.x, abs=1e-3)
