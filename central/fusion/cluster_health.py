"""How each cluster has been doing lately."""

from typing import Any

import numpy as np

from central.fusion.timeline import Replay, Timeline, walk
from central.store.checksums import Damage
from central.store.snapshot import Snapshot
from lainiotis.arrays import Array, Indices
from lainiotis.errors import LainiotisError
from lainiotis.linalg.angles import wrap
from lainiotis.runs.expansion import expand
from lainiotis.statespace import at_steps
from lainiotis.statespace.jumps import NO_ROWS
from shared.system import unpacked_contributions

WINDOW = 1000
EXPECTED, USED, DROPPED, JUDGED, MISFIT = range(5)


def cluster_health(timeline: Timeline) -> list[dict[str, Any]]:
    """Over the last steps with readings. `consistency` is 1 when a cluster's errors are as large as its R says.

    It is the mean of (z − H x)² + H P Hᵀ in units of R, about the fused estimate. H and R are the likeliest model's.
    """
    snapshot, space = timeline.snapshot, timeline.snapshot.system.space
    totals, steps = np.zeros((len(space.clusters), 5)), [[NO_ROWS] for _ in space.clusters]
    try:
        for replay in walk(
            snapshot, timeline.up_to(timeline.step_back(snapshot.end, WINDOW)), snapshot.end, tracked=True
        ):
            probabilities = replay.beliefs and replay.beliefs.probabilities
            member = 0 if probabilities is None else int(probabilities.sum(axis=0).argmax())
            with np.errstate(all="ignore"):
                found = _of_contributions(replay, member) + _of_readings(replay, member)
            for position, cluster in enumerate(replay.stored.era.space.clusters):
                if (k := space.positions.get(cluster.name)) is not None:
                    totals[k] += found[position]
                    steps[k].append(replay.stored.of_cluster(position).records["step"])
        for k, cluster in enumerate(space.clusters):
            totals[k, EXPECTED] += cluster.sensors.count * _overdue(np.concatenate(steps[k])[-WINDOW:], snapshot)
    except (LainiotisError, Damage):
        totals[:] = 0  # the estimate itself says why
    with np.errstate(all="ignore"):
        missing = 1 - (totals[:, USED] + totals[:, DROPPED]) / totals[:, EXPECTED]
        dropped, consistency = totals[:, DROPPED] / totals[:, EXPECTED], totals[:, MISFIT] / totals[:, JUDGED]
    return [
        {"name": cluster.name, "sensors": cluster.sensors.count, "newest": newest}
        | {"lag": None if newest is None else snapshot.end - 1 - newest}
        | {"missing": float(missing[i]), "dropped": float(dropped[i]), "consistency": float(consistency[i])}
        | {"ahead": snapshot.rows_aside(snapshot.system.lineages[i])}
        for i, (cluster, newest) in enumerate(zip(space.clusters, snapshot.newest_by_cluster, strict=True))
    ]


def _overdue(steps: Indices, snapshot: Snapshot) -> int:
    """The rows that a cluster would have sent since its last one, at its own pace."""
    if len(steps) < 2:
        return int(snapshot.newest is not None and not len(steps))
    return int((snapshot.end - 1 - steps[-1]) / np.median(np.diff(steps)))


def _of_contributions(replay: Replay, member: int) -> Array:
    assert replay.beliefs is not None
    era, totals = replay.stored.era, []
    for position, cluster in enumerate(era.space.clusters):
        if position in era.unreduced:
            totals.append([0.0] * 5)
            continue
        block = replay.stored.of_cluster(position)
        seen, rows = (
            unpacked_contributions(block, era.space.n, era.variants[position][member]),
            replay.stored.row_of(block),
        )
        U, reported = seen.U[seen.entry], seen.reported[seen.entry]
        errors = seen.u - np.einsum("kij,kj->ki", U, replay.beliefs.x[rows])
        misfit = seen.residual + np.sum(errors**2, axis=1) + np.sum(U @ replay.beliefs.P[rows] * U, axis=(1, 2))
        known = np.isfinite(misfit)
        totals.append(
            [len(rows) * cluster.sensors.count, reported.sum(), 0, reported[known].sum(), misfit[known].sum()]
        )
    return np.array(totals).reshape(-1, 5)


def _of_readings(replay: Replay, member: int) -> Array:
    era, beliefs = replay.stored.era, replay.beliefs
    space, totals = era.fused_space.members[member], np.zeros((len(era.space.clusters), 5))
    if not era.unreduced or beliefs is None:
        return totals
    rows, bank = replay.stored.rows.holding(replay.before.state.inputs), era.fused_space.bank
    rows = bank.rows_of(member, rows) if bank else space.with_noise(rows)
    if space.nonlinear:
        expected = expand(space, rows, beliefs.x, beliefs.P, "extended")
        squares = wrap(rows.z - expected.mean, space.nonlinear.sensor_angles) ** 2 + expected.std**2
    else:
        H = at_steps(space.sensors.H, rows.steps) if rows.H is None else rows.H
        squares = (rows.z - at_steps(space.sensors.d, rows.steps) - beliefs.means_of(H)) ** 2 + beliefs.variances_of(H)
    misfits = squares / (at_steps(space.sensors.variance, rows.steps) if rows.variance is None else rows.variance)
    for position, (_, columns, *_) in zip(era.unreduced, space.clusters, strict=True):
        present, misfit = ~np.isnan(rows.z[:, columns]), misfits[:, columns]
        dropped = np.zeros(present.shape, bool) if replay.dropped is None else replay.dropped[:, columns]
        judged, count = np.isfinite(misfit) & ~dropped, present.any(axis=1).sum() * present.shape[1]
        totals[position] = count, (present & ~dropped).sum(), dropped.sum(), judged.sum(), misfit[judged].sum()
    return totals
