"""The solution by the Lainiotis information filter (RETILIF)."""

import itertools
from collections.abc import Iterator

import numpy as np

from lainiotis.arrays import Array, symmetric
from lainiotis.filters.method import Needs
from lainiotis.riccati import sensing
from lainiotis.riccati.clres import centralized_nominal
from lainiotis.riccati.solver import LocalProcessors, Solver, once_a_period, through
from lainiotis.statespace import StateSpace


def information(space: StateSpace, _: LocalProcessors, P: Array, start: int) -> Iterator[Array]:
    """S⁺ = B − Γ (S + E)⁻¹ Γᵀ. The first step is in covariance form, since P may be singular."""

    def constants(step: int) -> tuple[Array, Array, Array]:
        F, Q = space.dynamics.into(step)
        Q_inverse = np.linalg.inv(Q)
        return Q_inverse + sensing.information(space.sensors, step), Q_inverse @ F, F.T @ Q_inverse @ F

    yield (P := through(centralized_nominal(space, start), P))
    S, kept = np.linalg.inv(P), once_a_period(space, constants)
    for step in itertools.count(start + 1):
        B, Gamma, E = kept(step)
        S = symmetric(B - Gamma @ np.linalg.solve(S + E, Gamma.T))
        yield symmetric(np.linalg.inv(S))


SOLVER = Solver("lainiotis-information", information, Needs.R_INVERSE | Needs.Q_INVERSE)
