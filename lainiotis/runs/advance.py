"""One pass of a filter over some rows. The batch filter, the live one and the service all come here."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, Mask
from lainiotis.data.checks import refuse_infinite
from lainiotis.errors import MethodError
from lainiotis.filters.method import Filtered, Report, Segment, Trajectory
from lainiotis.filters.methods import METHODS, SAFE_AMPLIFICATION, SQUARE_ROOT, TOLERABLE_AMPLIFICATION, is_reduced
from lainiotis.filters.nonlinear import Passed, pass_over
from lainiotis.filters.square_root import in_square_root_form, sound
from lainiotis.runs.mixtures import BankPass, pass_bank
from lainiotis.runs.state import FilterState
from lainiotis.statespace import Belief, Rows, StateSpace
from lainiotis.statespace.bank import Bank


class Outcome(NamedTuple):
    state: FilterState
    loglik: float
    method: str
    D: Array  # (K, n, n), what is undetermined in the first K rows of the trajectory
    segment: Segment | None = None  # what the filter passed over
    dropped: Mask | None = None  # by the gate
    bank: BankPass | None = None

    @property
    def probabilities(self) -> Array | None:
        return self.bank and self.bank.probabilities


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
    after, rows, dropped = screen(space, state, rows)
    if space.bank and state.hypotheses:
        return outcome_of_bank(
            space.bank, pass_bank(space.bank, state.hypotheses, rows, method, trajectory, insist), after
        )
    if space.nonlinear:
        trajectory = trajectory or Trajectory.blank(0, space.n)
        return outcome_of(pass_over(space, state.belief, state.gate, rows, method, trajectory), after, method)
    segment = Segment.of_rows(space, state.belief, rows, is_reduced(method, space, rows))
    insist &= not rows.overrides  # a jump that the gate has found is no fault of the method's
    done = filter_segment(state.belief, segment, method, trajectory, insist)
    return Outcome(after._replace(belief=done.belief), *done[1:], segment, dropped)


def outcome_of(done: Passed, after: FilterState, method: str) -> Outcome:
    state, dropped = after._replace(belief=done.belief, gate=done.gate), done.out.dropped if done.gate else None
    return Outcome(state, done.loglik, method, done.belief.D[None][:0], None, dropped)


def outcome_of_bank(bank: Bank, done: BankPass, after: FilterState) -> Outcome:
    state = after._replace(belief=done.end.as_one(bank.angles), hypotheses=done.end)
    return Outcome(state, done.loglik, done.method, state.belief.D[None][:0], bank=done)


def estimate_at(space: StateSpace, state: FilterState, step: int, method: str) -> tuple[Belief, Array | None]:
    """The belief itself if it stands at that step, and otherwise a forecast. With a mixture's probabilities."""
    if state.belief.step == step:
        return state.belief, state.hypotheses and np.exp(state.hypotheses.logs)
    space.check_step(step, None)
    trajectory = Trajectory.blank(int(space.has_stops), space.n)
    done = advance(space, state, Rows.unobserved(np.array([step]), space.n), method, trajectory)
    belief = Belief.of_covariance(step, trajectory.x[0], trajectory.P[0]) if space.has_stops else done.state.belief
    return belief, done.bank and done.bank.probabilities[0]


def screen(space: StateSpace, state: FilterState, rows: Rows) -> tuple[FilterState, Rows, Mask | None]:
    """Hold the inputs and run a linear gate. Gives the state but for its belief, the rows, and the dropped."""
    rows = space.with_noise(rows.holding(state.inputs))
    rows = rows if space.stop_at < 0 else rows._replace(stop_at=space.stop_at)
    state = state if rows.held is None else state._replace(inputs=rows.held[-1].copy())
    if space.gate or space.nonlinear:
        refuse_infinite(rows.z)
    if space.gate is None or state.gate is None or rows.reduced is not None or space.nonlinear:
        return state, rows, None
    gate, rows, dropped = state.gate.judge(space, rows, space.gate)
    return state._replace(gate=gate), rows, dropped


def filter_segment(
    belief: Belief, segment: Segment, method: str, trajectory: Trajectory | None = None, insist: bool = False
) -> Filtered:
    trajectory, count = trajectory or Trajectory.blank(0, segment.n), len(segment.steps)
    limit, tries = TOLERABLE_AMPLIFICATION if insist else SAFE_AMPLIFICATION, method != SQUARE_ROOT and count > 0
    if tries and not segment.has_exact and (done := _in_covariance_form(belief, segment, method, trajectory, limit)):
        return done
    end, report, D, telling, _ = in_square_root_form(belief, segment, count, trajectory)
    safe = Filtered(end, segment.loglik(report.deviance, report.used), SQUARE_ROOT if count else method, D)
    if not (tries and insist):
        return safe
    if segment.has_exact:  # a covariance cannot tell what is known exactly from rounding, so it is told, and checked
        x, P = trajectory.x.copy(), trajectory.P.copy()
        done = _in_covariance_form(belief, telling, method, trajectory, limit)
        if done and _is_close(trajectory.x, x) and _is_close(trajectory.P, P) and np.isclose(done.loglik, safe.loglik):
            return done._replace(belief=end)
    raise MethodError(f"{method} would lose most of its digits on this model. Use square-root or auto.")


def _is_close(found: Array, expected: Array) -> bool:
    return bool(
        (np.abs(found - expected) <= 1e-7 * np.abs(expected).max(axis=0) + 1e-12 * np.abs(expected).max()).all()
    )


def _in_covariance_form(
    belief: Belief, segment: Segment, method: str, trajectory: Trajectory, limit: float
) -> Filtered | None:
    """None if the method amplifies rounding errors beyond the limit."""
    recursion, lead_in = METHODS[method].recursion, METHODS[method].lead_in
    assert recursion is not None
    # A huge prior is diffuse in all but name, so the second try gives it the same start.
    for enough in (lead_in, lead_in + 2 * segment.n):
        start, lead, D = belief, Report(0, 0.0, 0, 1.0, -1), np.empty((0, segment.n, segment.n))
        if enough or belief.is_diffuse:
            start, lead, D, *_ = in_square_root_form(belief, segment, enough, trajectory)
        if lead.rows == len(segment.steps):
            return Filtered(start, segment.loglik(lead.deviance, lead.used), method, D)
        rest = segment.take(slice(lead.rows, None)) if lead.rows else segment
        x, P = start.x.copy(), start.S.T @ start.S
        report = recursion(rest, x, P, trajectory.at(slice(lead.rows, None)))
        if report.amplification < limit and np.isfinite(P).all() and np.isfinite(x).all() and P.diagonal().min() >= 0:
            end = sound(Belief.of_covariance(int(segment.steps[-1]), x, P), rest, report)
            return Filtered(end, segment.loglik(lead.deviance + report.deviance, lead.used + report.used), method, D)
    return None
