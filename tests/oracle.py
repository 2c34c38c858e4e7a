"""Answers from first principles, which share no code with the product. Models are dicts of its public fields."""

from typing import NamedTuple

import mpmath
import numpy as np
from scipy.linalg import block_diag


class Answer(NamedTuple):
    x: np.ndarray
    P: np.ndarray
    loglik: float


def entry(value, step, axes=2):
    value = np.array(value, float)
    return value[step % len(value)] if value.ndim > axes else value


def covariance(value, step, size):
    value = entry(value, step)
    return value if value.ndim == 2 else np.diag(value * np.ones(size))


def dynamics(model, step):
    F = entry(model["F"], step)
    return F, covariance(model["Q"], step, len(F)), entry(model.get("b", 0), step, 1) * np.ones(len(F))


def sensing(model, step):
    clusters, n = model.get("clusters", [model]), len(dynamics(model, 0)[0])
    H = [entry(own["H"], step) for own in clusters]
    R = [covariance(own["R"], step, len(rows)) for own, rows in zip(clusters, H, strict=True)]
    d = [entry(own.get("d", 0), step, 1) * np.ones(len(rows)) for own, rows in zip(clusters, H, strict=True)]
    return np.vstack([np.zeros((0, n)), *H]), block_diag(np.zeros((0, 0)), *R), np.concatenate([[], *d])


def filtered(model, z):
    """The Kalman filter as Kalman wrote it, with a row for every step."""
    n = len(dynamics(model, 0)[0])
    x, P, loglik, means, covariances = (
        np.array(model.get("x0", np.zeros(n)), float),
        covariance(model["P0"], 0, n),
        0,
        [],
        [],
    )
    for step, row in enumerate(np.asarray(z, float)):
        if step:
            F, Q, b = dynamics(model, step - 1)
            x, P = F @ x + b, F @ P @ F.T + Q
        seen, (H, R, d) = ~np.isnan(row), sensing(model, step)
        H, innovation = H[seen], (row - d - H @ x)[seen]
        S = H @ P @ H.T + R[seen][:, seen]
        gain = P @ H.T @ np.linalg.inv(S)
        loglik -= 0.5 * (np.linalg.slogdet(2 * np.pi * S)[1] + innovation @ np.linalg.inv(S) @ innovation)
        x, P = x + gain @ innovation, P - gain @ S @ gain.T
        means.append(x)
        covariances.append(P := (P + P.T) / 2)
    return Answer(np.array(means), np.array(covariances), loglik)


def smoothed(model, z):
    """No recursion: all of the states are one Gaussian vector, conditioned on all of the readings at once."""
    z, n = np.asarray(z, float), len(dynamics(model, 0)[0])
    mean, noise = [np.array(model.get("x0", np.zeros(n)), float)], [covariance(model["P0"], 0, n)]
    mixing = np.eye(len(z) * n)
    for step in range(1, len(z)):
        F, Q, b = dynamics(model, step - 1)
        mixing[step * n : (step + 1) * n] += F @ mixing[(step - 1) * n : step * n]
        mean.append(F @ mean[-1] + b)
        noise.append(Q)
    mean, P, seen = np.concatenate(mean), mixing @ block_diag(*noise) @ mixing.T, ~np.isnan(z.ravel())
    H, R, d = zip(*(sensing(model, step) for step in range(len(z))), strict=True)
    H, R = block_diag(*H)[seen], block_diag(*R)[seen][:, seen]
    S, error = H @ P @ H.T + R, (z.ravel() - np.concatenate(d))[seen] - H @ mean
    gain = np.linalg.solve(S, H @ P).T
    blocks = (P - gain @ H @ P).reshape(len(z), n, len(z), n)
    loglik = -0.5 * (np.linalg.slogdet(2 * np.pi * S)[1] + error @ np.linalg.solve(S, error))
    return Answer((mean + gain @ error).reshape(-1, n), np.einsum("kikj->kij", blocks), loglik)


def precisely(model, z):
    """Filtered and smoothed in 260 digits. No prior is one of 1e60, and no noise is 1e-60 of a variance."""
    with mpmath.workdps(260):
        M, z, n = mpmath.matrix, np.asarray(z, float), len(dynamics(model, 0)[0])
        tiny, P0 = mpmath.mpf(10) ** -60, covariance(model.get("P0", np.inf), 0, n)
        x = M(np.array(model.get("x0", np.zeros(n)), float).tolist())
        P = M([[1 / tiny if value == np.inf else value for value in row] for row in P0.tolist()])
        loglik, before, after = -int(np.isinf(P0).sum()) * mpmath.log(tiny) / 2, [], []
        for step, row in enumerate(z):
            if step:
                F, Q, b = (M(part.tolist()) for part in dynamics(model, step - 1))
                x, P = F * x + b, F * P * F.T + Q
            before.append((x, P))
            seen, (H, R, d) = ~np.isnan(row), sensing(model, step)
            if seen.any():
                H = M(H[seen].tolist())
                S = H * P * H.T + M(R[seen][:, seen].tolist()) + tiny * mpmath.eye(H.rows)
                innovation, inverse = M(row[seen].tolist()) - M(d[seen].tolist()) - H * x, _inverse(S)
                loglik -= (
                    H.rows * mpmath.log(2 * mpmath.pi) + _log_det(S) + (innovation.T * inverse * innovation)[0]
                ) / 2
                x, P = x + P * H.T * inverse * innovation, P - P * H.T * inverse * H * P
            after.append((x, P))
        later = [after[-1]]
        for step in reversed(range(len(z) - 1)):
            (x, P), (x_ahead, P_ahead) = after[step], before[step + 1]
            back = P * M(dynamics(model, step)[0].tolist()).T * _inverse(P_ahead + tiny**2 * mpmath.eye(n))
            later.append((x + back * (later[-1][0] - x_ahead), P + back * (later[-1][1] - P_ahead) * back.T))
        return [
            Answer(
                np.array([list(x) for x, _ in track], float),
                np.array([P.tolist() for _, P in track], float),
                float(loglik),
            )
            for track in (after, later[::-1])
        ]


def _scaled(S):
    scale = mpmath.diag([1 / mpmath.sqrt(S[i, i]) for i in range(S.rows)])
    return scale * S * scale, scale


def _inverse(S):
    unit, scale = _scaled(S)
    return scale * unit**-1 * scale


def _log_det(S):
    return mpmath.log(mpmath.det(_scaled(S)[0])) + sum(mpmath.log(S[i, i]) for i in range(S.rows))


def assert_same(actual, expected, tolerance=1e-9):
    """Relative to the largest entry."""
    expected = np.asarray(expected, float)
    assert np.shape(actual) == expected.shape
    np.testing.assert_allclose(
        np.asarray(actual, float), expected, 0, tolerance * np.nanmax(np.abs(expected), initial=0)
    )


def assert_same_run(run, answer, tolerance=1e-9):
    x, P, loglik = answer
    assert_same(run.x, x, tolerance)
    assert_same(run.P, P, tolerance)
    assert abs(run.loglik - loglik) <= tolerance * (1 + abs(loglik))
