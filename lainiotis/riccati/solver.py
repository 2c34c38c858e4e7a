"""What the Riccati recursions of the sources share."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from lainiotis.arrays import Array, symmetric
from lainiotis.filters.method import Needs
from lainiotis.filters.spans import CovarianceSpan
from lainiotis.statespace import StateSpace

Value = TypeVar("Value")
STEPS_PER_MESSAGE = 32


class LocalProcessors(Protocol):
    """Where the clusters' work is done. Each answer is the sum over the clusters, for `count` steps."""

    def lainiotis(self, start: int, count: int) -> Array: ...

    def kalman(self, start: int, count: int) -> Array: ...


def once_a_period(space: StateSpace, make: Callable[[int], Value]) -> Callable[[int], Value]:
    if space.varies and not space.dynamics.periodic:
        return make
    remembered = functools.cache(make)
    return lambda step: remembered(step % space.period)


def through(span: CovarianceSpan, P: Array) -> Array:
    """P⁺ = P_n + F_n (I + P O_n)⁻¹ P F_nᵀ"""
    following: Array = span.P + symmetric(span.F @ np.linalg.solve(np.eye(len(P)) + P @ span.O, P) @ span.F.T)
    return following


class Solver(NamedTuple):
    name: str
    # It yields P(k|k) for k = start, start + 1, … from the P before.
    recursion: Callable[[StateSpace, LocalProcessors, Array, int], Iterator[Array]]
    needs: Needs = Needs.R_INVERSE
