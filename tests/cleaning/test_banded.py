import numpy as np
import pytest

from lainiotis.autoregression import banded
from tests.cases import random_covariance
from tests.oracle import assert_same


@pytest.mark.parametrize(("m", "p", "held"), [(1, 1, 2**20), (3, 2, 2**20), (2, 4, 100)])
def test_the_path_is_that_of_the_dense_inverse(rng, monkeypatch, m, p, held):
    monkeypatch.setattr(banded, "HELD_NUMBERS", held)
    count, width = 23, (p + 1) * m
    weight, counted = rng.uniform(0.5, 2, (2, count)) * (np.arange(count) < count - p)
    own, shared = rng.uniform(1, 2, (count, m)), rng.uniform(0, 0.4, (count, m))
    shared[-1] = 0
    band = banded.Band(random_covariance(rng, width, m), weight, own, shared, rng.normal(size=(count, m)), counted)
    precision = np.diag(own.ravel()) + np.diag(shared[:-1].ravel(), m) + np.diag(shared[:-1].ravel(), -m)
    windows = [np.s_[t * m : t * m + width, t * m : t * m + width] for t in range(count - p)]
    for window, each in zip(windows, weight, strict=False):
        precision[window] += each * band.motion
    path, covariance = banded.solve(band), np.linalg.inv(precision)
    assert_same(path.x.ravel(), covariance @ band.vector.ravel())
    assert_same(path.variance.ravel(), covariance.diagonal())
    assert_same(path.with_next[:-1].ravel(), covariance.diagonal(m))
    assert_same(path.doubt, sum(each * covariance[window] for window, each in zip(windows, counted, strict=False)))
