"""The Riccati recursions of the sources. Each yields P(k|k) for k = start, start + 1, … from the P before."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from lainiotis.arrays import Array, symmetric
from lainiotis.filtering.methods import METHODS, factor_increment
from lainiotis.filtering.motion import motion_through
from lainiotis.filtering.readings import independent_readings
from lainiotis.filtering.rows import Rows
from lainiotis.filtering.stretch import Stretch, blank_track
from lainiotis.model.model import Model
from lainiotis.model.plant import Plant
from lainiotis.riccati import sensing
from lainiotis.riccati.doubling import CovarianceSpan, nominal_span
from lainiotis.riccati.local import local_kalman, local_lainiotis

Value = TypeVar("Value")
STEPS_PER_MESSAGE = 32


class LocalProcessors(Protocol):
    """Where the clusters' work is done. Each answer is the sum over the clusters, for `count` steps."""

    def lainiotis(self, start: int, count: int) -> Array: ...

    def kalman(self, start: int, count: int) -> Array: ...


class InProcess:
    """Local processors without a network."""

    def __init__(self, model: Model) -> None:
        self._dynamics, self._zero = model._plant.dynamics, np.zeros((model.n, model.n))
        self._clusters = [cluster._tables for cluster in model.clusters]
        self._covariances = [self._zero] * len(self._clusters)

    def lainiotis(self, start: int, count: int) -> Array:
        def total(step: int) -> Array:
            return sum((local_lainiotis(self._dynamics, own, step).J for own in self._clusters), self._zero)

        return np.array([total(step) for step in range(start, start + count)])

    def kalman(self, start: int, count: int) -> Array:
        total = np.zeros((count, *self._zero.shape))
        for i, own in enumerate(self._clusters):
            self._covariances[i], sent = local_kalman(self._dynamics, own, self._covariances[i], start, count)
            total += sent
        return total


def _once_a_period(plant: Plant, make: Callable[[int], Value]) -> Callable[[int], Value]:
    if plant.varies and not plant.dynamics.periodic:
        return make
    remembered = functools.cache(make)
    return lambda step: remembered(step % plant.period)


def _through(span: CovarianceSpan, P: Array) -> Array:
    """P⁺ = P_n + F_n (I + P O_n)⁻¹ P F_nᵀ"""
    following: Array = span.P + symmetric(span.F @ np.linalg.solve(np.eye(len(P)) + P @ span.O, P) @ span.F.T)
    return following


def _centralized_nominal(plant: Plant, step: int) -> CovarianceSpan:
    """A = (H Q Hᵀ + R)⁻¹, K_n = Q HᵀA, F_n = F − K_n H F, P_n = Q − K_n H Q, O_n = FᵀHᵀA H F, for R = I."""
    (F, Q), H = plant.dynamics.into(step), sensing.information_factor(plant.sensors, step)
    A = np.linalg.inv(H @ Q @ H.T + np.eye(len(H)))
    K_n = Q @ H.T @ A
    return CovarianceSpan(F - K_n @ H @ F, symmetric(Q - K_n @ H @ Q), symmetric(F.T @ H.T @ A @ H @ F))


def kalman(plant: Plant, _: LocalProcessors, P: Array, start: int) -> Iterator[Array]:
    """CKRES. It is the Kalman filter's own kernel, which takes one sensor at a time."""
    P, x = P.copy(), np.zeros(plant.n)
    for first in itertools.count(start, STEPS_PER_MESSAGE):
        steps, track = np.arange(first, first + STEPS_PER_MESSAGE), blank_track(STEPS_PER_MESSAGE, plant.n)
        readings = independent_readings(plant.sensors, Rows(steps, np.zeros((len(steps), plant.sensors.count))))
        METHODS["kalman"].recursion(
            Stretch(steps, motion_through(plant.dynamics, first - 1, steps), readings), x, P, track
        )
        yield from track.P


