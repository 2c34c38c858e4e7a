"""Estimates given later readings too."""

from lainiotis.arrays import Array
from lainiotis.filters.method import Trajectory
from lainiotis.filters.methods import SQUARE_ROOT
from lainiotis.filters.smoother import no_hindsight, smooth_segment
from lainiotis.runs.advance import Outcome, prepare_segment
from lainiotis.runs.state import FilterState
from lainiotis.statespace import Rows, StateSpace


def smooth_rows(
    space: StateSpace,
    state: FilterState,
    rows: Rows,
    trajectory: Trajectory,
    lag: int | None = None,
    hindsight: Array | None = None,
) -> Outcome:
    """As `advance`, but the trajectory gets each row's estimate given all of the rows, or those within `lag` steps."""
    segment, gate, dropped = prepare_segment(space, state, rows, SQUARE_ROOT)
    belief, loglik = smooth_segment(
        state.belief, segment, trajectory, no_hindsight(space.n) if hindsight is None else hindsight, lag
    )
    return Outcome(FilterState(belief, gate), loglik, SQUARE_ROOT, segment, dropped)
