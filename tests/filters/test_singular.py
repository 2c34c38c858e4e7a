"""Singular Q, R and P0, diffuse parts, gaps and sparse steps, crossed at random and held to 260 digits.

A model is drawn in small whole numbers, where its zeros are exact, and the product gets it in other coordinates.
"""

import numpy as np
import pytest

import lainiotis
from lainiotis import DataError, MethodError, Model
from tests import oracle
from tests.filters.test_methods import EXACT

COUNT = 9


def draw(rng):
    n, m = rng.integers(2, 5), rng.integers(1, 5)

    def whole(rows, columns, zeros):
        return rng.integers(-2, 3, (rows, columns)) * (rng.random((rows, columns)) > zeros) * 1.0

    F = np.eye(n) * rng.choice([1, 1, 0.5, -1]) + whole(n, n, rng.choice([0.5, 0.9, 1])) / 4
    G, S, V, H = (
        whole(n, rng.integers(n + 1), 0.3),
        whole(n, rng.integers(n + 2), 0.3),
        np.diag(rng.choice([0, 1, 2], m)),
        whole(m, n, 0.4),
    )
    if kept := rng.integers(n):  # these states keep to themselves and get no noise, and a sensor reads them exactly
        F[:kept, kept:], G[:kept], H[0, kept:], H[0, 0], V[0, 0] = 0, 0, 0, 1, 0
    if rng.random() < 0.25:
        V = whole(m, rng.integers(1, m + 1), 0.2)
    S *= 2.0 ** rng.choice([0, 0, 10])
    x, z = S @ rng.normal(size=S.shape[1]), []
    x += 3 * rng.normal(size=n) * (unknown := rng.random(n) < rng.choice([0, 0, 0.5, 1]))
    for _ in range(COUNT):
        z.append(H @ x + V @ rng.normal(size=V.shape[1]))
        x = F @ x + G @ rng.normal(size=G.shape[1])
    z = np.where(rng.random((COUNT, m)) < rng.choice([0, 0.3]), np.nan, z)
    z[rng.random(COUNT) < rng.choice([0, 0.4])] = np.nan
    S[unknown] = 0
    T = np.linalg.qr(rng.normal(size=(n, n)))[0] * rng.uniform(0.5, 2, n) if rng.random() < 0.8 else np.eye(n)
    T[np.ix_(unknown, ~unknown)] = T[np.ix_(~unknown, unknown)] = 0
    T = T if np.linalg.cond(T) < 30 else np.eye(n)
    T = T * 10.0 ** rng.integers(-3, 4, (n, 1))
    back = np.linalg.inv(T)

    def fields(T, back):
        P0 = T @ S @ (T @ S).T + np.diag(np.where(unknown, np.inf, 0))
        return {"F": T @ F @ back, "Q": T @ G @ (T @ G).T, "H": H @ back, "R": V @ V.T * 1.0, "P0": P0}

    return fields(np.eye(n), np.eye(n)), fields(T, back), T, z


def assert_right(x, P, expected, T, rows, fitted=None, H=None):
    """In the drawn coordinates, where all is of about the same size."""
    back, sizes = np.linalg.inv(T), expected.P[rows].diagonal(0, 1, 2)
    known = sizes.max(axis=1) < 1e30
    assert not np.isnan(x[known]).any()
    assert np.isnan(x[~known]).any(axis=1).all()
    scale = 1 + np.abs(expected.x[rows][known]).max(initial=0) + np.sqrt(np.abs(sizes[known]).max(initial=0))
    np.testing.assert_allclose(x[known] @ back.T, expected.x[rows][known], 0, 1e-6 * scale)
    np.testing.assert_allclose(
        back @ P[known] @ back.T, expected.P[rows][known], 0, 1e-6 * (1 + np.abs(sizes[known]).max(initial=0))
    )
    if fitted is not None:
        has_value = ~np.isnan(fitted)
        np.testing.assert_allclose(fitted[has_value], (expected.x[rows] @ H.T)[has_value], 1e-6, 1e-6 * scale)


def check(rng):
    plain, turned, T, z = draw(rng)
    filtered, smoothed = oracle.precisely(plain, z)
    rows = np.flatnonzero(~np.isnan(z).all(axis=1) | (rng.random() < 0.5) | (np.arange(COUNT) == 0))
    model, live = Model(**turned), lainiotis.Filter(Model(**turned))
    for run, expected in (
        (lainiotis.filter(model, z[rows], steps=rows), filtered),
        (lainiotis.smooth(model, z[rows], rows), smoothed),
    ):
        assert_right(run.x, run.P, expected, T, rows, run.fitted, plain["H"])
        assert not np.isnan(run.fitted[~np.isnan(z[rows])]).any()
    _, x, P = zip(*(live.update(z[step], step) for step in rows), strict=True)
    assert_right(np.array(x), np.array(P), filtered, T, rows)
    for method in EXACT[1:]:
        try:
            run = lainiotis.filter(model, z[rows], method, rows)
        except MethodError:
            assert method != "square-root"
        else:
            assert_right(run.x, run.P, filtered, T, rows)


@pytest.mark.parametrize("case", range(60))
def test_every_exact_method_is_right_or_refuses(rng, case):
    check(rng)


@pytest.mark.parametrize(
    "job", [lainiotis.filter, lainiotis.smooth, lambda model, z: lainiotis.filter(model, z, "kalman")]
)
def test_a_conserved_total_cannot_change(rng, job):
    total = rng.normal(size=3)
    free = np.linalg.svd(total[None])[2][1:].T
    model = Model(F=np.eye(3), Q=free @ free.T, H=[total, [1, 0, 0]], R=[0, 1], P0=50)
    with pytest.raises(DataError, match="step 2: sensors with no noise contradict"):
        job(model, [[7, 1], [7, 2], [7.1, 1]])