def lainiotis(plant: Plant, _: LocalProcessors, P: Array, start: int) -> Iterator[Array]:
    """CLRES, PSARE, RETILF"""
    nominal = _once_a_period(plant, lambda step: _centralized_nominal(plant, step))
    for step in itertools.count(start):
        yield (P := _through(nominal(step), P))


def distributed_kalman(plant: Plant, nodes: LocalProcessors, P: Array, start: int) -> Iterator[Array]:
    """DKRES: P⁺ = (I + P⁻ΣJ)⁻¹ P⁻"""
    for first in itertools.count(start, STEPS_PER_MESSAGE):
        for step, J in enumerate(nodes.kalman(first, STEPS_PER_MESSAGE), first):
            F, Q = plant.dynamics.into(step)
            ahead = F @ P @ F.T + Q
            yield (P := symmetric(np.linalg.solve(np.eye(plant.n) + ahead @ J, ahead)))


def distributed_lainiotis(plant: Plant, nodes: LocalProcessors, P: Array, start: int) -> Iterator[Array]:
    """DLRES"""
    nominal = _once_a_period(plant, lambda step: nominal_span(*plant.dynamics.into(step), nodes.lainiotis(step, 1)[0]))
    for step in itertools.count(start):
        yield (P := _through(nominal(step), P))


def information(plant: Plant, _: LocalProcessors, P: Array, start: int) -> Iterator[Array]:
    """RETILIF: S⁺ = B − Γ (S + E)⁻¹ Γᵀ. The first step is in covariance form, since P may be singular."""

    def constants(step: int) -> tuple[Array, Array, Array]:
        F, Q = plant.dynamics.into(step)
        Q_inverse = np.linalg.inv(Q)
        return Q_inverse + sensing.information(plant.sensors, step), Q_inverse @ F, F.T @ Q_inverse @ F

    yield (P := _through(_centralized_nominal(plant, start), P))
    S, kept = np.linalg.inv(P), _once_a_period(plant, constants)
    for step in itertools.count(start + 1):
        B, Gamma, E = kept(step)
        S = symmetric(B - Gamma @ np.linalg.solve(S + E, Gamma.T))
        yield symmetric(np.linalg.inv(S))


def chandrasekhar(plant: Plant, _: LocalProcessors, P: Array, start: int) -> Iterator[Array]:
    """CTARE1: Y⁺ = F_n (I + P O_n)⁻¹ Y, S⁺ = S − S Yᵀ O_n (I + P⁺O_n)⁻¹ Y S"""
    span = _centralized_nominal(plant, start)
    Y, S = factor_increment(_through(span, P) - P, P)
    before = np.linalg.inv(np.eye(plant.n) + P @ span.O)
    while True:
        yield (P := P + symmetric(Y @ S @ Y.T))
        after = np.linalg.inv(np.eye(plant.n) + P @ span.O)
        Y, S, before = span.F @ (before @ Y), symmetric(S - S @ (Y.T @ span.O @ (after @ Y)) @ S), after


def chandrasekhar_2(plant: Plant, _: LocalProcessors, P: Array, start: int) -> Iterator[Array]:
    """CTARE2: Y⁺ = F_n (I + P⁺O_n)⁻¹ Y, S⁺ = S + S Yᵀ O_n (I + P O_n)⁻¹ Y S"""
    span = _centralized_nominal(plant, start)
    Y, S = factor_increment(_through(span, P) - P, P)
    before = np.linalg.inv(np.eye(plant.n) + P @ span.O)
    while True:
        yield (P := P + symmetric(Y @ S @ Y.T))
        after = np.linalg.inv(np.eye(plant.n) + P @ span.O)
        Y, S, before = span.F @ (after @ Y), symmetric(S + S @ (Y.T @ span.O @ (before @ Y)) @ S), after


RECURSIONS = {
    "kalman": kalman,
    "lainiotis": lainiotis,
    "distributed-kalman": distributed_kalman,
    "distributed-lainiotis": distributed_lainiotis,
    "lainiotis-information": information,
    "chandrasekhar": chandrasekhar,
    "chandrasekhar-2": chandrasekhar_2,
}
