"""`filter` and `smooth`: a whole record at once."""

import functools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from lainiotis.data.checks import refuse_infinite
from lainiotis.data.door import DatedRows, record_for
from lainiotis.errors import DataError, LainiotisError
from lainiotis.filters import methods, steady
from lainiotis.filters.method import Trajectory
from lainiotis.riccati.auto import solve_automatically
from lainiotis.runs.advance import Outcome, screen
from lainiotis.runs.equal_parts import filter_equal_parts
from lainiotis.runs.mixture_results import MixtureRun
from lainiotis.runs.results import Part, Run
from lainiotis.runs.smoothing import smooth_rows
from lainiotis.runs.state import FilterState
from lainiotis.runs.threads import WORK_PER_THREAD, default_threads, filter_record, work_of
from lainiotis.schema.mixture import AnyModel, space_of
from lainiotis.statespace import Rows, StateSpace


def filter(
    model: AnyModel,
    z: Any,
    method: str = "auto",
    steps: Any = None,
    *,
    variance: Any = None,
    u: Any = None,
    threads: int | None = None,
) -> Run:
    """Estimate the state at each row from the readings up to that row.

    z: (T, m), the clusters' columns in order, with NaN for no reading. A frame or `Table` goes by names and times.
    method: `auto` picks the fastest exact one that is safe, or for formulas `extended`. A named one
        is refused if it does not apply.
    steps: (T,) rising step numbers, by default those of z's times, or 0, 1, 2, …
    variance: each reading's own, or each row's, in place of a diagonal R.
    u: (T, inputs), unless z has them by name.
    threads: the most to use on a long record, by default one for each core.
    """
    space, threads = space_of(model), _whole_number(threads, "threads", 1)
    return run_filter(space, record_for(space, z, steps, variance, u), method, threads)


def smooth(
    model: AnyModel,
    z: Any,
    steps: Any = None,
    *,
    variance: Any = None,
    u: Any = None,
    lag: int | None = None,
    method: str = "auto",
) -> Run:
    """Estimate the state at each row from all of the readings, or from those up to `lag` steps after it."""
    space, lag = space_of(model), _whole_number(lag, "lag", 0)
    return run_smoother(space, record_for(space, z, steps, variance, u), method, lag)


def run_filter(space: StateSpace, record: DatedRows, method: str = "auto", threads: int | None = None) -> Run:
    methods.check_method(method, space, record.rows)
    space = methods.for_method(space, method)

    def run_part(part: StateSpace, own: Rows, trajectory: Trajectory, threads: int) -> Part:
        if method in steady.GAINS:
            predicted, filtered, _ = solve_automatically(part)
            start, done = steady.filter_steadily(part, own, method, predicted, filtered, trajectory)
            return Part(start, trajectory, Outcome(FilterState(done.belief), *done[1:]))
        picked = methods.choose(part, own) if method == "auto" else method
        return Part(part.prior, trajectory, filter_record(part, own, picked, trajectory, method != "auto", threads))

    together = functools.partial(filter_equal_parts, space, method=method)
    return _run_parts(space, record, run_part, threads or default_threads(), together=together)


def run_smoother(space: StateSpace, record: DatedRows, method: str = "auto", lag: int | None = None) -> Run:
    methods.check_smoother(method, space, record.rows)
    space = methods.for_method(space, method)
    if method == "auto" or not (space.nonlinear or space.bank):
        method = methods.choose(space, record.rows) if space.bank else methods.safest(space)

    def run_part(part: StateSpace, own: Rows, trajectory: Trajectory, _: int) -> Part:
        done = smooth_rows(part, FilterState.at_start(part), own, method, trajectory, lag)
        return Part(part.prior, trajectory, done._replace(segment=None))

    return _run_parts(space, record, run_part, default_threads(), functools.partial(run_filter, space))


def _whole_number(value: Any, name: str, least: int) -> int | None:
    if value is not None and (not isinstance(value, int | np.integer) or value < least):
        raise DataError(f"{name} is {value!r:.40}, but it must be a whole number, {least} or more")
    return None if value is None else int(value)


def _run_parts(
    space: StateSpace,
    record: DatedRows,
    run_part: Callable[[StateSpace, Rows, Trajectory, int], Part],
    threads: int,
    filtered: Callable[[DatedRows], Run] | None = None,
    together: Callable[[Rows], dict[int, Part]] = lambda _: {},
) -> Run:
    """Gate the rows, then run each subsystem by itself, but for those that `together` takes."""
    subsystems, count = space.subsystems, len(record.rows.steps)
    _, rows, dropped = (
        screen(space, FilterState.at_start(space), record.rows)
        if space.gate or space.inputs
        else (None, record.rows, None)
    )
    side_by_side = 1 < threads <= len(subsystems) and work_of(subsystems[0].space, count) > WORK_PER_THREAD // 20

    def run(place: int) -> Part:
        states, columns, part = subsystems[place]
        own = rows if len(subsystems) == 1 else rows.of_subsystem(states, columns)
        return run_part(part, own, Trajectory.blank(count, part.n), 1 if side_by_side else threads)

    try:
        done = together(rows)
        left = [place for place in range(len(subsystems)) if place not in done]
        if side_by_side:
            with ThreadPoolExecutor(threads) as pool:
                done |= zip(left, pool.map(run, left), strict=True)
        else:
            done |= {place: run(place) for place in left}
    except LainiotisError:
        refuse_infinite(rows.z)  # looking beforehand would cost a second pass over z
        raise
    parts = [done[place] for place in range(len(subsystems))]
    if not all(math.isfinite(part.outcome.loglik) for part in parts):
        refuse_infinite(rows.z)
    dropped = parts[0].outcome.dropped if space.nonlinear else dropped
    return (MixtureRun if space.bank else Run)(
        space, record._replace(rows=rows._replace(z=record.rows.z)), parts, dropped, filtered
    )
