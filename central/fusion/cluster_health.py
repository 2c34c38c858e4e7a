"""How each cluster has been doing lately."""

from typing import Any

import numpy as np

from central.fusion.timeline import Replay, Timeline, walk
from lainiotis.arrays import Array
from lainiotis.errors import LainiotisError
from lainiotis.linalg.angles import wrap
from lainiotis.runs.expansion import expand
from lainiotis.statespace import at_steps
from shared.system import unpacked_contributions

WINDOW = 1000
EXPECTED, USED, DROPPED, JUDGED, MISFIT = range(5)


def cluster_health(timeline: Timeline) -> list[dict[str, Any]]:
    """Over the last steps with readings. `consistency` is 1 when a cluster's errors are as large as its R says.

    It is the mean of (z − H x)² + H P Hᵀ in units of R, about the fused estimate. H and R are the likeliest model's.
    """
    snapshot, clusters = timeline.snapshot, timeline.snapshot.system.space.clusters
    totals = np.zeros((len(clusters), 5))
    try:
        start = timeline.step_back(snapshot.end, WINDOW)
        for replay in walk(snapshot, timeline.up_to(start), snapshot.end, tracked=True):
            probabilities = replay.beliefs and replay.beliefs.probabilities
            member = 0 if probabilities is None else int(probabilities.sum(axis=0).argmax())
            with np.errstate(all="ignore"):
                totals += _of_contributions(replay, member) + _of_readings(replay, member)
    except LainiotisError:
        totals[:] = 0  # the estimate itself says why
    with np.errstate(all="ignore"):
        missing, dropped = (
            1 - (totals[:, USED] + totals[:, DROPPED]) / totals[:, EXPECTED],
            totals[:, DROPPED] / totals[:, EXPECTED],
        )
        consistency = totals[:, MISFIT] / totals[:, JUDGED]
    return [
        {"name": cluster.name, "sensors": cluster.sensors.count, "newest": newest}
        | {"lag": None if newest is None else snapshot.end - 1 - newest}
        | {"missing": float(missing[i]), "dropped": float(dropped[i]), "consistency": float(consistency[i])}
        for i, (cluster, newest) in enumerate(zip(clusters, snapshot.newest_by_cluster, strict=True))
    ]


def _of_contributions(replay: Replay, member: int) -> Array:
    assert replay.beliefs is not None
    system, totals = replay.stored.system, []
    for source, cluster in enumerate(system.space.clusters):
        if source in system.unreduced:
            totals.append([0.0] * 5)
            continue
        block = replay.stored.of_source(source)
        seen, rows = (
            unpacked_contributions(block, system.space.n, system.variants[source][member]),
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
    system, beliefs = replay.stored.system, replay.beliefs
    space, totals = system.fused_space.members[member], np.zeros((len(system.space.clusters), 5))
    if not system.unreduced or beliefs is None:
        return totals
    rows, bank = replay.stored.rows.holding(replay.before.state.inputs), system.fused_space.bank
    rows = bank.rows_of(member, rows) if bank else space.with_noise(rows)
    if space.nonlinear:
        expected = expand(space, rows, beliefs.x, beliefs.P, "extended")
        squares = wrap(rows.z - expected.mean, space.nonlinear.sensor_angles) ** 2 + expected.std**2
    else:
        H = at_steps(space.sensors.H, rows.steps) if rows.H is None else rows.H
        squares = (rows.z - at_steps(space.sensors.d, rows.steps) - beliefs.means_of(H)) ** 2 + beliefs.variances_of(H)
    misfits = squares / (at_steps(space.sensors.variance, rows.steps) if rows.variance is None else rows.variance)
    for source, (_, columns, *_) in zip(system.unreduced, space.clusters, strict=True):
        present, misfit = ~np.isnan(rows.z[:, columns]), misfits[:, columns]
        dropped = np.zeros(present.shape, bool) if replay.dropped is None else replay.dropped[:, columns]
        judged, count = np.isfinite(misfit) & ~dropped, present.any(axis=1).sum() * present.shape[1]
        totals[source] = count, (present & ~dropped).sum(), dropped.sum(), judged.sum(), misfit[judged].sum()
    return totals
