"""Rows as the kernels take them: offsets removed, and each sensor's noise independent of the others'."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import AnyArray, Array, Indices, read_only
from lainiotis.linalg.covariance import pivoted_roots
from lainiotis.linalg.dense import NOISE
from lainiotis.statespace.rows import Rows
from lainiotis.statespace.sensor_tables import SensorTables
from lainiotis.statespace.tables import Readings, at_steps, entries_at, group_rows


class Unmixing(NamedTuple):
    rows: Indices
    columns: Indices
    matrix: Array  # L⁻¹


def marginal_readings(sensors: SensorTables, rows: Rows, keep_type: bool = False) -> Readings:
    """Each sensor with its own variance, and any correlation between them left out."""
    z = rows.z
    if sensors.has_offsets:
        z = z - at_steps(sensors.d, rows.steps)
    keep_type &= z.dtype.isnative and (z.dtype.kind != "f" or z.dtype == np.float32)
    z = np.require(z, None if keep_type else float, ["C", "A"])
    H, entry = _table(sensors.H, rows.H, rows.steps)
    variance, variance_entry = _table(sensors.variance, rows.variance, rows.steps)
    return Readings(H, entry, variance, variance_entry, read_only(z))


def independent_readings(sensors: SensorTables, rows: Rows, keep_type: bool = False) -> Readings:
    return decorrelated(sensors, rows, keep_type)[0]


def decorrelated(sensors: SensorTables, rows: Rows, keep_type: bool = False) -> tuple[Readings, list[Unmixing]]:
    """With R = L D Lᵀ over the sensors that reported, L⁻¹z has the variances D and the same likelihood."""
    readings, unmixings = marginal_readings(sensors, rows, keep_type and not sensors.correlated), list[Unmixing]()
    if not sensors.correlated or not len(rows.z):
        return readings, unmixings
    z, present = readings.z.copy(), ~np.isnan(readings.z)
    tied = np.concatenate([columns for columns, _ in sensors.correlated])
    entries = np.column_stack([readings.entry, entries_at(rows.steps, sensors.variance)]).view(np.uint8)
    kinds, entry = group_rows(np.column_stack([entries, np.packbits(present[:, tied], axis=1)]))
    first, by_kind = np.array([members[0] for members in kinds]), rows.variance is None
    H = readings.H[readings.entry[first]]
    variance = readings.variance[readings.variance_entry[first]] if by_kind else readings.variance
    for kind, members in enumerate(kinds):
        for columns, R in sensors.correlated:
            seen = present[members[0], columns]
            if seen.sum() > 1:
                own, block = columns[seen], R[rows.steps[members[0]] % len(R)][np.ix_(seen, seen)]
                unmix, D = _unmixing(block, sensors.has_exact)
                variance[np.ix_([kind] if by_kind else members, own)] = D
                H[kind, own] = _unmixed(unmix, H[kind, own], D == 0, 1e3 * NOISE)
                z[np.ix_(members, own)] = _unmixed(unmix, z[np.ix_(members, own)].T, D == 0, 1e3 * NOISE).T
                unmixings.append(Unmixing(members, own, unmix))
    return Readings(H, entry, variance, entry if by_kind else readings.variance_entry, read_only(z)), unmixings


def has_exact(sensors: SensorTables, rows: Rows) -> bool:
    """Whether some of these readings may have no noise."""
    return sensors.has_exact and (rows.variance is None or bool(sensors.correlated) or not rows.variance.all())


def _table(own: Array, given: Array | None, steps: Indices) -> tuple[Array, Indices]:
    if given is None:
        return own, entries_at(steps, own)
    return np.array(given, float, order="C"), np.arange(len(steps))


def _unmixing(R: Array, may_be_singular: bool) -> tuple[Array, Array]:
    """L⁻¹ and D."""
    from scipy.linalg.lapack import dtrtri

    if may_be_singular:
        roots, pivots = pivoted_roots(R[None])
        order = pivots[0]
        lower = roots[0][:, order].T
    else:
        order, lower = np.arange(len(R)), np.linalg.cholesky(R)
    std = lower.diagonal().copy()
    L = lower / np.where(std > 0, std, 1.0)
    np.fill_diagonal(L, 1.0)
    unmix = dtrtri(L, lower=1, unitdiag=1)[0][:, np.argsort(order)]
    if may_be_singular:  # a sensor must not enter an exact reading through rounding alone
        shares = np.abs(unmix) * np.sqrt(R.diagonal())
        unmix[(shares < 1e3 * NOISE * shares.max(axis=1, keepdims=True)) & (std == 0)[:, None]] = 0.0
    return unmix, std**2


def _unmixed(unmix: Array, values: Array, exact: AnyArray, noise: float) -> Array:
    with np.errstate(all="ignore"):
        result: Array = unmix @ values
    if exact.any():  # rounding error must not pass for something that is known exactly
        result[exact[:, None] & (np.abs(result) < noise * (np.abs(unmix) @ np.abs(values)))] = 0.0
    return result
