"""Estimates given later readings too."""

import numpy as np

from lainiotis.arrays import Array
from lainiotis.filters.kim_smoother import smooth_switching
from lainiotis.filters.method import Segment, Trajectory
from lainiotis.filters.methods import SQUARE_ROOT, is_reduced
from lainiotis.filters.nonlinear_smoother import nothing_later, smooth_over
from lainiotis.filters.smoother import horizons, no_hindsight, smooth_segment
from lainiotis.runs.advance import Outcome, outcome_of, outcome_of_bank, screen
from lainiotis.runs.mixtures import BankPass, pass_bank
from lainiotis.runs.state import FilterState
from lainiotis.statespace import Rows, StateSpace
from lainiotis.statespace.bank import Bank, Hypotheses, merged


def smooth_rows(
    space: StateSpace,
    state: FilterState,
    rows: Rows,
    method: str,
    trajectory: Trajectory,
    lag: int | None = None,
    hindsight: Array | None = None,
    determined_later: int = 0,
) -> Outcome:
    """As `advance`, but the trajectory gets each row's estimate given all of the rows, or those within `lag` steps."""
    after, rows, dropped = screen(space, state, rows)
    if space.bank and state.hypotheses:
        done = _smooth_bank(space.bank, state.hypotheses, rows, method, lag)
        trajectory.x[:], trajectory.P[:] = merged(done.probabilities, *done.members[:2], space.bank.angles)
        return outcome_of_bank(space.bank, done, after)
    if space.nonlinear:
        later = nothing_later(space.n) if hindsight is None else hindsight
        return outcome_of(
            smooth_over(space, state.belief, state.gate, rows, method, trajectory, lag, later), after, method
        )
    segment = Segment.of_rows(space, state.belief, rows, is_reduced(SQUARE_ROOT, space, rows))
    hindsight = no_hindsight(space.n) if hindsight is None else hindsight
    filtered = smooth_segment(state.belief, segment, trajectory, hindsight, lag, determined_later)
    return Outcome(after._replace(belief=filtered.belief), *filtered[1:], segment, dropped)


def _smooth_bank(bank: Bank, start: Hypotheses, rows: Rows, method: str, lag: int | None) -> BankPass:
    """If one model holds throughout, each is smoothed by itself and weighed as the last readings have it."""
    done = pass_bank(bank, start, rows, method, keeps_members=True)
    members, (count, _, n) = done.members, done.members.x.shape
    if bank.switching is not None and count:
        members = smooth_switching(bank, start.step, rows, members, method, lag)
    elif count:
        members = members._replace(logs=members.logs[horizons(rows.steps, lag)])
        for j in np.flatnonzero(np.exp(members.logs).any(axis=0)).tolist():
            space, own = bank.members[j], Trajectory.blank(count, n)
            state = FilterState(start.belief(j), None, np.zeros(len(space.inputs)))
            smooth_rows(space, state, bank.rows_of(j, rows), method if space.nonlinear else SQUARE_ROOT, own, lag)
            members.x[:, j], members.P[:, j] = own
    return done._replace(probabilities=np.exp(members.logs), members=members)
