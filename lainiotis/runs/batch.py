"""`filter` and `smooth`: a whole record at once."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from lainiotis.data.checks import refuse_infinite
from lainiotis.data.door import record_for
from lainiotis.errors import DataError, LainiotisError
from lainiotis.filters import methods, steady
from lainiotis.filters.method import Trajectory
from lainiotis.riccati.auto import solve_automatically
from lainiotis.runs.advance import Outcome, screen
from lainiotis.runs.results import Run
from lainiotis.runs.smoothing import smooth_rows
from lainiotis.runs.state import FilterState
from lainiotis.runs.threads import WORK_PER_THREAD, default_threads, filter_record, work_of
from lainiotis.schema.model import Model, state_space
from lainiotis.statespace import Rows, StateSpace


def filter(
    model: Model, z: Any, method: str = "auto", steps: Any = None, *, variance: Any = None, threads: int | None = None
) -> Run:
    """Estimate the state at each row from the readings up to that row.

    z: (T, m), the clusters' columns in order, with NaN for no reading.
    method: `auto` picks the fastest exact one that is safe. A named one is refused if it does not apply.
    steps: (T,) rising step numbers, by default 0, 1, 2, …
    variance: (T, m), each reading's own, in place of a diagonal R.
    threads: the most to use on a long record, by default one for each core.
    """
    space = state_space(model)
    rows = record_for(space, z, steps, variance)
    methods.check_method(method, space, rows)

    def run_part(part: StateSpace, own: Rows, trajectory: Trajectory, threads: int) -> Outcome:
        if method in steady.GAINS:
            predicted, filtered, _ = solve_automatically(part)
            belief, loglik = steady.filter_steadily(part, own, method, predicted, filtered, trajectory)
            return Outcome(FilterState(belief, None), loglik, method)
        picked = methods.choose(part, own) if method == "auto" else method
        return filter_record(part, own, picked, trajectory, method != "auto", threads)

    return _run_parts(space, rows, run_part, _whole_number(threads, "threads", 1) or default_threads())


def smooth(model: Model, z: Any, steps: Any = None, *, variance: Any = None, lag: int | None = None) -> Run:
    """Estimate the state at each row from all of the readings, or from those up to `lag` steps after it."""
    space, lag = state_space(model), _whole_number(lag, "lag", 0)

    def run_part(part: StateSpace, own: Rows, trajectory: Trajectory, _: int) -> Outcome:
        return smooth_rows(part, FilterState.at_start(part), own, trajectory, lag)._replace(segment=None)

    return _run_parts(space, record_for(space, z, steps, variance), run_part, default_threads())


def _whole_number(value: Any, name: str, least: int) -> int | None:
    if value is not None and (not isinstance(value, int | np.integer) or value < least):
        raise DataError(f"{name} is {value!r:.40}, but it must be a whole number, {least} or more")
    return None if value is None else int(value)


def _run_parts(
    space: StateSpace, rows: Rows, run_part: Callable[[StateSpace, Rows, Trajectory, int], Outcome], threads: int
) -> Run:
    """Gate the rows, then run each subsystem by itself."""
    parts, count = space.subsystems, len(rows.steps)
    _, rows, dropped = screen(space, FilterState.at_start(space), rows) if space.gate else (None, rows, None)
    trajectories = [Trajectory.blank(count, part.space.n) for part in parts]
    side_by_side = 1 < threads <= len(parts) and work_of(parts[0].space, count) > WORK_PER_THREAD // 20

    def run(index: int) -> Outcome:
        own = rows if len(parts) == 1 else rows.of_columns(parts[index].columns)
        return run_part(parts[index].space, own, trajectories[index], 1 if side_by_side else threads)

    try:
        if side_by_side:
            with ThreadPoolExecutor(threads) as pool:
                outcomes = list(pool.map(run, range(len(parts))))
        else:
            outcomes = [run(index) for index in range(len(parts))]
    except LainiotisError:
        refuse_infinite(rows.z)  # looking beforehand would cost a second pass over z
        raise
    if not all(np.isfinite(done.loglik) for done in outcomes):
        refuse_infinite(rows.z)
    return Run(space, rows.steps, trajectories, outcomes, dropped)
