"""The distributed Kalman solution (DKRES)."""

import itertools
from collections.abc import Iterator

import numpy as np

from lainiotis.arrays import Array, symmetric
from lainiotis.riccati import sensing
from lainiotis.riccati.solver import STEPS_PER_MESSAGE, LocalProcessors, Solver
from lainiotis.statespace import Dynamics, Sensors, StateSpace

# A cluster that sees part of the state only has a local covariance that grows for ever. What it sends
# does not depend on that covariance, so it starts afresh before rounding would show.
LARGEST_AMPLIFICATION = 1e3


def local_kalman(dynamics: Dynamics, sensors: Sensors, P: Array, start: int, count: int) -> tuple[Array, Array]:
    """A local processor: `count` steps of its own Kalman recursion. Gives its last P and each step's contribution.

    With S = I + U P⁻Uᵀ and the gain K, P⁻¹(k|k) − P⁻¹(k|k−1) = Uᵀ(S⁻¹ + U K) U, which needs neither inverse.
    """
    sent, factors = np.empty((count, len(P), len(P))), {}
    for step in range(start, start + count):
        F, Q = dynamics.into(step)
        entry = (step % len(sensors.H), step % len(sensors.variance))
        if entry not in factors:
            factors[entry] = sensing.information_factor(sensors, step)
        U, P = factors[entry], F @ P @ F.T + Q
        if not np.sum(U**2 @ P.diagonal()) < LARGEST_AMPLIFICATION * (1 + np.sum(U**2 @ Q.diagonal())):
            P = Q
        precision = np.linalg.inv(np.eye(len(U)) + U @ P @ U.T)
        K = P @ U.T @ precision
        sent[step - start] = symmetric(U.T @ (precision + U @ K) @ U)
        P = symmetric(P - K @ U @ P) if P.trace() < 1e200 else Q
    return P, sent


def distributed_kalman(space: StateSpace, nodes: LocalProcessors, P: Array, start: int) -> Iterator[Array]:
    """The central processor: P⁺ = (I + P⁻ΣJ)⁻¹ P⁻"""
    for first in itertools.count(start, STEPS_PER_MESSAGE):
        for step, J in enumerate(nodes.kalman(first, STEPS_PER_MESSAGE), first):
            F, Q = space.dynamics.into(step)
            ahead = F @ P @ F.T + Q
            yield (P := symmetric(np.linalg.solve(np.eye(space.n) + ahead @ J, ahead)))


SOLVER = Solver("distributed-kalman", distributed_kalman)
