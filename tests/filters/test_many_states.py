"""The smoother by matrix products, and where it gives way."""

import numpy as np
import pytest

import lainiotis
from lainiotis import Model
from tests import oracle
from tests.cases import random_model, random_readings
from tests.oracle import assert_same_run


@pytest.mark.parametrize(("n", "sizes"), [(5, (1,)), (7, (3, 2)), (13, (40,)), (27, (9, 4)), (38, (21,))])
@pytest.mark.parametrize("entries", [None, 12])
@pytest.mark.parametrize("tier", ["any size"], indirect=True)
def test_any_size_gives_the_conditional_gaussian(rng, tier, n, sizes, entries):
    fields = random_model(rng, n, sizes, rank=n // 2, entries=entries)
    z = random_readings(rng, fields, 12, 0.3)
    z[4] = np.nan
    run = lainiotis.smooth(Model(**fields), z)
    assert run.method == "kalman"
    assert_same_run(run, oracle.smoothed(fields, z))


@pytest.mark.parametrize("hard", [{"P0": 1e14}, {"P0": np.inf}, {"R": 1e-14}, {"R": [0, 1]}])
def test_no_digits_are_lost_where_subtraction_would_lose_them(rng, hard):
    F = np.eye(6) + np.eye(6, k=2)
    fields = {"F": F, "Q": 1e-3, "P0": 1, "H": np.eye(2, 6), "R": 1} | hard
    z = rng.normal(size=(12, 2))
    assert_same_run(lainiotis.smooth(Model(**fields), z), oracle.precisely(fields, z)[1], 1e-7)
