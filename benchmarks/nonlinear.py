"""The nonlinear filters beside filterpy's, their cost against the number of sensors, and which of them `auto` is."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from filterpy import kalman as filterpy

import lainiotis
from benchmarks.measuring import Figure, agree, best_of, draws
from lainiotis import models
from lainiotis.arrays import Array

METHODS = ("extended", "iterated", "unscented")
PLACES = np.array([[-30.0, -25], [35, -20], [30, 40], [-25, 45]])


def run(options: Namespace) -> Iterator[Figure]:
    yield from _against_filterpy()
    yield from _by_sensors()
    yield from _by_start()
    for folder in map(Path, options.track):
        yield from _real_track(folder)


def _drive(count: int) -> tuple[Array, Array, Array]:
    """The true path, odometry, and a range from one beacon at about every other step."""
    u = np.c_[np.ones(count), 0.05 + 0.1 * np.sin(np.arange(count) / 200)]
    heading = np.cumsum(u[:, 1] / 10) - u[:, 1] / 20
    path = np.vstack([[0, 0], np.cumsum(np.c_[np.cos(heading), np.sin(heading)] / 10, axis=0)[:-1]])
    z = np.linalg.norm(path[:, None] - PLACES, axis=2) + draws.normal(size=(count, 4)) * 0.3
    return (
        path,
        u + draws.normal(size=u.shape) * [0.3, 0.1],
        np.where(np.arange(count)[:, None] % 8 == [0, 2, 4, 6], z, np.nan),
    )


def _against_filterpy() -> Iterator[Figure]:
    _, u, z = _drive(4000)
    model = models.range_beacons(PLACES, 0.09, models.unicycle(0.1))

    def f(s: Array, dt: float, u: Array) -> Array:
        course = s[2] + u[1] * dt / 2
        return s + dt * np.array([u[0] * np.cos(course), u[0] * np.sin(course), u[1]])

    def h(s: Array, at: Array) -> Array:
        return np.array([np.hypot(*(s[:2] - at))])

    def H(s: Array, at: Array) -> Array:
        return np.array([[*(s[:2] - at) / h(s, at), 0]])

    def theirs(method: str) -> Array:
        points = filterpy.MerweScaledSigmaPoints(3, 0.1, 2, 0)
        peer = (
            filterpy.ExtendedKalmanFilter(3, 1)
            if method == "extended"
            else filterpy.UnscentedKalmanFilter(3, 1, 0.1, h, f, points)
        )
        peer.x, peer.P, peer.R, peer.Q = np.zeros(3), np.array(model.P0), np.eye(1) * 0.09, np.diag([1e-3, 1e-3, 1e-4])
        for row, given in zip(z[1:], u, strict=False):
            if method == "extended":
                ahead = f(peer.x, 0.1, given)
                peer.F[:2, 2] = peer.x[1] - ahead[1], ahead[0] - peer.x[0]
                peer.predict()
                peer.x = ahead
            else:
                peer.predict(u=given)
            for k in np.flatnonzero(row == row):
                at = PLACES[k]
                peer.update(row[[k]], H, h, args=(at,), hx_args=(at,)) if method == "extended" else peer.update(
                    row[[k]], at=at
                )
        return peer.x

    for method, least in (("extended", 25), ("unscented", 40)):
        ours = partial(lainiotis.filter, model, z, method, u=u)
        agree(ours().x[-1, :2], theirs(method)[:2], 1e-2)
        mine, other = best_of(ours, partial(theirs, method), tries=3)
        yield Figure(f"{method}, a robot with odometry and 4 beacons, against filterpy", other / mine, least=least)


def _by_sensors() -> Iterator[Figure]:
    for method in METHODS:
        works = []
        for m in (100, 10_000):
            places = draws.normal(size=(m, 2)) * 100
            z = np.linalg.norm(places, axis=1) + draws.normal(size=(400_000 // m, m))
            works.append(partial(lainiotis.filter, models.range_beacons(places), z, method))
        few, many = best_of(*works, tries=2)
        yield Figure(f"{method}, a reading's cost at 10,000 beacons over that at 100", many / few, most=1.5)


def _by_start() -> Iterator[Figure]:
    for doubt in (1, 10):
        errors = np.zeros((100, 3))
        for row in errors:
            path, u, z = _drive(300)
            robot = models.unicycle(0.1, x0=draws.normal(size=3) * [doubt, doubt, 0.3], P0=[doubt**2, doubt**2, 0.09])
            model = models.range_beacons(PLACES, 0.09, robot)
            row[:] = [_error(lainiotis.filter(model, z, method, u=u).x[20:], path[20:]) for method in METHODS]
        for method, error in zip(METHODS, errors.mean(axis=0), strict=True):
            yield Figure(f"{method}, error from a start that is off by {doubt} m", error, "m")


def _real_track(folder: Path) -> Iterator[Figure]:
    model, truth = lainiotis.Model.load(folder / "model.yaml"), pd.read_csv(folder / "truth.csv").to_numpy()
    table = lainiotis.read(folder / "readings.csv", dt=model.dt)
    for method in METHODS:
        for label, job, own in (
            ("filtered", lainiotis.filter, model),
            ("smoothed", lainiotis.smooth, model),
            ("gated at 3", lainiotis.filter, model.replace(gate=3)),
        ):
            yield Figure(f"{folder.name}, {method}, {label}", _error(job(own, table, method=method).x, truth), "m")


def _error(x: Array, truth: Array) -> float:
    return float(np.sqrt(np.nanmean(np.sum((x[:, : truth.shape[1]] - truth) ** 2, axis=1))))
