import numpy as np
import pytest

import lainiotis
from lainiotis.seismic import Simulator, align, deconvolve
from tests.oracle import assert_same


def test_a_seed_gives_one_record_however_it_is_cut():
    whole, pieces = (Simulator(30, 4, 5, missing=0.1, spikes=0.02, dead=0.1) for _ in range(2))
    z = whole.take(300).z
    assert_same(np.vstack([pieces.take(count).z for count in (1, 99, 200)]), z, 0)
    assert np.isnan(z).all(axis=0).sum() == 3
    assert np.isnan(z).mean() == pytest.approx(0.19, abs=0.02)
    assert [cluster.size for cluster in whole.model.clusters] == [8, 8, 7, 7]


def test_the_filters_error_is_as_large_as_it_says():
    simulator = Simulator(40, 4)
    record = simulator.take(20_000)
    run = lainiotis.filter(simulator.model, record.z)
    assert np.linalg.matrix_rank(simulator.model.Q) == 1
    assert np.mean(((run.x - record.x) / run.std) ** 2) == pytest.approx(1, abs=0.15)


def test_deconvolution_is_the_regularised_least_squares_input():
    simulator = Simulator(6, 1)
    model, z = simulator.model.replace(P0=0), simulator.take(30).z
    own, g = model.clusters[0], model.Q[0] / model.Q[0, 0]
    wavelet = [(np.linalg.matrix_power(model.F, k) @ g)[0] for k in range(30)]
    convolution = np.array([[wavelet[k - j - 1] if k > j else 0 for j in range(30)] for k in range(30)])
    A, white = np.kron(convolution, (own.H[:, 0] / np.sqrt(own.R))[:, None]), (z / np.sqrt(own.R)).ravel()
    assert_same(deconvolve(model, z), np.linalg.solve(A.T @ A + np.eye(30) / model.Q[0, 0], A.T @ white))


def test_delayed_and_reversed_traces_are_lined_up_and_deconvolved(rng):
    record, delays = Simulator(1, 1).take(1600), np.cumsum(rng.integers(0, 5, 25))
    z = np.column_stack([record.x[200 - delay : 1500 - delay, 0] for delay in delays]) + 0.05 * rng.normal(
        size=(1300, 25)
    )
    z[:, 7] *= -1
    aligned, found = align(z)
    assert (found == delays - delays[12]).all()
    w = deconvolve(lainiotis.fit(aligned, order=4), aligned)
    assert np.corrcoef(w, record.reflectivity[200 - delays[12] : 1500 - delays[12]])[0, 1] > 0.9


def test_traces_that_are_lined_up_already_stay_so():
    assert not align(Simulator(40, 1).take(2000).z)[1].any()
