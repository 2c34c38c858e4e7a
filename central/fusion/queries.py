"""The estimate at one step, and pages of history."""

from typing import Any

import numpy as np

from central.fusion.stored_rows import StoredRows
from central.fusion.timeline import Timeline, replay_from, walk
from central.store.checkpoints import Checkpoint
from lainiotis.arrays import Array, Indices, diagonals
from lainiotis.filters.method import Segment, Trajectory
from lainiotis.filters.smoother import look_back_through, no_hindsight
from lainiotis.runs.advance import screen
from lainiotis.runs.beliefs import Beliefs
from lainiotis.runs.smoothing import smooth_rows
from shared import limits
from shared.messages import Refusal

Part = tuple[Indices, Array, Array]  # steps, x and std


def estimate(timeline: Timeline, step: int | None, with_loglik: bool) -> dict[str, Any]:
    snapshot = timeline.snapshot
    system, kept_from = snapshot.system, snapshot.base.kept_from
    if step is None:
        if snapshot.newest is None and not kept_from:
            raise Refusal(404, f"the system {system.ref.name!r} has no readings yet")
        step = snapshot.end - 1
    if step + 1 < kept_from:
        raise Refusal(404, f"step {step} is too old: --retain has kept only the steps from {kept_from} on")
    system.space.check_step(step, None)
    reached = timeline.up_to(step + 1)
    x, P = reached.state.belief.moments()
    reply = {"step": step, "x": x, "P": P, "watermark": snapshot.watermark, "method": reached.method}
    return reply | {"loglik": timeline.loglik_up_to(reached)} if with_loglik else reply


def history(
    timeline: Timeline, start: int, stop: int | None, smoothed: bool, limit: int, last: int | None
) -> dict[str, Any]:
    snapshot, n = timeline.snapshot, timeline.snapshot.system.model.n
    limit = min(limit if last is None else last, limits.PAGE_NUMBERS // n)
    stop = snapshot.end if stop is None else min(stop, snapshot.end)
    start = max(start, snapshot.base.kept_from)
    if last is not None and start < stop:
        start = max(start, timeline.step_back(stop, limit))
    parts: list[Part] = [(np.zeros(0, np.int64), np.zeros((0, n)), np.zeros((0, n)))]
    if start < stop:
        stops, count = [timeline.up_to(start)], 0
        for replay in walk(snapshot, stops[0], stop, tracked=not smoothed):
            stops.append(replay.outcome)
            parts += [_part(replay.stored, replay.beliefs)] if replay.beliefs else []
            if (count := count + replay.outcome.count) > limit:
                break
        parts += _smoothed(timeline, stops) if smoothed else []
    steps, x, std = (np.concatenate(column) for column in zip(*parts, strict=True))
    following = int(steps[limit]) if len(steps) > limit else None
    return {"steps": steps[:limit], "x": x[:limit], "std": std[:limit], "next": following}


def _part(stored: StoredRows, beliefs: Beliefs) -> Part:
    rows, (x, P) = stored.has_readings, beliefs.shown()
    return stored.steps[rows], x[rows], np.sqrt(diagonals(P)[rows])


def _smoothed(timeline: Timeline, stops: list[Checkpoint]) -> list[Part]:
    """Between each checkpoint and the next. The rows are read again, so that few are in memory."""
    space, hindsight, parts = timeline.snapshot.system.space, _hindsight(timeline, stops[-1]), []
    last = timeline.up_to(timeline.snapshot.end).state.belief
    for before, after in zip(stops[-2::-1], stops[:0:-1], strict=True):
        stored = StoredRows(timeline.snapshot, before.stop, after.stop)
        trajectory = Trajectory.blank(len(stored.steps), space.n)
        later = after.state.belief.undetermined - last.undetermined
        done = smooth_rows(space, before.state, stored.rows, trajectory, None, hindsight, later)
        parts.append(_part(stored, Beliefs(*trajectory, done.D)))
    return parts[::-1]


def _hindsight(timeline: Timeline, reached: Checkpoint) -> Array:
    """What all later readings say about the state at `reached`, by way of their spans."""
    snapshot = timeline.snapshot
    timeline.catch_up(snapshot.end)
    later: list[tuple[Checkpoint, Checkpoint]] = []
    while reached.stop < snapshot.end and not (later and reached.span and not reached.span.F.any()):
        saved = timeline.saved.holding(reached.stop)
        is_whole = saved is not None and saved.start == reached.stop and saved.stop <= snapshot.end
        if saved is None or not is_whole or saved.span is None:
            replay = replay_from(
                snapshot, reached, min(saved.stop, snapshot.end) if saved else snapshot.end, roomy=True
            )
            outcome = replay.outcome._replace(span=replay.span())
            if saved and is_whole and outcome.stop == saved.stop:
                timeline.saved.save([saved._replace(span=outcome.span)])
            saved = outcome
        later.append((reached, saved))
        reached = saved
    hindsight = no_hindsight(snapshot.system.model.n)
    for before, after in reversed(later):
        if after.span:
            look_back_through(after.span.as_segment(), hindsight)
        else:
            space, belief = snapshot.system.space, before.state.belief
            rows = screen(space, before.state, StoredRows(snapshot, before.stop, after.stop).rows)[1]
            look_back_through(Segment.of_rows(space, belief, rows, reduced=True), hindsight)
    return hindsight
