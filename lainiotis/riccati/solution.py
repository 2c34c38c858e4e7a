"""A solution of the Riccati equation."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, symmetric
from lainiotis.riccati import sensing
from lainiotis.statespace import StateSpace


class Cycle(NamedTuple):
    """The settled covariances over one period, each (period, n, n)."""

    predicted: Array
    filtered: Array
    iterations: int


class Solution:
    """The covariances that the filter settles at. For a periodic model entry i is for steps i, i + period, …

    P_filtered is P(k|k), P_predicted is P(k|k−1), and `gain` is K = P⁻Hᵀ(H P⁻Hᵀ + R)⁻¹. `iterations`
    counts steps, or merges for doubling. `residual` is the relative change that one more step would make.
    """

    def __init__(self, space: StateSpace, cycle: Cycle) -> None:
        self._space, self._cycle = space, cycle
        self.P_predicted, self.P_filtered = self._shaped(cycle.predicted), self._shaped(cycle.filtered)
        self.iterations = cycle.iterations

    @cached_property
    def gain(self) -> Array:
        return self._shaped(self._gains)

    @cached_property
    def residual(self) -> float:
        predicted, worst = self._cycle.predicted, 0.0
        for step, (P, K) in enumerate(zip(predicted, self._gains, strict=True)):
            F, Q = self._space.dynamics.into(step + 1)
            following = predicted[(step + 1) % len(predicted)]
            error = F @ sensing.conditioned(self._space.sensors, step, P, K) @ F.T + Q - following
            worst = max(worst, np.abs(error).max() / (np.abs(following).max() or 1.0))
        return float(worst)

    @cached_property
    def _gains(self) -> Array:
        return np.array([sensing.gain(self._space.sensors, step, P) for step, P in enumerate(self._cycle.predicted)])

    def _shaped(self, table: Array) -> Array:
        return table if len(table) > 1 else table[0]

    def __repr__(self) -> str:
        return f"<Solution after {self.iterations} iterations, residual {self.residual:.1e}>"


def cycle_from_filtered(space: StateSpace, filtered: Array, iterations: int) -> Cycle:
    pairs = map(space.dynamics.into, range(len(filtered)))
    predicted = [symmetric(F @ filtered[step - 1] @ F.T) + Q for step, (F, Q) in enumerate(pairs)]
    return Cycle(np.array(predicted), filtered, iterations)


def relative_change(change: Array, variances: Array) -> float:
    """The largest entry, each on the scale of its own two states."""
    std = np.sqrt(np.abs(variances))
    scale = std[..., :, None] * std[..., None, :]
    return float(np.divide(np.abs(change), scale, out=np.zeros(change.shape), where=scale > 0).max())
