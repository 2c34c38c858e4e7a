"""A cluster's readings reduced to contributions."""

import math

import numpy as np

from lainiotis.arrays import Array, Indices, read_only
from lainiotis.statespace.contributions import blank_contributions, contributions_at, trimmed
from lainiotis.statespace.projection import Basis, factorise, project, rotate
from lainiotis.statespace.readings import independent_readings
from lainiotis.statespace.rows import Rows
from lainiotis.statespace.sensor_tables import SensorTables
from lainiotis.statespace.tables import Contributions, Readings, group_rows

# Rows that need a changed copy are taken about this many numbers at a time.
NUMBERS_AT_A_TIME = 2**20
# Factoring H pays from this many rows that share it.
ROWS_PER_BASIS = 4
KEPT_BASES = 2**20


def reduce(sensors: SensorTables, rows: Rows) -> Contributions:
    """R must not be singular."""
    (count, m), n = rows.z.shape, sensors.H.shape[2]
    if count == 1 and (alone := _complete_row(sensors, rows)):
        return alone
    is_copied = sensors.correlated or sensors.has_offsets or not rows.z.flags.c_contiguous
    length = max(
        1, (NUMBERS_AT_A_TIME if is_copied else 32 * NUMBERS_AT_A_TIME) // max(1, m * n if sensors.correlated else m)
    )
    out, entries = blank_contributions(count, count + count // length + 2, n), 0
    for start in range(0, count, length):
        piece = slice(start, start + length)
        readings = independent_readings(sensors, rows.take(piece), keep_type=True)
        groups = _groups(sensors, readings, rows)
        if (needed := entries + len(groups) + count - start + 1) > len(out.U):
            out = _with_room(out, entries, needed + count // length)
        part = contributions_at(out, piece)
        part.entry[:] = -1
        for members in groups:
            basis = _basis(sensors, readings, int(members[0]))
            if rank := len(basis.U):
                entries = project(rank, len(members) * m * (rank + 2), basis, readings.z, members, part, entries)
        if len(rest := np.flatnonzero(part.entry < 0)):
            readings = readings._replace(z=read_only(readings.z.astype(float, copy=False)))
            entries = rotate(n, len(rest) * (m + 1) * (n + 2) ** 2, readings, rest, part, entries)
    return trimmed(out, entries)


def _complete_row(sensors: SensorTables, rows: Rows) -> Contributions | None:
    """A live sensor's usual batch, for which the kernel's preparations would cost more than its work."""
    if rows.H is not None or rows.variance is not None or sensors.correlated or max(sensors.lengths) > 1:
        return None
    basis, (_, m, n) = sensors.bases.get((0, 0)), sensors.H.shape
    if basis is None or len(basis.U) != n:
        return None
    with np.errstate(all="ignore"):
        white = (rows.z - sensors.d) * basis.whitening
        rest = white[0] - basis.Q @ (u := white @ basis.Q)[0]
        if not math.isfinite(residual := rest @ rest):
            return None
    tables = basis.U[None].copy(), np.array([basis.log_variance.sum()]), np.array([float(m)])
    return Contributions(*tables, np.zeros(1, np.int64), u, np.array([residual]))


def _with_room(out: Contributions, entries: int, room: int) -> Contributions:
    roomy = blank_contributions(0, room, out.u.shape[1])
    for table, old in zip(roomy[:3], out[:3], strict=True):
        table[:entries] = old[:entries]
    return roomy._replace(entry=out.entry, u=out.u, residual=out.residual)


def _groups(sensors: SensorTables, readings: Readings, rows: Rows) -> list[Indices]:
    """Sets of rows that share H and R, and are worth a basis."""
    if rows.H is not None or rows.variance is not None or not sensors.count:
        return []
    if len(readings.H) == len(readings.variance) == 1:
        return [np.arange(len(readings.z))]
    groups, _ = group_rows(np.column_stack([readings.entry, readings.variance_entry]))
    return [members for members in groups if len(members) >= ROWS_PER_BASIS]


def _basis(sensors: SensorTables, readings: Readings, row: int) -> Basis:
    entry, variance_entry = int(readings.entry[row]), int(readings.variance_entry[row])
    H, variance = readings.H[entry], readings.variance[variance_entry]
    key = (H.tobytes(), variance.tobytes()) if sensors.correlated else (entry, variance_entry)
    basis: Basis | None = sensors.bases.get(key)
    if basis is None:
        if len(sensors.bases) * H.size > KEPT_BASES:
            sensors.bases.clear()
        basis = sensors.bases[key] = _factorised(H, variance)
    return basis


def _factorised(H: Array, variance: Array) -> Basis:
    (m, n), whitening = H.shape, 1 / np.sqrt(variance)
    U, Q = np.zeros((n, n)), np.zeros((m, n))
    factorise(n, 2 * m * (n + 2) ** 2, H * whitening[:, None], U, Q)
    pivots = np.flatnonzero(U.diagonal())
    Q = np.ascontiguousarray(Q[:, pivots])
    weights = np.zeros((-(-len(pivots) // 4) * 4, m))
    weights[: len(pivots)] = Q.T
    return Basis(Q, weights, whitening, np.log(variance), U[pivots], pivots)
