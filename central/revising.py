"""From which step a new model may take over."""

import orjson

from central.store.snapshot import Snapshot
from lainiotis.schema.revisions import dynamics_of
from shared.blocks import DYNAMICS_SOURCES
from shared.era import Era
from shared.messages import Refusal


def revision_for(snapshot: Snapshot, new: Era, asked: int | None) -> tuple[int, bytes]:
    """Its start, and the system's summary from then on."""
    start = _start_for(snapshot, new, asked)
    return start, orjson.dumps(snapshot.system.followed_by(start, new.model).summary())


def _start_for(snapshot: Snapshot, new: Era, asked: int | None) -> int:
    """Stored rows have been weighed by their model, so a cluster that changes or goes must have none from there on."""
    system, old = snapshot.system, snapshot.system.revisions[-1]
    reasons = {old.start + 1: f"the last revision starts at step {old.start}"}
    if kept_from := snapshot.base.kept_from:
        reasons[kept_from] = f"--retain has kept only the steps from {kept_from} on"
    going = set(old.sources) - set(new.sources)
    if new.space.nonlinear and new.space.nonlinear.f:
        going |= set(DYNAMICS_SOURCES.values())
    lasts = {source: last for source in going if (last := snapshot.last_of(source)) is not None}
    for source, last in lasts.items():
        last = system.steps_as_sent(source, last, last)[1]
        reasons[last + 1] = f"{system.source_name(source)} changes or goes, and has rows up to step {last}"
    earliest = max(reasons)
    if asked is None:
        # With nothing to hold it back, a retuned model would rewrite all of the history.
        rewrites = dynamics_of(old.model) != dynamics_of(new.model) or old.space.gate != new.space.gate
        return max(earliest, snapshot.end) if rewrites and not lasts else earliest
    if asked < earliest:
        raise Refusal(409, f"{reasons[earliest]}. The earliest start that would do is {earliest}.")
    return asked
