"""`solve_riccati`, and the table of solvers."""

import functools

import numpy as np

from lainiotis.arrays import Array, diagonals
from lainiotis.errors import MethodError, NumericalError
from lainiotis.filters.method import Needs
from lainiotis.filters.methods import check_needs
from lainiotis.filters.spans import CovarianceSpan, nominal_span
from lainiotis.riccati import ckres, clres, ctare, dkres, dlres, retilif, sensing
from lainiotis.riccati.auto import solve_automatically
from lainiotis.riccati.diagnosis import describe
from lainiotis.riccati.doubling import double, merge
from lainiotis.riccati.iteration import MAX_ITERATIONS, converge
from lainiotis.riccati.local import InProcess
from lainiotis.riccati.solution import Cycle, Solution, cycle_from_filtered, relative_change
from lainiotis.riccati.solver import LocalProcessors
from lainiotis.schema.model import Model, state_space
from lainiotis.statespace import Rows, StateSpace

_SOLVERS = (ckres.SOLVER, clres.SOLVER, dkres.SOLVER, dlres.SOLVER, retilif.SOLVER, *ctare.SOLVERS)
SOLVERS = {solver.name: solver for solver in _SOLVERS}
NAMES = ("auto", *SOLVERS, "doubling")
# A named method's answer is refused if it is further than this from that of `auto`.
TRUSTED = 1e-6


def solve_riccati(model: Model, method: str = "auto") -> Solution:
    """The covariances and the gain that the filter settles at, for a constant or a periodic model.

    Where there is no stabilising solution, a `NumericalError` names the mode at fault.
    """
    return solve_with(state_space(model), method, None, MAX_ITERATIONS)


def solve_with(space: StateSpace, method: str, nodes: LocalProcessors | None, limit: int) -> Solution:
    check_solver(method, space)
    if space.varies and not space.dynamics.periodic:
        raise MethodError("the model varies and is not periodic, so it has no steady state. Use covariances.")
    stabilising = solve_automatically(space)  # it also tells, at once, why a recursion would never converge
    if method == "auto":
        return Solution(space, stabilising)
    if method == "doubling":
        filtered, iterations = _by_doubling(space)
    else:
        recursion = SOLVERS[method].recursion(
            space, nodes or InProcess(space), np.zeros((space.n, space.n)), space.period
        )
        filtered, iterations = converge(recursion, space.period, method, limit)
    cycle = cycle_from_filtered(space, filtered, iterations)
    _refuse_if_wrong(space, method, cycle, stabilising)
    return Solution(space, cycle)


def check_solver(method: str, space: StateSpace) -> None:
    space.require_linear("the Riccati equation")
    if method not in NAMES:
        raise MethodError(f"there is no Riccati method {method!r}. The methods are {', '.join(NAMES)}.")
    if method != "auto":
        needs = SOLVERS[method].needs if method in SOLVERS else Needs.R_INVERSE
        check_needs(method, needs, space, Rows.unobserved(np.zeros(0, np.int64), space.n))


def _step_span(space: StateSpace, step: int) -> CovarianceSpan:
    return nominal_span(*space.dynamics.into(step), sensing.information(space.sensors, step))


def _by_doubling(space: StateSpace) -> tuple[Array, int]:
    found = double(functools.reduce(merge, (_step_span(space, step) for step in range(space.period))))
    if found is None:
        raise _stuck_at_zero(space, "doubling", np.zeros((space.period, space.n, space.n)))
    return by_scan(space, found[0], 0, space.period), found[1]


def by_scan(space: StateSpace, P: Array, start: int, stop: int) -> Array:
    """Every step's covariance in log(steps) rounds: each round merges spans of twice the length."""
    zero = np.zeros(P.shape)
    listed = [CovarianceSpan(zero, P, zero), *(_step_span(space, step) for step in range(start, stop))]
    spans = CovarianceSpan(*map(np.array, zip(*listed, strict=True)))
    for reach in 2 ** np.arange((stop - start).bit_length()):
        earlier, later = (CovarianceSpan(*(part[rows] for part in spans)) for rows in np.s_[:-reach, reach:])
        for part, merged in zip(spans, merge(earlier, later), strict=True):
            part[reach:] = merged
    return spans.P[1:]


def _refuse_if_wrong(space: StateSpace, method: str, cycle: Cycle, stabilising: Cycle) -> None:
    if relative_change(cycle.predicted - stabilising.predicted, diagonals(stabilising.predicted)) > TRUSTED:
        raise _stuck_at_zero(space, method, cycle.predicted)


def _stuck_at_zero(space: StateSpace, method: str, predicted: Array) -> NumericalError:
    closed_loop = np.eye(space.n)
    for step, P in enumerate(predicted):
        kept = np.eye(space.n) - sensing.gain(space.sensors, step, P) @ sensing.design(space.sensors, step)
        closed_loop = space.dynamics.into(step + 1)[0] @ kept @ closed_loop
    values, vectors = np.linalg.eig(closed_loop)
    if abs(values[worst := np.abs(values).argmax()]) < 1:
        return NumericalError(f"{method} would lose most of its digits on this model. Use auto.")
    return NumericalError(
        f"{method} starts from P = 0 and misses the stabilising solution, because "
        f"{describe(values[worst], vectors[:, worst])} is unstable and gets no process noise. Use auto."
    )
