"""The estimate at one step, and pages of history."""

from typing import Any

import numpy as np

from central.fusion.checkpoints import Checkpoint
from central.fusion.chunk import Chunk
from central.fusion.timeline import Timeline, take_leg, walk
from lainiotis.arrays import Array, Indices, diagonals
from lainiotis.filtering.smoothing import look_back_through, no_hindsight, smooth_stretch
from lainiotis.filtering.stretch import blank_track
from lainiotis.kernels.layout import Track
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
    system.model._plant.check_step(step, None)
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
        for leg in walk(snapshot, stops[0], stop, tracked=not smoothed):
            stops.append(leg.outcome)
            parts += [_part(leg.chunk, leg.track)] if leg.track else []
            if (count := count + leg.outcome.count) > limit:
                break
        parts += _smoothed(timeline, stops) if smoothed else []
    steps, x, std = (np.concatenate(column) for column in zip(*parts, strict=True))
    following = int(steps[limit]) if len(steps) > limit else None
    return {"steps": steps[:limit], "x": x[:limit], "std": std[:limit], "next": following}


def _part(chunk: Chunk, track: Track) -> Part:
    rows = chunk.has_readings
    return chunk.steps[rows], track.x[rows], np.sqrt(diagonals(track.P)[rows])


def _smoothed(timeline: Timeline, stops: list[Checkpoint]) -> list[Part]:
    """Between each checkpoint and the next. The chunks are read again, so that only one is in memory."""
    hindsight, parts = _hindsight(timeline, stops[-1]), []
    for before, after in zip(stops[-2::-1], stops[:0:-1], strict=True):
        chunk = Chunk(timeline.snapshot, before.stop, after.stop)
        stretch = chunk.stretch(before.state)[0]
        track = blank_track(len(chunk.steps), stretch.n)
        smooth_stretch(before.state.belief, stretch, track, hindsight)
        parts.append(_part(chunk, track))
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
            leg = take_leg(snapshot, reached, min(saved.stop, snapshot.end) if saved else snapshot.end, roomy=True)
            outcome = leg.outcome._replace(span=leg.span())
            if saved and is_whole and outcome.stop == saved.stop:
                timeline.saved.save([saved._replace(span=outcome.span)])
            saved = outcome
        later.append((reached, saved))
        reached = saved
    hindsight = no_hindsight(snapshot.system.model.n)
    for before, after in reversed(later):
        whole = (
            after.span.as_stretch() if after.span else Chunk(snapshot, before.stop, after.stop).stretch(before.state)[0]
        )
        look_back_through(whole, hindsight)
    return hindsight
