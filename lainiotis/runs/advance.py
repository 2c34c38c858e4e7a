"""One pass of a filter over some rows. The batch filter, the live one and the service all come here."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Mask
from lainiotis.data.checks import refuse_infinite
from lainiotis.errors import MethodError
from lainiotis.filters.gate import Gate
from lainiotis.filters.method import Report, Segment, Trajectory
from lainiotis.filters.methods import METHODS, SAFE_AMPLIFICATION, SQUARE_ROOT, is_reduced
from lainiotis.filters.square_root import in_square_root_form, sound
from lainiotis.runs.state import FilterState
from lainiotis.statespace import Belief, Rows, StateSpace

# A method that was asked for by name is refused once fewer than about seven digits are sure.
TOLERABLE_AMPLIFICATION = 1e9


class Outcome(NamedTuple):
    state: FilterState
    loglik: float
    method: str
    segment: Segment | None = None  # what the filter passed over
    dropped: Mask | None = None  # by the gate


def advance(
    space: StateSpace,
    state: FilterState,
    rows: Rows,
    method: str,
    trajectory: Trajectory | None = None,
    insist: bool = False,
) -> Outcome:
    """Gate the rows, move and weigh them into a segment, and filter that. It fills `trajectory`, if one is given.

    If the method turns out to lose digits, the square-root form takes over, or with `insist` it is refused.
    """
    segment, gate, dropped = prepare_segment(space, state, rows, method)
    belief, loglik, method = filter_segment(state.belief, segment, method, trajectory, insist)
    return Outcome(FilterState(belief, gate), loglik, method, segment, dropped)


def prepare_segment(
    space: StateSpace, state: FilterState, rows: Rows, method: str
) -> tuple[Segment, Gate | None, Mask | None]:
    gate, rows, dropped = screen(space, state, rows)
    return Segment.of_rows(space, state.belief, rows, is_reduced(method, space, rows)), gate, dropped


def screen(space: StateSpace, state: FilterState, rows: Rows) -> tuple[Gate | None, Rows, Mask | None]:
    """The gate after these rows, the rows without what it dropped, and where that was."""
    if space.gate is None or state.gate is None or rows.reduced is not None:
        return state.gate, rows, None
    refuse_infinite(rows.z)
    return state.gate.judge(space, rows, space.gate)


def filter_segment(
    belief: Belief, segment: Segment, method: str, trajectory: Trajectory | None = None, insist: bool = False
) -> tuple[Belief, float, str]:
    """The belief after it, its log-likelihood and the method that ran."""
    trajectory = trajectory or Trajectory.blank(0, segment.n)
    if method != SQUARE_ROOT and len(segment.steps):
        limit = TOLERABLE_AMPLIFICATION if insist else SAFE_AMPLIFICATION
        if done := _in_covariance_form(belief, segment, method, trajectory, limit):
            return done
    belief, report = in_square_root_form(belief, segment, len(segment.steps), trajectory)
    if insist and method != SQUARE_ROOT and report.rows:
        raise MethodError(f"{method} would lose most of its digits on this model. Use square-root or auto.")
    return belief, segment.loglik(report.deviance, report.used), SQUARE_ROOT if report.rows else method


def _in_covariance_form(
    belief: Belief, segment: Segment, method: str, trajectory: Trajectory, limit: float
) -> tuple[Belief, float, str] | None:
    """None if the method amplifies rounding errors beyond the limit."""
    recursion, lead_in = METHODS[method].recursion, METHODS[method].lead_in
    assert recursion is not None
    # A huge prior is diffuse in all but name, so the second try gives it the same start.
    for enough in (lead_in, lead_in + 2 * segment.n):
        start, lead = belief, Report(0, 0.0, 0, 1.0, -1)
        if enough or belief.is_diffuse:
            start, lead = in_square_root_form(belief, segment, enough, trajectory)
        if lead.rows == len(segment.steps):
            return start, segment.loglik(lead.deviance, lead.used), method
        rest = segment.take(slice(lead.rows, None)) if lead.rows else segment
        x, P = start.x.copy(), start.S.T @ start.S
        report = recursion(rest, x, P, trajectory.at(slice(lead.rows, None)))
        if report.amplification < limit and np.isfinite(P).all() and np.isfinite(x).all() and P.diagonal().min() >= 0:
            end = sound(Belief.of_covariance(int(segment.steps[-1]), x, P), rest, report)
            return end, segment.loglik(lead.deviance + report.deviance, lead.used + report.used), method
    return None
