"""Which old rows --retain lets go of."""

from collections.abc import Collection
from typing import NamedTuple

from central.fusion.timeline import Timeline


class Cut(NamedTuple):
    step: int
    version: int
    loglik: float
    state: bytes


def plan_cut(timeline: Timeline, retain: int, active: Collection[int]) -> Cut | None:
    """Keep `retain` steps with readings, counted back from where at least half of the active clusters are still behind.

    So neither one wild step nor one cluster with a wrong clock moves the cut past the others' data.
    """
    snapshot = timeline.snapshot
    newest = sorted(step for cluster in active if (step := snapshot.newest_by_cluster[cluster]) is not None)
    if not newest:
        return None
    step = timeline.step_back(newest[(len(newest) - 1) // 2] + 1, retain)
    if step <= snapshot.base.kept_from:
        return None
    reached = timeline.up_to(step)
    state = reached.state.packed(snapshot.system.era_at(step - 1).fused_space)
    return Cut(step, snapshot.version, timeline.loglik_up_to(reached), state)
