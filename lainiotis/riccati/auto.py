"""The default solver: doubling, refined by Newton's method where doubling alone would lose digits."""

import functools

import numpy as np

from lainiotis.arrays import EPSILON, AnyArray, Array, diagonals, symmetric
from lainiotis.errors import NumericalError
from lainiotis.filters.spans import CovarianceSpan
from lainiotis.linalg.powers import sum_of_powers
from lainiotis.native.compiler import INTERPRETED_WORK
from lainiotis.riccati import sensing
from lainiotis.riccati.diagnosis import refuse_hidden_modes
from lainiotis.riccati.doubling import double, double_small, merge
from lainiotis.riccati.solution import Cycle, relative_change
from lainiotis.statespace import Dynamics, Sensors, StateSpace

SMALL = 12
# Doubling needs no refinement while it converges this soon, to this residual, under this amplification.
QUICK, EXACT, MILD = 12, 2e-14, 1e5
NEWTON_STEPS = 100


def solve_automatically(space: StateSpace) -> Cycle:
    if space.n <= SMALL or len(parts := space.subsystems) == 1:
        return _solve_part(space)
    predicted, filtered = np.zeros((2, space.period, space.n, space.n))
    iterations = 0
    for states, _, own in parts:
        try:
            cycle = _solve_part(own)
        except NumericalError as error:
            raise NumericalError(f"among the states {states.tolist()}, counted from 0 again: {error}") from None
        predicted[:, states[:, None], states], filtered[:, states[:, None], states] = cycle.predicted, cycle.filtered
        iterations = max(iterations, cycle.iterations)
    return Cycle(predicted, filtered, iterations)


def _solve_part(space: StateSpace) -> Cycle:
    doubled = None
    if not space.sensors.has_exact:
        doubled, is_accurate = _by_doubling(space)
        if doubled is not None and is_accurate:
            return doubled
    padded = _with_noise_everywhere(space)
    if doubled is None or doubled.iterations > 2 * QUICK or not _amplification(space, doubled.predicted[0]) < MILD**2:
        seen = padded if space.sensors.has_exact else space
        refuse_hidden_modes(
            _period(StateSpace(space.dynamics, seen.sensors, space.x0, None)), 1e-10 if doubled else 1e-5
        )
    if doubled is not None and (refined := _by_newton(space, space, doubled)):
        return refined
    # Any detectable model has a stabilising gain once noise is added, and Newton's method goes on from there.
    start, _ = _by_doubling(padded)
    if start is not None and (refined := _by_newton(space, padded, start)):
        return refined
    raise NumericalError("no stabilising solution was found: the model is not detectable, up to rounding")


def _period(space: StateSpace) -> CovarianceSpan:
    """From one period's first predicted covariance to the next one's."""
    steps = range(space.period)
    spans = (CovarianceSpan(*space.dynamics.into(k + 1), sensing.information(space.sensors, k)) for k in steps)
    return functools.reduce(merge, spans)


def _amplification(space: StateSpace, P: Array) -> float:
    return float(space.sensors.reach @ P.diagonal())


def _by_doubling(space: StateSpace) -> tuple[Cycle | None, bool]:
    """A solution, if doubling finds one, and whether it is accurate as it stands."""
    n, span = space.n, _period(space)
    if n <= SMALL and space.period == 1:
        P, filtered = np.empty((1, n, n)), np.empty((1, n, n))
        # The interpreter is for someone who solves a few equations, and not for a loop over many.
        doublings, residual, amplification = double_small(n, INTERPRETED_WORK // 6, *span, P[0], filtered[0])
        if not doublings or not np.isfinite(amplification):
            return None, False
        return Cycle(P, filtered, doublings), doublings <= QUICK and residual < EXACT and amplification < MILD
    found = double(span)
    if found is None:
        return None, False
    predicted, conditioned = [found[0]], []
    for step in range(space.period):
        U, (F, Q) = sensing.information_factor(space.sensors, step), space.dynamics.into(step + 1)
        seen = U @ predicted[-1]
        conditioned.append(predicted[-1] - symmetric(seen.T @ np.linalg.solve(np.eye(len(U)) + seen @ U.T, seen)))
        predicted.append(symmetric(F @ conditioned[-1] @ F.T) + Q)
    residual = relative_change(predicted.pop() - predicted[0], predicted[0].diagonal())
    is_accurate = found[1] <= QUICK and residual < EXACT * n**0.5 and _amplification(space, found[0]) < MILD
    return Cycle(np.array(predicted), np.array(conditioned), found[1]), is_accurate


def _by_newton(space: StateSpace, stand_in: StateSpace, start: Cycle) -> Cycle | None:
    """Hewer's iteration from the gains of `stand_in`, with each residual in extended precision."""
    gains = [sensing.gain(stand_in.sensors, step, P) for step, P in enumerate(start.predicted)]
    P, last_change = start.predicted[0].astype(np.longdouble), np.inf
    floor = EPSILON**2 * np.abs(start.predicted[0].diagonal())
    for iteration in range(1, NEWTON_STEPS + 1):
        following, closed_loop, *_ = _round_trip(space, P, gains)
        residual = (following - P).astype(float)
        found = sum_of_powers(closed_loop, residual, np.maximum(P.diagonal().astype(float), floor))
        if found is None and (iteration == 1 or residual.any()):
            return None
        correction = residual if found is None else found[0]
        P = P + correction
        P[P.diagonal() <= floor, :] = P[:, P.diagonal() <= floor] = 0
        _, _, predicted, filtered, gains = _round_trip(space, P, None)
        change = relative_change(correction, np.maximum(P.diagonal().astype(float), floor / EPSILON))
        if change < EPSILON or last_change <= change < 1e-6:
            return Cycle(predicted, filtered, start.iterations + iteration)
        last_change = change
    return None


def _round_trip(
    space: StateSpace, P: AnyArray, gains: list[Array] | None
) -> tuple[AnyArray, Array, Array, Array, list[Array]]:
    """One period on from P, by the given gains or the best ones: the end, the closed loop and each step's values."""
    closed_loop, predicted, filtered, used = np.eye(space.n), [], [], []
    for step in range(space.period):
        F, Q = space.dynamics.into(step + 1)
        predicted.append(P.astype(float))
        used.append(gains[step] if gains else sensing.gain(space.sensors, step, predicted[-1]))
        P = sensing.conditioned(space.sensors, step, P, used[-1].astype(np.longdouble))
        filtered.append(P.astype(float))
        P = symmetric(F @ P @ F.T) + Q
        closed_loop = F @ (closed_loop - used[-1] @ (sensing.design(space.sensors, step) @ closed_loop))
    return P, closed_loop, np.array(predicted), np.array(filtered), used


def _with_noise_everywhere(space: StateSpace) -> StateSpace:
    dynamics, sensors = space.dynamics, space.sensors
    own = diagonals(dynamics.Q).max(axis=0)
    with np.errstate(all="ignore"):
        resolved = np.nan_to_num(1 / sensors.reach, posinf=0) if sensors.count else own
    extra = np.where(own > 0, own, np.where(resolved > 0, resolved, own.max() or 1.0))
    variance = sensors.variance + (sensors.H**2 @ extra).max(axis=0)
    padded = Sensors(sensors.H, np.where(variance > 0, variance, 1.0), sensors.d) if sensors.has_exact else sensors
    return StateSpace(
        Dynamics(dynamics.F, dynamics.Q + np.diag(extra), dynamics.b, dynamics.periodic), padded, space.x0, None
    )
