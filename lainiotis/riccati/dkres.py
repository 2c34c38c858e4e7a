"""The distributed Kalman solution (DKRES)."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from lainiotis.arrays import Array, symmetric, transposed
from lainiotis.riccati import sensing
from lainiotis.riccati.solver import STEPS_PER_MESSAGE, LocalProcessors, Solver
from lainiotis.statespace import Dynamics, Sensors, StateSpace

# A cluster that sees part of the state only has a local covariance that grows for ever. What it sends
# does not depend on that covariance, so it starts afresh before rounding would show.
LARGEST_AMPLIFICATION = 1e3


def local_kalman(dynamics: Dynamics, factors: Callable[[int], Array], P: Array, steps: range) -> tuple[Array, Array]:
    """Some local processors, each with its own Kalman recursion. Gives their last P, and each step's summed J.

    With S = I + U P⁻Uᵀ and the gain K, P⁻¹(k|k) − P⁻¹(k|k−1) = Uᵀ(S⁻¹ + U K) U, which needs neither inverse.
    """
    sent, known = np.empty((len(steps), *P.shape[1:])), None
    for step in steps:
        (F, Q), U = dynamics.into(step), factors(step)
        if U is not known or len(dynamics.Q) > 1:
            known, turned, eye, reach = U, transposed(U).copy(), np.eye(U.shape[1]), np.sum(U**2, axis=1)
            bound, stacked = LARGEST_AMPLIFICATION * (1 + reach @ Q.diagonal()), U.reshape(-1, len(F)).T
        P = F @ P @ F.T + Q
        if not (is_tame := np.einsum("ci,cii->c", reach + 1e-200, P) < bound).all():
            P[~is_tame] = Q
        spread = U @ P
        precision = np.linalg.inv(eye + spread @ turned)
        K = transposed(spread) @ precision
        sent[step - steps.start] = stacked @ ((precision + U @ K) @ U).reshape(-1, len(F))
        P = symmetric(P - K @ spread)
    return P, symmetric(sent)


def stacked_factors(clusters: Sequence[Sensors], step: int) -> Array:
    """Each cluster's U, with rows of zeros where it has fewer than the others."""
    own = [sensing.information_factor(sensors, step) for sensors in clusters]
    stack = np.zeros((len(own), max(map(len, own)), own[0].shape[1]))
    for place, U in zip(stack, own, strict=True):
        place[: len(U)] = U
    return stack


def distributed_kalman(space: StateSpace, nodes: LocalProcessors, P: Array, start: int) -> Iterator[Array]:
    """The central processor: P⁺ = (I + P⁻ΣJ)⁻¹ P⁻"""
    eye = np.eye(space.n)
    for first in itertools.count(start, STEPS_PER_MESSAGE):
        for step, J in enumerate(nodes.kalman(first, STEPS_PER_MESSAGE), first):
            F, Q = space.dynamics.into(step)
            ahead = F @ P @ F.T + Q
            yield (P := symmetric(np.linalg.solve(eye + ahead @ J, ahead)))


SOLVER = Solver("distributed-kalman", distributed_kalman)
