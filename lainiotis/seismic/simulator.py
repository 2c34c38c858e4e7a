"""Geophones over ground whose sparse reflectivity drives a fourth-order wavelet."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array
from lainiotis.errors import ModelError
from lainiotis.linalg.powers import sum_of_powers
from lainiotis.schema.model import Model

DT = 0.002
# Each damped oscillation's frequency in Hz, its damping ratio and its share of the wavelet's first sample.
OSCILLATIONS = ((22.0, 0.22, 0.65), (47.0, 0.18, 0.35))
REFLECTOR_SHARE = 0.05


class Record(NamedTuple):
    z: Array  # (T, sensors)
    x: Array  # (T, 4), the true state. Its first column is the common trace.
    reflectivity: Array  # (T,), the true w(k), which shows in the trace from step k + 1


class Simulator:
    """x(k+1) = F x(k) + g w(k), and geophone s reads gain_s · x₀(k) plus noise of its own size.

    missing, spikes: the share of readings that are lost, and that are wild. dead: the share of geophones that
    are silent. The same seed gives the same record, however it is cut into calls of `take`.
    """

    def __init__(
        self,
        sensors: int = 1000,
        clusters: int = 10,
        seed: int = 0,
        *,
        missing: float = 0.0,
        spikes: float = 0.0,
        dead: float = 0.0,
    ) -> None:
        if not 1 <= clusters <= sensors:
            raise ModelError(f"clusters is {clusters}, but it must be from 1 to the number of sensors, {sensors}")
        if seed < 0:
            raise ModelError(f"seed is {seed}, but it cannot be negative")
        for name, share in (("missing", missing), ("spikes", spikes), ("dead", dead)):
            if not 0 <= share <= 1:
                raise ModelError(f"{name} is {share}, but it is a share, from 0 to 1")
        layout, *self._draws = np.random.default_rng(seed).spawn(7)
        self._F, self._g = _wavelet()
        Q = REFLECTOR_SHARE * np.outer(self._g, self._g)
        P0 = (sum_of_powers(self._F, Q) or (Q, 0))[0]
        self._gain = layout.uniform(0.5, 1.5, sensors)
        self._std = np.sqrt(P0[0, 0]) * np.exp(layout.uniform(np.log(0.4), np.log(4), sensors))
        self._x = np.linalg.cholesky(P0) @ layout.normal(size=4)
        self._dead, self._missing, self._spikes = layout.permutation(sensors)[: round(dead * sensors)], missing, spikes
        listed = [
            {"name": f"line-{k + 1}", "sensors": [f"g{s + 1}" for s in own], "R": self._std[own] ** 2}
            | {"H": np.outer(self._gain[own], [1, 0, 0, 0])}
            for k, own in enumerate(np.array_split(np.arange(sensors), clusters))
        ]
        states = ["trace", "low_quadrature", "high", "high_quadrature"]
        self.model = Model(states=states, F=self._F, Q=Q, P0=P0, dt=DT, clusters=listed, gate=5 if spikes else None)

    def take(self, count: int) -> Record:
        """The next `count` steps."""
        where, strength, noise, lost, wild, wildness = self._draws
        reflectivity = (where.random(count) < REFLECTOR_SHARE) * strength.normal(size=count)
        x = np.empty((count, 4))
        for k, w in enumerate(reflectivity):
            x[k], self._x = self._x, self._F @ self._x + self._g * w
        z = noise.normal(size=(count, len(self._gain))) * self._std + np.outer(x[:, 0], self._gain)
        if self._spikes:
            rows, columns = np.nonzero(wild.random(z.shape) < self._spikes)
            size = wildness.uniform(-1, 1, len(rows))
            z[rows, columns] += (np.sign(size) * 10 + size * 90) * self._std[columns]
        if self._missing:
            z[lost.random(z.shape) < self._missing] = np.nan
        z[:, self._dead] = np.nan
        return Record(z, x, reflectivity)


def _wavelet() -> tuple[Array, Array]:
    """F and g, in coordinates where the first state is the sum of the two oscillations."""
    F, g = np.zeros((4, 4)), np.zeros(4)
    for k, (hertz, damping, share) in zip((0, 2), OSCILLATIONS, strict=True):
        angle = 2 * np.pi * hertz * DT
        F[k : k + 2, k : k + 2] = np.exp(-damping * angle) * np.array(
            [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
        )
        g[k] = share
    to_trace = np.eye(4)
    to_trace[0, 2] = 1
    return to_trace @ F @ np.linalg.inv(to_trace), to_trace @ g
