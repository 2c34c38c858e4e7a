"""One system's filter state at any step, brought up to date only when someone asks.

Checkpoints on disk cover the older steps, and marks in memory the newest. A late row makes its checkpoint
stale. The change is carried forward only until a checkpoint comes out as it was, and where the filter never
forgets, each later checkpoint is crossed in one merge of its span.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from central.fusion.stored_rows import StoredRows
from central.store.checkpoints import BadCheckpoint, Checkpoint, Checkpoints, Status
from central.store.snapshot import Snapshot
from lainiotis.arrays import Mask
from lainiotis.filters.method import Segment, Trajectory
from lainiotis.filters.spans import Span
from lainiotis.runs.advance import advance
from lainiotis.runs.beliefs import Beliefs
from lainiotis.runs.state import FilterState
from shared.system import REPLAY_WEIGHT

MOST_MARKS = 16


class Replay(NamedTuple):
    """Stored rows that the filter has passed over."""

    before: Checkpoint
    stored: StoredRows
    segment: Segment | None
    beliefs: Beliefs | None
    dropped: Mask | None
    outcome: Checkpoint

    def span(self) -> Span | None:
        """None where it would not hold for every state before it, or would lose digits."""
        if self.segment is None or self.before.state.belief.is_diffuse:
            return None
        span = Span.of(self.segment)
        return span if span.is_usable() else None


def replay_from(
    snapshot: Snapshot, before: Checkpoint, limit: int, tracked: bool = False, roomy: bool = False
) -> Replay:
    """Filter on from `before` towards `limit`, as far as is held in memory at a time."""
    limit = min(limit, snapshot.system.end_of_era(before.stop))
    stop, weight = snapshot.reach(before.stop, limit, REPLAY_WEIGHT * (2 if roomy else 1))
    stored = StoredRows(snapshot, before.stop, stop)
    trajectory = Trajectory.blank(len(stored.steps), snapshot.system.space.n) if tracked else None
    done = advance(stored.era.fused_space, stored.entered(before.state), stored.rows, stored.era.method, trajectory)
    count = int(np.count_nonzero(stored.has_readings))
    outcome = Checkpoint(before.stop, stop, count, done.loglik, done.method, done.state, weight=weight)
    beliefs = trajectory and Beliefs(*trajectory, done.D, done.probabilities)
    return Replay(before, stored, done.segment, beliefs, done.dropped, outcome)


def walk(snapshot: Snapshot, before: Checkpoint, limit: int, tracked: bool = False) -> Iterator[Replay]:
    while before.stop < limit:
        yield (replay := replay_from(snapshot, before, limit, tracked))
        before = replay.outcome


class Timeline:
    """Its user calls `see` with each new snapshot, and from one thread at a time."""

    def __init__(self, saved: Checkpoints) -> None:
        self.saved = saved
        self._marks: list[Checkpoint] = []
        self._kept_from = 0
        self._may_remember = True

    def see(self, snapshot: Snapshot) -> None:
        """Note what has been written since the last snapshot."""
        self.snapshot = snapshot
        if snapshot.base.kept_from > self._kept_from:
            self.saved.drop_before(snapshot.base.kept_from)
            self._kept_from, self._marks = snapshot.base.kept_from, []
        if snapshot.version == self.saved.version:
            return
        if snapshot.version < self.saved.version:
            raise BadCheckpoint("the store is older than they are")
        sealed = self.saved.end()
        changes = snapshot.changes_since(self.saved.version, self._marks[-1].stop if self._marks else sealed)
        self.saved.mark_changed([change for change in changes if change[0] < sealed], snapshot.version)
        if (earliest := min((first for first, last in changes if last >= sealed), default=None)) is not None:
            self._marks = [mark for mark in self._marks if mark.stop <= earliest]

    def up_to(self, stop: int) -> Checkpoint:
        """The state after every step before `stop`, with the log-likelihood since the last saved checkpoint."""
        self.catch_up(stop)
        reached = self._saved_up_to(stop)._replace(loglik=0.0)
        if reached.stop >= self.saved.end():
            for mark in self._marks:
                reached = mark._replace(loglik=reached.loglik + mark.loglik) if mark.stop <= stop else reached
        for replay in walk(self.snapshot, reached, stop):
            reached = replay.outcome._replace(loglik=reached.loglik + replay.outcome.loglik)
        return reached

    def loglik_up_to(self, reached: Checkpoint) -> float:
        return self.snapshot.base.loglik + self.saved.loglik_up_to(reached.stop) + reached.loglik

    def catch_up(self, stop: int) -> None:
        """Make every checkpoint and mark that ends by `stop` current."""
        while stale := self.saved.first_stale():
            if stale.status == Status.NEW_ROWS and stale.stop >= min(self.saved.end(), self.snapshot.end + 1):
                self.saved.drop_from(stale.start)  # the newest steps are still filling up
                self._marks = []
            elif stale.stop <= stop:
                self._refresh(stale)
            else:
                return
        self._extend(min(stop, self.snapshot.end))

    def step_back(self, stop: int, count: int) -> int:
        """The earliest of the last `count` steps with readings before `stop`."""
        self.catch_up(stop)
        ranges = [(self._saved_up_to(stop).stop, stop, 0)]
        for start, end, known in (each for part in (ranges, self.saved.counts_back_from(stop)) for each in part):
            if 0 < known < count or start >= end:
                count -= known
                continue
            stored = StoredRows(self.snapshot, start, end)
            steps = stored.steps[stored.has_readings]
            if len(steps) >= count:
                return int(steps[-count])
            count -= len(steps)
        return self._kept_from

    def _saved_up_to(self, stop: int) -> Checkpoint:
        if found := self.saved.last_up_to(stop):
            return found
        base = self.snapshot.base
        era = self.snapshot.system.era_at(base.kept_from - 1)
        state = (
            FilterState.unpacked(base.state, base.kept_from - 1, era.fused_space)
            if base.state
            else FilterState.at_start(era.fused_space)
        )
        return Checkpoint(base.kept_from, base.kept_from, 0, 0.0, era.method, state)

    def _refresh(self, stale: Checkpoint) -> None:
        before = self._saved_up_to(stale.start)
        if stale.span is not None and self.snapshot.system.era_at(stale.start).merges_spans:
            belief, loglik = stale.span.after(before.state.belief)
            fresh = stale._replace(state=FilterState(belief), loglik=loglik, status=Status.CURRENT)
        else:
            replay = replay_from(self.snapshot, before, stale.stop, roomy=True)
            if replay.outcome.stop < stale.stop:  # it has grown enough to be split
                rest = stale._replace(start=replay.outcome.stop, status=Status.NEW_ROWS, span=None)
                self.saved.save([self._with_span(replay), rest])
                return
            if stale.status == Status.NEW_START and not replay.outcome.state.agrees_with(stale.state):
                self._may_remember = True
            fresh = self._with_span(replay)
        has_moved = not fresh.state.agrees_with(stale.state)
        self.saved.save([fresh], unsettle_next=has_moved)
        if has_moved and self._marks and self._marks[0].start == stale.stop:
            self._marks = []

    def _extend(self, stop: int) -> None:
        """Filter the steps that have no checkpoint yet."""
        pause = None
        while (before := self._marks[-1] if self._marks else self._saved_up_to(self.saved.end())).stop < stop:
            if sum(mark.weight for mark in self._marks) >= REPLAY_WEIGHT:
                self._marks, pause = [], 0  # they make way for a checkpoint
                continue
            if pause is None:  # a mark where the slowest cluster stands outlives that cluster's next batch
                ends = [step + 1 for step in self.snapshot.newest_by_cluster if step is not None]
                pause = min((end for end in ends if end > before.stop), default=0)
            replay = replay_from(self.snapshot, before, pause if before.stop < pause < stop else stop)
            ends_era = replay.outcome.stop == self.snapshot.system.end_of_era(before.stop)
            if (replay.outcome.weight >= REPLAY_WEIGHT or ends_era) and not self._marks:
                self.saved.save([self._with_span(replay)])
            else:
                self._add_mark(replay.outcome)

    def _add_mark(self, mark: Checkpoint) -> None:
        self._marks.append(mark)
        if len(self._marks) > MOST_MARKS:
            first, second = self._marks[:2]
            sums = {name: getattr(first, name) + getattr(second, name) for name in ("count", "loglik", "weight")}
            self._marks[:2] = [second._replace(start=first.start, **sums)]

    def _with_span(self, replay: Replay) -> Checkpoint:
        """Spans cost more than filtering, so they are made only until one shows that the filter forgets."""
        if not (self._may_remember and replay.stored.era.merges_spans):
            return replay.outcome
        span = replay.span()
        self._may_remember = span is None or not span.forgets()
        return replay.outcome._replace(span=span)
