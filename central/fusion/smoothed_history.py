"""A page of history given all later readings too."""

import itertools

import numpy as np

from central.fusion.stored_rows import StoredRows
from central.fusion.timeline import Timeline, replay_from, walk
from central.store.checkpoints import Checkpoint
from central.store.snapshot import Snapshot
from lainiotis.arrays import Array
from lainiotis.filters.method import Segment, Trajectory
from lainiotis.filters.nonlinear_smoother import as_equations, as_links, nothing_later
from lainiotis.filters.smoother import look_back_through, no_hindsight
from lainiotis.runs.advance import screen
from lainiotis.runs.beliefs import Beliefs
from lainiotis.runs.smoothing import smooth_rows
from lainiotis.runs.state import FilterState
from shared import limits
from shared.messages import Refusal
from shared.system import REPLAY_WEIGHT

Smoothed = tuple[StoredRows, Beliefs]


def smoothed_between(timeline: Timeline, stops: list[Checkpoint]) -> list[Smoothed]:
    """Between each checkpoint and the next. The rows are read again, so that few are in memory."""
    snapshot, system, parts = timeline.snapshot, timeline.snapshot.system, []
    if system.method == "iterated" or system.space.bank:
        return [_whole_path(timeline, stops[0].stop)]
    # Linear and nonlinear eras carry hindsight in different forms, so the last change between them is gone through.
    eras = [era for era in system.eras if era.start < snapshot.end]
    turns = [
        new.start for old, new in itertools.pairwise(eras) if bool(old.space.nonlinear) != bool(new.space.nonlinear)
    ]
    wanted, stops = (
        len(stops) - 1,
        [*stops, *(each.outcome for each in walk(snapshot, stops[-1], max(turns, default=0)))],
    )
    is_linked = bool(system.era_at(min(stops[-1].stop, snapshot.end - 1)).space.nonlinear)
    hindsight = _later_links(snapshot, stops[-1]) if is_linked else _hindsight(timeline, stops[-1])
    last = timeline.up_to(snapshot.end).state.belief
    for k, (before, after) in reversed(list(enumerate(itertools.pairwise(stops)))):
        stored = StoredRows(snapshot, before.stop, after.stop)
        if is_linked != bool(stored.era.space.nonlinear):
            hindsight = (as_equations if is_linked else as_links)(hindsight, after.state.belief)
            is_linked = not is_linked
        part = _smoothed(stored, before.state, hindsight, after.state.belief.undetermined - last.undetermined)[0]
        parts += [part] * (k < wanted)
    return parts[::-1]


def _smoothed(
    stored: StoredRows, state: FilterState, hindsight: Array | None, later: int = 0
) -> tuple[Smoothed, FilterState]:
    era = stored.era
    trajectory = Trajectory.blank(len(stored.steps), era.space.n)
    done = smooth_rows(
        era.fused_space, stored.entered(state), stored.rows, era.method, trajectory, None, hindsight, later
    )
    return (stored, Beliefs(*trajectory, done.D, done.probabilities)), done.state


def _whole_path(timeline: Timeline, start: int) -> Smoothed:
    """For a mixture, and for the iterated smoother, each of whose passes moves every row's expansion."""
    snapshot, era = timeline.snapshot, timeline.snapshot.system.era_at(timeline.snapshot.end - 1)
    space, first = era.fused_space, max(era.start, snapshot.base.kept_from)
    kind, cure = ("a mixture's", "smooth in the library") if space.bank else ("the iterated", "extended")
    if start < first:
        raise Refusal(422, f"{kind} smoother does not go back across a revision. Give ?start={first}.")
    most = limits.PATH_NUMBERS // (len(space.members) * space.n**2 + space.sensors.count + len(space.inputs))
    if (
        snapshot.reach(first, snapshot.end, most * snapshot.system.row_weight * (1 + len(era.sources)))[0]
        < snapshot.end
    ):
        raise Refusal(422, f"{kind} smoother takes about {most:,} steps of this system. Use --retain, or {cure}.")
    return _smoothed(StoredRows(snapshot, first, snapshot.end), timeline.up_to(first).state, None)[0]


def _later_links(snapshot: Snapshot, reached: Checkpoint) -> Array:
    """What a nonlinear filter's later rows say about its ξ at `reached`, until they have no more say."""
    n, state, start = snapshot.system.space.n, reached.state, reached.stop
    mean, noise, slope = np.zeros(n), np.zeros((n, n)), np.eye(n)
    while start < snapshot.end and np.abs(slope).max() > 1e-13:
        limit = min(snapshot.end, snapshot.system.end_of_era(start))
        stop, own = snapshot.reach(start, limit, REPLAY_WEIGHT)[0], nothing_later(n)
        own[1 : n + 1] = 0.0
        state, start = _smoothed(StoredRows(snapshot, start, stop), state, own)[1], stop
        mean, noise, slope = mean + slope @ own[0], noise + slope @ own[1 : n + 1] @ slope.T, slope @ own[n + 1 :]
    return np.vstack([mean, noise + slope @ slope.T, slope])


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
    hindsight = no_hindsight(snapshot.system.space.n)
    for before, after in reversed(later):
        if after.span:
            look_back_through(after.span.as_segment(), hindsight)
        else:
            stored = StoredRows(snapshot, before.stop, after.stop)
            space, belief = stored.era.fused_space, before.state.belief
            rows = screen(space, stored.entered(before.state), stored.rows)[1]
            look_back_through(Segment.of_rows(space, belief, rows, reduced=True), hindsight)
    return hindsight
