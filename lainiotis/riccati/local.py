"""The local processors of the two distributed solutions: in this process, or some clusters' on a local node."""

import numpy as np

from lainiotis.arrays import Array
from lainiotis.riccati.dkres import local_kalman
from lainiotis.riccati.dlres import local_lainiotis
from lainiotis.statespace import StateSpace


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
        total = np.zeros((count, *self._zero.shape))
        for k, P in self.covariances.items():
            own = self._space.clusters[k].sensors
            self.covariances[k], sent = local_kalman(self._space.dynamics, own, P, start, count)
            total += sent
        return total
