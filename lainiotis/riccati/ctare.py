"""The Chandrasekhar solutions (CTARE1, CTARE2), which update only the factors of P⁺ − P = Y S Yᵀ.

version 1:  Y⁺ = F_n (I + P O_n)⁻¹ Y      S⁺ = S − S Yᵀ O_n (I + P⁺O_n)⁻¹ Y S
version 2:  Y⁺ = F_n (I + P⁺O_n)⁻¹ Y      S⁺ = S + S Yᵀ O_n (I + P O_n)⁻¹ Y S
"""

import functools
from collections.abc import Iterator

import numpy as np

from lainiotis.arrays import Array, symmetric
from lainiotis.filters.chandrasekhar import factor_increment
from lainiotis.filters.method import Needs
from lainiotis.riccati.clres import centralized_nominal
from lainiotis.riccati.solver import LocalProcessors, Solver, through
from lainiotis.statespace import StateSpace


def chandrasekhar(version: int, space: StateSpace, _: LocalProcessors, P: Array, start: int) -> Iterator[Array]:
    span = centralized_nominal(space, start)
    Y, S = factor_increment(through(span, P) - P, P)
    before = np.linalg.inv(np.eye(space.n) + P @ span.O)
    while True:
        yield (P := P + symmetric(Y @ S @ Y.T))
        after = np.linalg.inv(np.eye(space.n) + P @ span.O)
        for_Y, for_S = (before, -after) if version == 1 else (after, before)
        Y, S, before = span.F @ (for_Y @ Y), symmetric(S + S @ (Y.T @ span.O @ (for_S @ Y)) @ S), after


SOLVERS = [
    Solver(name, functools.partial(chandrasekhar, version), Needs.R_INVERSE | Needs.CONSTANT)
    for version, name in ((1, "chandrasekhar"), (2, "chandrasekhar-2"))
]
