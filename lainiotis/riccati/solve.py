"""`solve_riccati` and `covariances`."""

import functools
import itertools

import numpy as np

from lainiotis.arrays import Array, diagonals
from lainiotis.errors import DataError, MethodError, NumericalError
from lainiotis.filtering import batch
from lainiotis.filtering.methods import check_conditions
from lainiotis.filtering.rows import Rows
from lainiotis.model.model import Model
from lainiotis.model.plant import Plant
from lainiotis.riccati import sensing
from lainiotis.riccati.auto import solve_automatically
from lainiotis.riccati.diagnosis import describe
from lainiotis.riccati.doubling import CovarianceSpan, double, merge, nominal_span
from lainiotis.riccati.iteration import MAX_ITERATIONS, converge
from lainiotis.riccati.recursions import RECURSIONS, InProcess, LocalProcessors
from lainiotis.riccati.solution import Cycle, Solution, cycle_from_filtered, relative_change

NAMES = ("auto", *RECURSIONS, "doubling")
# A named method's answer is refused if it is further than this from that of `auto`.
TRUSTED = 1e-6


def solve_riccati(model: Model, method: str = "auto") -> Solution:
    """The covariances and the gain that the filter settles at, for a constant or a periodic model.

    Where there is no stabilising solution, a `NumericalError` names the mode at fault.
    """
    batch.require_model(model)
    return solve_with(model, method, None, MAX_ITERATIONS)


def solve_with(model: Model, method: str, nodes: LocalProcessors | None, limit: int) -> Solution:
    plant = model._plant
    _check_method(method, plant)
    if plant.varies and not model.periodic:
        raise MethodError("the model varies and is not periodic, so it has no steady state. Use covariances.")
    stabilising = solve_automatically(plant)  # it also tells, at once, why a recursion would never converge
    if method == "auto":
        return Solution(plant, stabilising)
    if method == "doubling":
        filtered, iterations = _by_doubling(plant)
    else:
        recursion = RECURSIONS[method](plant, nodes or InProcess(model), np.zeros((plant.n, plant.n)), plant.period)
        filtered, iterations = converge(recursion, plant.period, method, limit)
    cycle = cycle_from_filtered(plant, filtered, iterations)
    _refuse_if_wrong(plant, method, cycle, stabilising)
    return Solution(plant, cycle)


def covariances(model: Model, count: int, method: str = "auto") -> Array:
    """P(k|k) for k = 0 … count − 1, from P0, with every sensor reporting. The model may vary."""
    batch.require_model(model)
    plant = model._plant
    _check_method(method, plant)
    if not isinstance(count, int | np.integer) or count < 0:
        raise DataError(f"count is {count!r:.40}, but it must be a whole number, 0 or more")
    silent = model.replace(gate=None, x0=None, b=None, clusters=[c.to_dict() | {"d": None} for c in model.clusters])
    exact = batch.filter(silent, np.zeros((count, model.m), np.int8)).P
    determined = np.flatnonzero(np.isfinite(diagonals(exact)).all(axis=1))
    if method == "auto" or len(determined) < 2:
        return exact
    start, P = int(determined[0]) + 1, exact.copy()
    try:
        with np.errstate(all="ignore"):
            if method == "doubling":
                P[start:] = _by_scan(plant, P[start - 1], start, count)
            else:
                recursion = RECURSIONS[method](plant, InProcess(model), P[start - 1], start)
                P[start:] = list(itertools.islice(recursion, count - start))
            if relative_change(P[start:] - exact[start:], diagonals(exact[start:])) < TRUSTED:
                return P
    except np.linalg.LinAlgError:
        pass
    raise MethodError(f"{method} would lose most of its digits on this model. Use auto.")


def _check_method(method: str, plant: Plant) -> None:
    if method not in NAMES:
        raise MethodError(f"there is no Riccati method {method!r}. The methods are {', '.join(NAMES)}.")
    if method != "auto":
        alike = {"chandrasekhar-2": "chandrasekhar", "doubling": "lainiotis"}.get(method, method)
        try:
            check_conditions(alike, plant, Rows(np.zeros(0, np.int64), np.zeros((0, plant.sensors.count))))
        except MethodError as error:
            raise MethodError(method + str(error).removeprefix(alike)) from None


def _step_span(plant: Plant, step: int) -> CovarianceSpan:
    return nominal_span(*plant.dynamics.into(step), sensing.information(plant.sensors, step))


def _by_doubling(plant: Plant) -> tuple[Array, int]:
    found = double(functools.reduce(merge, (_step_span(plant, step) for step in range(plant.period))))
    if found is None:
        raise _stuck_at_zero(plant, "doubling", np.zeros((plant.period, plant.n, plant.n)))
    return _by_scan(plant, found[0], 0, plant.period), found[1]


def _by_scan(plant: Plant, P: Array, start: int, stop: int) -> Array:
    """Every step's covariance in log(steps) rounds: each round merges spans of twice the length."""
    zero = np.zeros(P.shape)
    listed = [CovarianceSpan(zero, P, zero), *(_step_span(plant, step) for step in range(start, stop))]
    spans = CovarianceSpan(*map(np.array, zip(*listed, strict=True)))
    for reach in 2 ** np.arange((stop - start).bit_length()):
        earlier, later = (CovarianceSpan(*(part[rows] for part in spans)) for rows in np.s_[:-reach, reach:])
        for part, merged in zip(spans, merge(earlier, later), strict=True):
            part[reach:] = merged
    return spans.P[1:]


def _refuse_if_wrong(plant: Plant, method: str, cycle: Cycle, stabilising: Cycle) -> None:
    if relative_change(cycle.predicted - stabilising.predicted, diagonals(stabilising.predicted)) > TRUSTED:
        raise _stuck_at_zero(plant, method, cycle.predicted)


def _stuck_at_zero(plant: Plant, method: str, predicted: Array) -> NumericalError:
    closed_loop = np.eye(plant.n)
    for step, P in enumerate(predicted):
        kept = np.eye(plant.n) - sensing.gain(plant.sensors, step, P) @ sensing.design(plant.sensors, step)
        closed_loop = plant.dynamics.into(step + 1)[0] @ kept @ closed_loop
    values, vectors = np.linalg.eig(closed_loop)
    if abs(values[worst := np.abs(values).argmax()]) < 1:
        return NumericalError(f"{method} would lose most of its digits on this model. Use auto.")
    return NumericalError(
        f"{method} starts from P = 0 and misses the stabilising solution, because "
        f"{describe(values[worst], vectors[:, worst])} is unstable and gets no process noise. Use auto."
    )
