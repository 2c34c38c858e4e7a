"""A cluster's readings reduced to contributions, and the sum of contributions."""

from collections.abc import Sequence

import numpy as np

from lainiotis.arrays import Array, Indices, read_only
from lainiotis.filtering.readings import group_rows, independent_readings
from lainiotis.filtering.rows import Rows
from lainiotis.kernels.layout import Contributions, Readings
from lainiotis.kernels.reduction import Basis, add_up, factorise, project, rotate
from lainiotis.model.plant import Sensors

# Rows that need a changed copy are taken about this many numbers at a time.
CHUNK = 2**20
# Factoring H pays from this many rows that share it.
ROWS_PER_BASIS = 4
KEPT_BASES = 2**20


def reduce(sensors: Sensors, rows: Rows) -> Contributions:
    """R must not be singular."""
    (count, m), n = rows.z.shape, sensors.H.shape[2]
    is_copied = sensors.correlated or sensors.has_offsets or not rows.z.flags.c_contiguous
    chunk = max(1, (CHUNK if is_copied else 32 * CHUNK) // max(1, m * n if sensors.correlated else m))
    out, entries = blank_contributions(count, count + count // chunk + 2, n), 0
    for start in range(0, count, chunk):
        span = slice(start, start + chunk)
        readings = independent_readings(sensors, rows.take(span), keep_type=True)
        groups = _groups(sensors, readings, rows)
        if (needed := entries + len(groups) + count - start + 1) > len(out.U):
            out = _with_room(out, entries, needed + count // chunk)
        part = contributions_at(out, span)
        part.entry[:] = -1
        for members in groups:
            basis = _basis(sensors, readings, int(members[0]))
            if rank := len(basis.U):
                entries = project(rank, len(members) * m * (rank + 2), basis, readings.z, members, part, entries)
        if len(rest := np.flatnonzero(part.entry < 0)):
            readings = readings._replace(z=read_only(readings.z.astype(float, copy=False)))
            entries = rotate(n, len(rest) * (m + 1) * (n + 2) ** 2, readings, rest, part, entries)
    return _trimmed(out, entries)


def summed(parts: Contributions, target: Indices, count: int) -> Contributions:
    """Add row k of `parts` to row target[k] of the sum."""
    n = parts.u.shape[1]
    out = blank_contributions(count, count, n)
    add_up(n, len(target) * n**3, parts, target, out)
    return _trimmed(out, int(out.entry[-1]) + 1 if count else 0)


def concatenated(parts: Sequence[Contributions], n: int) -> Contributions:
    if not parts:
        return blank_contributions(0, 0, n)
    offsets = np.cumsum([0] + [len(part.U) for part in parts])
    shifted = [part._replace(entry=part.entry + offset) for part, offset in zip(parts, offsets, strict=False)]
    U, log_det, reported, entry, u, residual = (np.concatenate(field) for field in zip(*shifted, strict=True))
    return Contributions(U, log_det, reported, entry, u, residual)


def contributions_at(whole: Contributions, rows: slice | Indices) -> Contributions:
    return whole._replace(entry=whole.entry[rows], u=whole.u[rows], residual=whole.residual[rows])


def blank_contributions(count: int, entries: int, n: int) -> Contributions:
    tables = np.zeros((entries, n, n)), np.zeros(entries), np.zeros(entries)
    return Contributions(*tables, np.zeros(count, np.int64), np.zeros((count, n)), np.zeros(count))


def _trimmed(out: Contributions, entries: int) -> Contributions:
    return out._replace(U=out.U[:entries], log_det=out.log_det[:entries], reported=out.reported[:entries])


def _with_room(out: Contributions, entries: int, room: int) -> Contributions:
    roomy = blank_contributions(0, room, out.u.shape[1])
    for table, old in zip(roomy[:3], out[:3], strict=True):
        table[:entries] = old[:entries]
    return roomy._replace(entry=out.entry, u=out.u, residual=out.residual)


def _groups(sensors: Sensors, readings: Readings, rows: Rows) -> list[Indices]:
    """Sets of rows that share H and R, and are worth a basis."""
    if rows.H is not None or rows.variance is not None or not sensors.count:
        return []
    if len(readings.H) == len(readings.variance) == 1:
        return [np.arange(len(readings.z))]
    groups, _ = group_rows(np.column_stack([readings.entry, readings.variance_entry]))
    return [members for members in groups if len(members) >= ROWS_PER_BASIS]


def _basis(sensors: Sensors, readings: Readings, row: int) -> Basis:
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
