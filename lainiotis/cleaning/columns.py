"""What each column of a table is, before anything is learned from it."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices, Mask
from lainiotis.autoregression.spikes import stand_out

FEWEST_READINGS = 8
GROSS = 8.0  # times a large change
RESTING = 0.3
SAMPLE_ROWS = 4000


class Copy(NamedTuple):
    """A column that is gain · source + offset wherever both are read."""

    column: int
    source: int
    gain: float
    offset: float


class Columns(NamedTuple):
    z: Array  # without the gross outliers, and with each copy's readings in its source's gaps
    gross: Mask
    modelled: Indices  # those with enough readings that vary, and that are no copies
    copies: list[Copy]


def sort_columns(z: Array) -> Columns:
    gross = _codes(z)
    for _ in range(3):  # spikes that crowd together hide each other
        gross |= (more := stand_out(np.where(gross, np.nan, z), GROSS)[0])
        if not more.any():
            break
    z = np.where(gross, np.nan, z)
    varies = np.fmax.reduce(z, axis=0) > np.fmin.reduce(z, axis=0)
    useful = np.flatnonzero(varies & ((z == z).sum(axis=0) >= FEWEST_READINGS))
    copies = _copies(z, useful) if len(useful) > 1 else []
    for column, source, gain, offset in copies:
        z[:, source] = np.where(np.isnan(z[:, source]), (z[:, column] - offset) / gain, z[:, source])
    return Columns(z, gross, np.setdiff1d(useful, [copy.column for copy in copies]), copies)


def floor_of(z: Array) -> Array:
    """The least value to give for each column: what is never read as negative is not given so."""
    return np.where(np.fmin.reduce(z, axis=0) >= 0, 0.0, -np.inf)


def at_a_limit(z: Array) -> Mask:
    """Columns that often rest at their lowest or highest value, as rain and switches do. Those have no noise."""
    resting = np.maximum(*((z == edge.reduce(z, axis=0)).sum(axis=0) for edge in (np.fmin, np.fmax)))
    return np.asarray(resting > np.maximum(RESTING * (z == z).sum(axis=0), FEWEST_READINGS))


def rounding_variance(y: Array) -> Array:
    """Of each column's last digit, as far as its readings flicker by that digit. A count or a switch does not."""
    found = np.zeros(y.shape[1])
    for j, column in enumerate(y.T):
        changes = np.diff(column[column == column])
        moves = changes[changes != 0]
        if len(moves) > 2 * FEWEST_READINGS and len(np.unique(column[:SAMPLE_ROWS])) > 4:
            found[j] = np.abs(moves).min() ** 2 / 12 * min(1.0, 2 * len(moves) / len(changes))
    return found


def _codes(z: Array) -> Mask:
    """One value far from all the others, such as −999, however long it lasts. A 0 is a machine that is off."""
    found = np.zeros(z.shape, bool)
    for column, flags in zip(z.T, found.T, strict=True):
        values = np.unique(column[column == column])
        if len(values) > 2 * FEWEST_READINGS:
            reach = 3 * (values[-2] - values[1])
            for code, nearest in (values[:2], values[:-3:-1]):
                if code and abs(code - nearest) > reach and np.sum(column == code) < 0.5 * np.sum(column == column):
                    flags |= column == code
    return found


def _copies(z: Array, useful: Indices) -> list[Copy]:
    """Two copies share their noise, which would then pass for signal."""
    sample = z[:: 1 + len(z) // SAMPLE_ROWS, useful]
    present = (sample == sample).astype(float)
    with np.errstate(all="ignore"):
        sample = np.nan_to_num(sample - np.nansum(sample, axis=0) / present.sum(axis=0))
        sample /= np.abs(sample).max(axis=0)
        count, sums = present.T @ present, sample.T @ present
        squares = (sample**2).T @ present - sums**2 / count
        alike = (sample.T @ sample - sums * sums.T / count) ** 2 > (1 - 1e-9) * squares * squares.T
    copies: dict[int, Copy] = {}
    for column, source in useful[np.argwhere(np.tril(alike & (count >= 2 * FEWEST_READINGS), -1))].tolist():
        if column not in copies and source not in copies:
            a, b = z[:, [source, column]][~np.isnan(z[:, source] + z[:, column])].T
            if len(np.unique(a)) > 2:
                gain = (b[a.argmax()] - b[a.argmin()]) / np.ptp(a)
                if gain and np.ptp(b - gain * a) <= 1e-6 * np.ptp(b):
                    copies[column] = Copy(column, source, float(gain), float(np.median(b - gain * a)))
    return list(copies.values())
