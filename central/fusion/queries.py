"""The estimate at one step, and pages of history."""

from typing import Any

import numpy as np

from central.fusion.smoothed_history import smoothed_between
from central.fusion.stored_rows import StoredRows
from central.fusion.timeline import Timeline, walk
from lainiotis.arrays import Array, Indices, diagonals
from lainiotis.runs.advance import estimate_at
from lainiotis.runs.beliefs import Beliefs
from lainiotis.statespace.jumps import NO_ROWS
from shared import limits
from shared.messages import Refusal

Part = tuple[Indices, Array, Array, Array, Array]  # steps, x, std, the covariance in the plane, and probabilities


def estimate(timeline: Timeline, step: int | None, with_loglik: bool) -> dict[str, Any]:
    snapshot = timeline.snapshot
    system, kept_from = snapshot.system, snapshot.base.kept_from
    if step is None:
        if snapshot.newest is None and not kept_from:
            raise Refusal(404, f"the system {system.ref.name!r} has no readings yet")
        step = snapshot.end - 1
    if step + 1 < kept_from:
        raise Refusal(404, f"step {step} is too old: --retain has kept only the steps from {kept_from} on")
    era = system.era_at(step)
    era.space.check_step(step, None)
    reached = timeline.up_to(step + 1)
    belief, probabilities = estimate_at(era.fused_space, reached.state, step, era.method)
    x, P = belief.moments()
    reply = {"step": step, "x": x, "P": P, "watermark": snapshot.watermark, "method": reached.method}
    reply |= {} if probabilities is None else {"probabilities": probabilities}
    return reply | {"loglik": timeline.loglik_up_to(reached)} if with_loglik else reply


def history(
    timeline: Timeline, start: int, stop: int | None, smoothed: bool, limit: int, last: int | None, plane: bool = False
) -> dict[str, Any]:
    snapshot, n = timeline.snapshot, timeline.snapshot.system.space.n
    if plane and snapshot.system.space.plane is None:
        raise Refusal(422, "plane needs states called x and y, or east and north")
    models = len(snapshot.system.space.members) if snapshot.system.space.bank else 0
    limit = min(limit if last is None else last, limits.PAGE_NUMBERS // (n + models))
    if snapshot.boundary is not None and max(start + 1, stop or 0) > snapshot.boundary:
        snapshot.count_all()
    stop = snapshot.end if stop is None else min(stop, snapshot.end)
    start = max(start, snapshot.base.kept_from)
    if last is not None and start < stop:
        start = max(start, timeline.step_back(stop, limit))
    parts: list[Part] = [(NO_ROWS, np.zeros((0, n)), np.zeros((0, n)), np.zeros(0), np.zeros((0, models)))]
    if start < stop:
        stops, count = [timeline.up_to(start)], 0
        for replay in walk(snapshot, stops[0], stop, tracked=not smoothed):
            stops.append(replay.outcome)
            parts += [_part(replay.stored, replay.beliefs, start)] if replay.beliefs else []
            if (count := count + replay.outcome.count) > limit:
                break
        parts += [_part(*each, start) for each in smoothed_between(timeline, stops)] if smoothed else []
    whole = [np.concatenate(column) for column in zip(*parts, strict=True)]
    steps, x, std, shared, probabilities = (column[whole[0] < stop] for column in whole)
    following = int(steps[limit]) if len(steps) > limit else None
    page = {"steps": steps[:limit], "x": x[:limit], "std": std[:limit], "next": following}
    page |= {"probabilities": probabilities[:limit]} if models else {}
    return page | {"covariance": shared[:limit]} if plane else page


def _part(stored: StoredRows, beliefs: Beliefs, start: int) -> Part:
    rows, (x, P) = stored.has_readings & (stored.steps >= start), beliefs.shown()
    shared = P[rows, *(stored.system.space.plane or (0, 0))]
    probabilities = np.zeros((len(x), 0)) if beliefs.probabilities is None else beliefs.probabilities
    return stored.steps[rows], x[rows], np.sqrt(diagonals(P)[rows]), shared, probabilities[rows]
