"""The default solver: doubling, refined by Newton's method where doubling alone would lose digits."""

import functools

import numpy as np

from lainiotis.arrays import EPSILON, AnyArray, Array, diagonals, symmetric
from lainiotis.errors import NumericalError
from lainiotis.kernels.compiler import INTERPRETED_WORK
from lainiotis.kernels.doubling import double_small
from lainiotis.model.blocks import find_blocks
from lainiotis.model.plant import Dynamics, Plant, Sensors
from lainiotis.riccati import sensing
from lainiotis.riccati.diagnosis import refuse_hidden_modes
from lainiotis.riccati.doubling import CovarianceSpan, double, merge, sum_of_powers
from lainiotis.riccati.solution import Cycle, relative_change

SMALL = 12
# Doubling needs no refinement while it converges this soon, to this residual, under this strain.
QUICK, EXACT, MILD = 12, 2e-14, 1e5
NEWTON_STEPS = 100


def solve_automatically(plant: Plant) -> Cycle:
    if plant.n <= SMALL or len(blocks := find_blocks(plant)) == 1:
        return _solve_block(plant)
    predicted, filtered = np.zeros((2, plant.period, plant.n, plant.n))
    iterations = 0
    for states, _, own in blocks:
        try:
            cycle = _solve_block(own)
        except NumericalError as error:
            raise NumericalError(f"among the states {states.tolist()}, counted from 0 again: {error}") from None
        predicted[:, states[:, None], states], filtered[:, states[:, None], states] = cycle.predicted, cycle.filtered
        iterations = max(iterations, cycle.iterations)
    return Cycle(predicted, filtered, iterations)


def _solve_block(plant: Plant) -> Cycle:
    doubled = None
    if not plant.sensors.has_exact:
        doubled, is_accurate = _by_doubling(plant)
        if doubled is not None and is_accurate:
            return doubled
    padded = _with_noise_everywhere(plant)
    if doubled is None or doubled.iterations > 2 * QUICK or not _strain(plant, doubled.predicted[0]) < MILD**2:
        seen = padded if plant.sensors.has_exact else plant
        refuse_hidden_modes(_period(Plant(plant.dynamics, seen.sensors, plant.x0, None)), 1e-10 if doubled else 1e-5)
    if doubled is not None and (refined := _by_newton(plant, plant, doubled)):
        return refined
    # Any detectable model has a stabilising gain once noise is added, and Newton's method goes on from there.
    start, _ = _by_doubling(padded)
    if start is not None and (refined := _by_newton(plant, padded, start)):
        return refined
    raise NumericalError("no stabilising solution was found: the model is not detectable, up to rounding")


def _period(plant: Plant) -> CovarianceSpan:
    """From one period's first predicted covariance to the next one's."""
    steps = range(plant.period)
    spans = (CovarianceSpan(*plant.dynamics.into(k + 1), sensing.information(plant.sensors, k)) for k in steps)
    return functools.reduce(merge, spans)


def _strain(plant: Plant, P: Array) -> float:
    return float(plant.sensors.reach @ P.diagonal())


def _by_doubling(plant: Plant) -> tuple[Cycle | None, bool]:
    """A solution, if doubling finds one, and whether it is accurate as it stands."""
    n, span = plant.n, _period(plant)
    if n <= SMALL and plant.period == 1:
        P, filtered = np.empty((1, n, n)), np.empty((1, n, n))
        # The interpreter is for someone who solves a few equations, and not for a loop over many.
        doublings, residual, strain = double_small(n, INTERPRETED_WORK // 6, *span, P[0], filtered[0])
        if not doublings or not np.isfinite(strain):
            return None, False
        return Cycle(P, filtered, doublings), doublings <= QUICK and residual < EXACT and strain < MILD
    found = double(span)
    if found is None:
        return None, False
    predicted, conditioned = [found[0]], []
    for step in range(plant.period):
        U, (F, Q) = sensing.information_factor(plant.sensors, step), plant.dynamics.into(step + 1)
        seen = U @ predicted[-1]
        conditioned.append(predicted[-1] - symmetric(seen.T @ np.linalg.solve(np.eye(len(U)) + seen @ U.T, seen)))
        predicted.append(symmetric(F @ conditioned[-1] @ F.T) + Q)
    residual = relative_change(predicted.pop() - predicted[0], predicted[0].diagonal())
    is_accurate = found[1] <= QUICK and residual < EXACT * n**0.5 and _strain(plant, found[0]) < MILD
    return Cycle(np.array(predicted), np.array(conditioned), found[1]), is_accurate


def _by_newton(plant: Plant, stand_in: Plant, start: Cycle) -> Cycle | None:
    """Hewer's iteration from the gains of `stand_in`, with each residual in extended precision."""
    gains = [sensing.gain(stand_in.sensors, step, P) for step, P in enumerate(start.predicted)]
    P, last_change = start.predicted[0].astype(np.longdouble), np.inf
    floor = EPSILON**2 * np.abs(start.predicted[0].diagonal())
    for iteration in range(1, NEWTON_STEPS + 1):
        following, closed_loop, *_ = _round_trip(plant, P, gains)
        residual = (following - P).astype(float)
        found = sum_of_powers(closed_loop, residual, np.maximum(P.diagonal().astype(float), floor))
        if found is None and (iteration == 1 or residual.any()):
            return None
        correction = residual if found is None else found[0]
        P = P + correction
        P[P.diagonal() <= floor, :] = P[:, P.diagonal() <= floor] = 0
        _, _, predicted, filtered, gains = _round_trip(plant, P, None)
        change = relative_change(correction, np.maximum(P.diagonal().astype(float), floor / EPSILON))
        if change < EPSILON or last_change <= change < 1e-6:
            return Cycle(predicted, filtered, start.iterations + iteration)
        last_change = change
    return None


def _round_trip(
    plant: Plant, P: AnyArray, gains: list[Array] | None
) -> tuple[AnyArray, Array, Array, Array, list[Array]]:
    """One period on from P, by the given gains or the best ones: the end, the closed loop and each step's values."""
    closed_loop, predicted, filtered, used = np.eye(plant.n), [], [], []
    for step in range(plant.period):
        F, Q = plant.dynamics.into(step + 1)
        predicted.append(P.astype(float))
        used.append(gains[step] if gains else sensing.gain(plant.sensors, step, predicted[-1]))
        P = sensing.conditioned(plant.sensors, step, P, used[-1].astype(np.longdouble))
        filtered.append(P.astype(float))
        P = symmetric(F @ P @ F.T) + Q
        closed_loop = F @ (closed_loop - used[-1] @ (sensing.design(plant.sensors, step) @ closed_loop))
    return P, closed_loop, np.array(predicted), np.array(filtered), used


def _with_noise_everywhere(plant: Plant) -> Plant:
    dynamics, sensors = plant.dynamics, plant.sensors
    own = diagonals(dynamics.Q).max(axis=0)
    with np.errstate(all="ignore"):
        resolved = np.nan_to_num(1 / sensors.reach, posinf=0) if sensors.count else own
    extra = np.where(own > 0, own, np.where(resolved > 0, resolved, own.max() or 1.0))
    variance = sensors.variance + (sensors.H**2 @ extra).max(axis=0)
    padded = Sensors(sensors.H, np.where(variance > 0, variance, 1.0), sensors.d) if sensors.has_exact else sensors
    return Plant(
        Dynamics(dynamics.F, dynamics.Q + np.diag(extra), dynamics.b, dynamics.periodic), padded, plant.x0, None
    )
