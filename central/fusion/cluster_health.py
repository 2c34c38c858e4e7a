"""How each cluster has been doing lately."""

from typing import Any

import numpy as np

from central.fusion.timeline import Replay, Timeline, walk
from lainiotis.arrays import Array
from lainiotis.errors import NumericalError
from lainiotis.statespace.readings import marginal_readings
from shared.system import unpacked_contributions

WINDOW = 1000
EXPECTED, USED, DROPPED, JUDGED, MISFIT = range(5)


def cluster_health(timeline: Timeline) -> list[dict[str, Any]]:
    """Over the last steps with readings. `consistency` is 1 when a cluster's errors are as large as its R says.

    It is the mean of (z − H x)² + H P Hᵀ in units of R, about the fused estimate.
    """
    snapshot, clusters = timeline.snapshot, timeline.snapshot.system.model.clusters
    totals = np.zeros((len(clusters), 5))
    try:
        start = timeline.step_back(snapshot.end, WINDOW)
        for replay in walk(snapshot, timeline.up_to(start), snapshot.end, tracked=True):
            with np.errstate(all="ignore"):
                totals += _of_readings(replay) if snapshot.system.keeps_readings else _of_contributions(replay)
    except NumericalError:
        totals[:] = 0  # the estimate itself reports the overflow
    with np.errstate(all="ignore"):
        missing, dropped = (
            1 - (totals[:, USED] + totals[:, DROPPED]) / totals[:, EXPECTED],
            totals[:, DROPPED] / totals[:, EXPECTED],
        )
        consistency = totals[:, MISFIT] / totals[:, JUDGED]
    return [
        {"name": cluster.name, "sensors": cluster.size, "newest": newest}
        | {"lag": None if newest is None else snapshot.end - 1 - newest}
        | {"missing": float(missing[i]), "dropped": float(dropped[i]), "consistency": float(consistency[i])}
        for i, (cluster, newest) in enumerate(zip(clusters, snapshot.newest_by_cluster, strict=True))
    ]


def _of_contributions(replay: Replay) -> Array:
    assert replay.beliefs is not None
    model, totals = replay.stored.system.model, []
    for source, cluster in enumerate(model.clusters):
        block = replay.stored.of_source(source)
        seen, rows = unpacked_contributions(block, model.n), replay.stored.row_of(block)
        U, reported = seen.U[seen.entry], seen.reported[seen.entry]
        errors = seen.u - np.einsum("kij,kj->ki", U, replay.beliefs.x[rows])
        misfit = seen.residual + np.sum(errors**2, axis=1) + np.sum(U @ replay.beliefs.P[rows] * U, axis=(1, 2))
        known = np.isfinite(misfit)
        totals.append([len(rows) * cluster.size, reported.sum(), 0, reported[known].sum(), misfit[known].sum()])
    return np.array(totals).reshape(-1, 5)


def _of_readings(replay: Replay) -> Array:
    assert replay.beliefs is not None and replay.dropped is not None
    space, totals = replay.stored.system.space, []
    readings = marginal_readings(space.sensors, replay.stored.rows)
    for _, columns, *_ in space.clusters:
        z, dropped, H = readings.z[:, columns], replay.dropped[:, columns], readings.H[readings.entry, columns]
        squares = (z - np.einsum("kmn,kn->km", H, replay.beliefs.x)) ** 2 + np.sum(H @ replay.beliefs.P * H, axis=2)
        misfit, present = squares / readings.variance[readings.variance_entry, columns], ~np.isnan(z)
        judged = np.isfinite(misfit) & ~dropped
        expected = present.any(axis=1).sum() * z.shape[1]
        totals.append([expected, (present & ~dropped).sum(), dropped.sum(), judged.sum(), misfit[judged].sum()])
    return np.array(totals).reshape(-1, 5)
