"""The local processors of the two distributed solutions: in this process, or some clusters' on a local node."""

import functools
from collections.abc import Callable

import numpy as np

from lainiotis.arrays import Array
from lainiotis.riccati.dkres import local_kalman, stacked_factors
from lainiotis.riccati.dlres import local_lainiotis
from lainiotis.riccati.solver import once_a_period
from lainiotis.statespace import StateSpace

STACKED_NUMBERS = 2**14


class InProcess:
    def __init__(self, space: StateSpace, covariances: dict[int, Array] | None = None) -> None:
        """`covariances` has each cluster's own P, by position. By default they are all here, and start from 0."""
        self._space, self._zero = space, np.zeros((space.n, space.n))
        self.covariances = dict.fromkeys(range(len(space.clusters)), self._zero) if covariances is None else covariances

    def lainiotis(self, start: int, count: int) -> Array:
        dynamics, own = self._space.dynamics, [self._space.clusters[k].sensors for k in self.covariances]
        steps = range(start, start + count)
        return np.array([sum((local_lainiotis(dynamics, each, step).J for each in own), self._zero) for step in steps])

    def kalman(self, start: int, count: int) -> Array:
        total, steps = np.zeros((count, *self._zero.shape)), range(start, start + count)
        for some, factors in self._stacks:
            P, sent = local_kalman(self._space.dynamics, factors, np.array([self.covariances[k] for k in some]), steps)
            self.covariances.update(zip(some, P, strict=True))
            total += sent
        return total

    @functools.cached_property
    def _stacks(self) -> list[tuple[list[int], Callable[[int], Array]]]:
        """Small clusters' recursions share NumPy's calls."""
        space, places, size = self._space, list(self.covariances), max(1, STACKED_NUMBERS // self._zero.size)
        groups = [places[first : first + size] for first in range(0, len(places), size)]
        makers = (functools.partial(stacked_factors, [space.clusters[k].sensors for k in some]) for some in groups)
        return [(some, once_a_period(space, make)) for some, make in zip(groups, makers, strict=True)]
