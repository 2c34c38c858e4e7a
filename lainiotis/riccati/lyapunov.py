"""The Lyapunov equation P = F P Fᵀ + Q, which is the Riccati equation with no sensors."""

from collections.abc import Iterator
from typing import Any, Literal, overload

import numpy as np

from lainiotis.arrays import Array, symmetric
from lainiotis.errors import MethodError, ModelError, NumericalError
from lainiotis.linalg.covariance import pivoted_roots
from lainiotis.linalg.powers import sum_of_powers
from lainiotis.riccati.auto import solve_automatically
from lainiotis.riccati.diagnosis import describe
from lainiotis.riccati.iteration import MAX_ITERATIONS, converge
from lainiotis.riccati.solution import Cycle, Solution
from lainiotis.schema.model import Model, state_space


def _per_step(F: Array, Q: Array) -> Iterator[Array]:
    """PSALE"""
    P = Q
    while True:
        yield P
        P = symmetric(F @ P @ F.T) + Q


def _chandrasekhar(F: Array, Q: Array) -> Iterator[Array]:
    """CTALE: Y⁺ = F Y and P⁺ = P + Y Yᵀ, from Y Yᵀ = Q at its rank."""
    rows = pivoted_roots(Q[None])[0][0]
    Y, P = rows[rows.any(axis=1)].T, np.zeros(Q.shape)
    while True:
        yield (P := P + Y @ Y.T)
        Y = F @ Y


RECURSIONS = {"per-step": _per_step, "chandrasekhar": _chandrasekhar}
NAMES = ("auto", *RECURSIONS, "doubling")


@overload
def solve_lyapunov(F: Any, Q: Any, method: str = ..., *, details: Literal[False] = ...) -> Array: ...
@overload
def solve_lyapunov(F: Any, Q: Any, method: str = ..., *, details: Literal[True]) -> Solution: ...
def solve_lyapunov(F: Any, Q: Any, method: str = "auto", *, details: bool = False) -> Array | Solution:
    """The covariance that the state settles at with no sensors.

    With `details` it comes as a `Solution`, which also has the iteration count and the residual.
    """
    if method not in NAMES:
        raise MethodError(f"there is no Lyapunov method {method!r}. The methods are {', '.join(NAMES)}.")
    space = state_space(Model(F=F, Q=Q, clusters=[]))
    if space.varies:
        raise ModelError("F and Q must each be one matrix")
    F, Q = space.dynamics.into(0)
    doubled = sum_of_powers(F, Q)
    if doubled is None:
        values, vectors = np.linalg.eig(F)
        worst = np.abs(values).argmax()
        raise NumericalError(
            f"there is no steady covariance: {describe(values[worst], vectors[:, worst])} does not decay"
        )
    if method == "auto":
        cycle = solve_automatically(space)
    elif method == "doubling":
        cycle = Cycle(doubled[0][None], doubled[0][None], doubled[1])
    else:
        P, iterations = converge(RECURSIONS[method](F, Q), 1, method, MAX_ITERATIONS)
        cycle = Cycle(P, P, iterations)
    solution = Solution(space, cycle)
    return solution if details else solution.P_predicted
