"""The distributed Lainiotis solution (DLRES)."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from lainiotis.arrays import Array
from lainiotis.filters.spans import nominal_span
from lainiotis.riccati import sensing
from lainiotis.riccati.solver import LocalProcessors, Solver, once_a_period, through
from lainiotis.statespace import Dynamics, Sensors, StateSpace


class Nominal(NamedTuple):
    P_n: Array  # (I − K_n H) Q
    K_n: Array  # Q Hᵀ(H Q Hᵀ + R)⁻¹
    J: Array  # P_n⁻¹ − Q⁻¹, in the form that holds for a singular Q too


def local_lainiotis(dynamics: Dynamics, sensors: Sensors, step: int) -> Nominal:
    """A local processor, which needs no recursion."""
    _, Q = dynamics.into(step)
    K = sensing.gain(sensors, step, Q)
    return Nominal(sensing.conditioned(sensors, step, Q, K), K, sensing.information(sensors, step))


def distributed_lainiotis(space: StateSpace, nodes: LocalProcessors, P: Array, start: int) -> Iterator[Array]:
    nominal = once_a_period(space, lambda step: nominal_span(*space.dynamics.into(step), nodes.lainiotis(step, 1)[0]))
    for step in itertools.count(start):
        yield (P := through(nominal(step), P))


SOLVER = Solver("distributed-lainiotis", distributed_lainiotis)
