"""`filter` and `smooth`: a whole record at once."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from lainiotis.errors import DataError, LainiotisError, MethodError, ModelError
from lainiotis.filtering import methods
from lainiotis.filtering.advance import Pass
from lainiotis.filtering.belief import Belief
from lainiotis.filtering.gating import Gate
from lainiotis.filtering.motion import motion_from
from lainiotis.filtering.results import Run
from lainiotis.filtering.rows import Rows, checked_rows, in_order_of, refuse_infinite
from lainiotis.filtering.smoothing import no_hindsight, smooth_stretch
from lainiotis.filtering.steady import filter_steadily
from lainiotis.filtering.stretch import Stretch, blank_track
from lainiotis.filtering.threads import WORK_PER_THREAD, default_threads, filter_record, work_of
from lainiotis.kernels.layout import Track
from lainiotis.model.model import Model
from lainiotis.model.plant import Plant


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
    rows = _checked(model, z, steps, variance)
    methods.check_conditions(method, model._plant, rows)
    if model.gate is not None and method in ("chandrasekhar", *methods.STEADY):
        raise MethodError(f"{method} allows no gaps, and the model's gate makes them. Use auto.")

    def run_block(plant: Plant, own: Rows, track: Track, threads: int) -> Pass:
        if method in methods.STEADY:
            return filter_steadily(plant, own, method, track)
        picked = methods.choose(plant, own) if method == "auto" else method
        return filter_record(plant, own, picked, track, method != "auto", threads)

    return _run_blocks(model, rows, run_block, _whole_number(threads, "threads", 1) or default_threads())


def smooth(model: Model, z: Any, steps: Any = None, *, variance: Any = None, lag: int | None = None) -> Run:
    """Estimate the state at each row from all of the readings, or from those up to `lag` steps after it."""
    rows, lag = _checked(model, z, steps, variance), _whole_number(lag, "lag", 0)

    def run_block(plant: Plant, own: Rows, track: Track, _: int) -> Pass:
        stretch = Stretch.of_rows(plant, Belief.prior(plant), own, methods.is_reduced(methods.SQUARE_ROOT, plant, own))
        return smooth_stretch(Belief.prior(plant), stretch, track, no_hindsight(plant.n), lag)

    return _run_blocks(model, rows, run_block, default_threads())


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"the model must be a lainiotis.Model, not {type(model).__name__}. Try Model(**fields).")


def _checked(model: Model, z: Any, steps: Any, variance: Any) -> Rows:
    require_model(model)
    rows = checked_rows(
        model._plant.sensors, in_order_of(model._sensor_names, z), steps, in_order_of(model._sensor_names, variance)
    )
    if len(rows.steps):
        model._plant.check_step(int(rows.steps[-1]), model._plant.sensors)
    return rows


def _whole_number(value: Any, name: str, least: int) -> int | None:
    if value is not None and (not isinstance(value, int | np.integer) or value < least):
        raise DataError(f"{name} is {value!r:.40}, but it must be a whole number, {least} or more")
    return None if value is None else int(value)


def _run_blocks(model: Model, rows: Rows, run_block: Callable[[Plant, Rows, Track, int], Pass], threads: int) -> Run:
    """Gate the rows, then run each independent block of the model by itself."""
    plant, blocks, count, dropped = model._plant, model._blocks, len(rows.steps), None
    if model.gate is not None:
        refuse_infinite(rows.z)
        motion = motion_from(plant.dynamics, Belief.prior(plant), rows.steps)
        _, rows, dropped = Gate.at_start(plant).judge(plant.sensors, motion, rows, model.gate)
    tracks = [blank_track(count, block.plant.n) for block in blocks]
    side_by_side = 1 < threads <= len(blocks) and work_of(blocks[0].plant, count) > WORK_PER_THREAD // 20

    def run(index: int) -> Pass:
        own = rows if len(blocks) == 1 else rows.of_columns(blocks[index].columns)
        return run_block(blocks[index].plant, own, tracks[index], 1 if side_by_side else threads)

    try:
        if side_by_side:
            with ThreadPoolExecutor(threads) as pool:
                passes = list(pool.map(run, range(len(blocks))))
        else:
            passes = [run(index) for index in range(len(blocks))]
    except LainiotisError:
        refuse_infinite(rows.z)  # looking beforehand would cost a second pass over z
        raise
    if not all(np.isfinite(done.loglik) for done in passes):
        refuse_infinite(rows.z)
    return Run(model, rows.steps, tracks, passes, dropped)
