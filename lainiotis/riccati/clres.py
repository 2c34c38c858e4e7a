"""The centralized Lainiotis solution (CLRES, PSARE, RETILF)."""

import itertools
from collections.abc import Iterator

import numpy as np

from lainiotis.arrays import Array, symmetric
from lainiotis.filters.spans import CovarianceSpan
from lainiotis.riccati import sensing
from lainiotis.riccati.solver import LocalProcessors, Solver, once_a_period, through
from lainiotis.statespace import StateSpace


def centralized_nominal(space: StateSpace, step: int) -> CovarianceSpan:
    """A = (H Q Hᵀ + R)⁻¹, K_n = Q HᵀA, F_n = F − K_n H F, P_n = Q − K_n H Q, O_n = FᵀHᵀA H F, for R = I."""
    (F, Q), H = space.dynamics.into(step), sensing.information_factor(space.sensors, step)
    A = np.linalg.inv(H @ Q @ H.T + np.eye(len(H)))
    K_n = Q @ H.T @ A
    return CovarianceSpan(F - K_n @ H @ F, symmetric(Q - K_n @ H @ Q), symmetric(F.T @ H.T @ A @ H @ F))


def lainiotis(space: StateSpace, _: LocalProcessors, P: Array, start: int) -> Iterator[Array]:
    nominal = once_a_period(space, lambda step: centralized_nominal(space, step))
    for step in itertools.count(start):
        yield (P := through(nominal(step), P))


SOLVER = Solver("lainiotis", lainiotis)
