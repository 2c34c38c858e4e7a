"""Estimates given later readings too."""

from lainiotis.arrays import Array
from lainiotis.filters.method import Segment, Trajectory
from lainiotis.filters.methods import SQUARE_ROOT, is_reduced
from lainiotis.filters.nonlinear_smoother import nothing_later, smooth_over
from lainiotis.filters.smoother import no_hindsight, smooth_segment
from lainiotis.runs.advance import Outcome, outcome_of, screen
from lainiotis.runs.state import FilterState
from lainiotis.statespace import Rows, StateSpace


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
    if space.nonlinear:
        later = nothing_later(space.n) if hindsight is None else hindsight
        return outcome_of(
            smooth_over(space, state.belief, state.gate, rows, method, trajectory, lag, later), after, method
        )
    segment = Segment.of_rows(space, state.belief, rows, is_reduced(SQUARE_ROOT, space, rows))
    hindsight = no_hindsight(space.n) if hindsight is None else hindsight
    done = smooth_segment(state.belief, segment, trajectory, hindsight, lag, determined_later)
    return Outcome(after._replace(belief=done.belief), *done[1:], segment, dropped)
