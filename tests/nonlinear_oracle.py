"""Textbook nonlinear filters on dense matrices. f and h are Python functions, differentiated by a complex step."""

from typing import NamedTuple

import numpy as np


class Vehicle(NamedTuple):
    """The same model as formulas and as functions."""

    fields: dict
    f: object
    h: object
    noise: object
    R: object


def vehicle():
    """Formula and linear clusters, a full R, an R from an input, angles, and noise that follows the state."""
    east, north, R = [-30.0, 25, 4], [10.0, -20, 40], [[0.3, 0.01], [0.01, 0.002]]
    fields = {
        "states": ["x", "y", "heading"],
        "angles": ["heading"],
        "inputs": ["speed", "turn", "accuracy"],
        "dt": 0.1,
        "where": {"course": "heading + turn * dt / 2"},
        "f": ["x + speed * dt * cos(course)", "y + speed * dt * sin(course)", "heading + turn * dt"],
        "G": [["dt * cos(heading)", 0], ["dt * sin(heading)", 0], [0, "dt"]],
        "Q": [0.3, 0.02],
        "x0": [0, 0, 3],
        "P0": [1, 2, 0.05],
        "clusters": [
            {"name": "beacons", "h": "hypot(x - east, y - north)", "where": {"east": east, "north": north}, "R": 0.04},
            {"name": "camera", "sensors": ["range", "bearing"], "angles": ["bearing"], "R": R}
            | {"h": ["hypot(50 - x, 7 - y)", "atan2(7 - y, 50 - x) - heading"]},
            {"name": "wall", "H": [[1, 0, 0], [1, 1, 0]], "R": [2, 3], "d": 5},
            {"name": "gps", "H": [[0, 1, 0]], "R": "accuracy**2"},
        ],
    }

    def f(s, u, dt):
        course = s[2] + u[1] * dt / 2
        return s + dt * np.array([u[0] * np.cos(course), u[0] * np.sin(course), u[1]])

    def h(s):
        ranges = np.sqrt((s[0] - np.r_[east, 50]) ** 2 + (s[1] - np.r_[north, 7]) ** 2)
        return np.r_[ranges, np.arctan((7 - s[1]) / (50 - s[0])) - s[2], s[0] + 5, s[0] + s[1] + 5, s[1]]

    def noise(s, dt):
        G = dt * np.array([[np.cos(s[2]), 0], [np.sin(s[2]), 0], [0, 1]])
        return G @ np.diag([0.3, 0.02]) @ G.T

    def whole_R(u):
        whole = np.diag([0.04, 0.04, 0.04, 0, 0, 2, 3, u[2] ** 2])
        whole[3:5, 3:5] = R
        return whole

    return Vehicle(fields, f, h, noise, whole_R)


def drive(rng, count, missing=0.4):
    """Steps, readings and inputs. The heading is never wrapped here, and crosses π."""
    car, steps = vehicle(), np.r_[0, np.cumsum(rng.integers(1, 4, count - 1))]
    u = np.c_[rng.uniform(0.5, 1.5, count), rng.normal(0.3, 0.2, count), rng.uniform(1, 3, count)]
    state, z = np.array([0.5, -0.5, 3.05]), []
    for k, gap in enumerate(np.diff(steps, prepend=0)):
        if k:
            state = rng.multivariate_normal(car.f(state, u[k - 1], gap / 10), car.noise(state, gap / 10))
        z.append(rng.multivariate_normal(car.h(state), car.R(u[k])))
    return steps, np.where(rng.random((count, 8)) < missing, np.nan, z), u


def tangent(g, x):
    return np.array([g(x + 1e-40j * unit).imag * 1e40 for unit in np.eye(len(x))]).T


def by_tangent(g, x, P):
    J = tangent(g, x)
    return g(x), J @ P @ J.T, P @ J.T


def by_points(g, x, P):
    """Van der Merwe's weights."""
    n = len(x)
    spread = 0.1**2 * n
    away = np.vstack([np.zeros(n), *(sign * np.linalg.cholesky(spread * P).T for sign in (1, -1))])
    weights = np.r_[1 - n / spread, np.full(2 * n, 0.5 / spread)]
    values = np.array([g(x + each) for each in away])
    mean = weights @ values
    weighted = (values - mean).T * (weights + np.eye(2 * n + 1)[0] * (1 - 0.1**2 + 2))
    return mean, weighted @ (values - mean), (weighted @ away).T


def follow(steps, z, u, method):
    """Each row's prediction, innovation, gain and estimate, the smoothed estimates, and the log-likelihood."""
    car, moments = vehicle(), by_points if method == "unscented" else by_tangent
    x, P, rows, loglik = np.array(car.fields["x0"], float), np.diag(car.fields["P0"]) * 1.0, [], 0
    for k, gap in enumerate(np.diff(steps, prepend=0)):
        cross = None
        if gap:
            noise = car.noise(x, gap / 10)
            x, P, cross = moments(lambda s, k=k, gap=gap: car.f(s, u[k - 1], gap / 10), x, P)
            P = P + noise
        seen, point, row = ~np.isnan(z[k]), x, {"x_before": x, "P_before": P, "cross": cross}
        mean, S, link = moments(car.h, x, P)
        row |= {"innovation": z[k] - mean, "S": S + car.R(u[k])}
        for _ in range(30 if method == "iterated" else 1):
            if method == "iterated":
                H = tangent(car.h, point)
                mean, S, link = car.h(point) + H @ (x - point), H @ P @ H.T, P @ H.T
            own, K = (S + car.R(u[k]))[seen][:, seen], np.zeros((3, 8))
            K[:, seen] = link[:, seen] @ np.linalg.inv(own)
            point = x + K[:, seen] @ (error := (z[k] - mean)[seen])
        loglik -= (error @ np.linalg.solve(own, error) + np.linalg.slogdet(2 * np.pi * own)[1]) / 2
        x, P = point, P - K[:, seen] @ own @ K[:, seen].T
        rows.append(row | {"x": x, "P": P, "K": K, "x_smooth": x, "P_smooth": P})
    for row, after in zip(rows[-2::-1], rows[:0:-1], strict=True):
        back = after["cross"] @ np.linalg.inv(after["P_before"])
        row["x_smooth"] = row["x"] + back @ (after["x_smooth"] - after["x_before"])
        row["P_smooth"] = row["P"] + back @ (after["P_smooth"] - after["P_before"]) @ back.T
    return {name: np.array([row[name] for row in rows]) for name in rows[0] if name != "cross"} | {"loglik": loglik}


def assert_same_states(found, expected, tolerance=1e-7):
    """Headings may differ by whole turns, but must be within ±π."""
    difference = np.asarray(found, float) - expected
    difference[..., 2] = (difference[..., 2] + np.pi) % (2 * np.pi) - np.pi
    assert np.abs(difference).max() < tolerance
    assert np.abs(np.asarray(found)[..., 2]).max() <= np.pi
