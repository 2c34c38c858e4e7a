"""One long record split over threads."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from lainiotis.errors import LainiotisError
from lainiotis.filtering.advance import Pass, advance
from lainiotis.filtering.belief import Belief
from lainiotis.filtering.methods import SQUARE_ROOT, is_reduced
from lainiotis.filtering.rows import Rows
from lainiotis.filtering.spans import Span
from lainiotis.filtering.stretch import Stretch, track_at
from lainiotis.kernels.layout import Track
from lainiotis.model.plant import Plant

# A thread pays for itself from about this many multiply-adds, and this many rows.
WORK_PER_THREAD = 20_000_000
ROWS_PER_THREAD = 2048


def default_threads() -> int:
    for name in ("LAINIOTIS_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(name, "").isdigit():
            return max(1, int(os.environ[name]))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def work_of(plant: Plant, count: int) -> int:
    return count * (plant.n + 1) * (plant.sensors.count + 3 * plant.n**2)


def filter_record(plant: Plant, rows: Rows, method: str, track: Track, insist: bool, threads: int) -> Pass:
    """Each thread starts from the span of the rows just before its own, if that span forgets its start.

    The guess is then checked against the thread before it, and a piece that began wrong is filtered again.
    """
    count, reduced = len(rows.steps), is_reduced(method, plant, rows)

    def run(belief: Belief, piece: slice) -> Pass:
        stretch = Stretch.of_rows(plant, belief, rows.take(piece), reduced)
        return advance(belief, stretch, method, track_at(track, piece), insist)

    def run_from_guess(piece: slice) -> tuple[Belief, Pass] | None:
        try:
            guess = _belief_before(plant, rows, piece.start, (piece.stop - piece.start) // 8)
            return guess and (guess, run(guess, piece))
        except LainiotisError:
            return None  # it is met again in its turn

    threads = min(threads, work_of(plant, count) // WORK_PER_THREAD, count // ROWS_PER_THREAD)
    if threads < 2 or plant.sensors.has_exact:
        return run(Belief.prior(plant), slice(None))
    pieces = [slice(count * k // threads, count * (k + 1) // threads) for k in range(threads)]
    with ThreadPoolExecutor(threads - 1) as pool:
        guessed = pool.map(run_from_guess, pieces[1:])
        passes = [run(Belief.prior(plant), pieces[0])]
        for piece, outcome in zip(pieces[1:], guessed, strict=True):
            before = passes[-1].belief
            passes.append(outcome[1] if outcome and before.agrees_with(outcome[0]) else run(before, piece))
    fell_back = any(done.method == SQUARE_ROOT for done in passes)
    return Pass(passes[-1].belief, sum(done.loglik for done in passes), SQUARE_ROOT if fell_back else method)


def _belief_before(plant: Plant, rows: Rows, row: int, longest: int) -> Belief | None:
    window = 64
    while window <= longest:
        earlier = rows.take(slice(row - window, row))
        start = Belief.of_covariance(int(rows.steps[row - window - 1]), plant.x0, np.eye(plant.n))
        span = Span.of(Stretch.of_rows(plant, start, earlier, is_reduced(SQUARE_ROOT, plant, rows)))
        if span.forgets():
            return Belief(span.step, span.c, span.S, np.zeros(span.S.shape))
        window *= 4
    return None
