"""One long record split over threads."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from lainiotis.errors import LainiotisError
from lainiotis.filters.method import Segment, Trajectory
from lainiotis.filters.methods import SQUARE_ROOT, is_reduced
from lainiotis.filters.spans import Span
from lainiotis.runs.advance import Outcome, advance
from lainiotis.runs.state import FilterState
from lainiotis.statespace import Belief, Rows, StateSpace

# A thread pays for itself from about this many multiply-adds, and this many rows.
WORK_PER_THREAD = 20_000_000
ROWS_PER_THREAD = 2048


def default_threads() -> int:
    for name in ("LAINIOTIS_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(name, "").isdigit():
            return max(1, int(os.environ[name]))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def work_of(space: StateSpace, count: int) -> int:
    return count * (space.n + 1) * (space.sensors.count + 3 * space.n**2)


def filter_record(
    space: StateSpace, rows: Rows, method: str, trajectory: Trajectory, insist: bool, threads: int
) -> Outcome:
    """Each thread starts from the span of the rows just before its own, if that span forgets its start.

    The guess is then checked against the thread before it, and a piece that began wrong is filtered again.
    """
    count = len(rows.steps)

    if space.nonlinear or space.bank:
        return advance(space, FilterState.at_start(space), rows, method, trajectory, insist)

    def run(belief: Belief, piece: slice) -> Outcome:
        done = advance(space, FilterState(belief), rows.take(piece), method, trajectory.at(piece), insist)
        return done._replace(segment=None)  # a run must not hold on to a copy of the readings

    def run_from_guess(piece: slice) -> tuple[Belief, Outcome] | None:
        try:
            guess = _belief_before(space, rows, piece.start, (piece.stop - piece.start) // 8)
            return guess and (guess, run(guess, piece))
        except LainiotisError:
            return None  # it is met again in its turn

    threads = min(threads, work_of(space, count) // WORK_PER_THREAD, count // ROWS_PER_THREAD)
    if threads < 2 or space.sensors.has_exact:
        return run(space.prior, slice(None))
    pieces = [slice(count * k // threads, count * (k + 1) // threads) for k in range(threads)]
    with ThreadPoolExecutor(threads - 1) as pool:
        guessed = pool.map(run_from_guess, pieces[1:])
        outcomes = [run(space.prior, pieces[0])]
        for piece, outcome in zip(pieces[1:], guessed, strict=True):
            before = outcomes[-1].state.belief
            outcomes.append(outcome[1] if outcome and before.agrees_with(outcome[0]) else run(before, piece))
    D = np.concatenate([done.D for done in outcomes])
    fell_back = any(done.method == SQUARE_ROOT for done in outcomes)
    return Outcome(outcomes[-1].state, sum(done.loglik for done in outcomes), SQUARE_ROOT if fell_back else method, D)


def _belief_before(space: StateSpace, rows: Rows, row: int, longest: int) -> Belief | None:
    window = 64
    while window <= longest:
        earlier = rows.take(slice(row - window, row))
        start = Belief.of_covariance(int(rows.steps[row - window - 1]), space.x0, np.eye(space.n))
        span = Span.of(Segment.of_rows(space, start, earlier, is_reduced(SQUARE_ROOT, space, rows)))
        if span.forgets():
            return Belief(span.step, span.c, span.S, np.zeros(span.S.shape))
        window *= 4
    return None
