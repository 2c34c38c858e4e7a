"""Whether a table's columns read one signal."""

import numpy as np

from lainiotis.arrays import AnyArray, Array
from lainiotis.autoregression.spikes import stand_out
from lainiotis.cleaning.columns import FEWEST_READINGS, GROSS

SAMPLE_ROWS, SAMPLE_COLUMNS = 20_000, 64
# One signal is shared unless this share of the columns have a course of their own.
APART = 0.25


def share_one_signal(z: AnyArray) -> bool:
    """What the first principal component leaves of such columns is noise. Too little to tell counts as yes."""
    y = _standardised(z[:, :: 1 + (z.shape[1] - 1) // SAMPLE_COLUMNS])
    if y.shape[1] < 2:
        return True
    present, filled = (y == y).astype(float), np.nan_to_num(y)
    pairs = np.maximum(present.T @ present, 1)
    if np.median(pairs[np.triu_indices(len(pairs), 1)]) < FEWEST_READINGS:
        return True
    sizes, directions = np.linalg.eigh(filled.T @ filled / pairs)
    gain, count = directions[:, -1], float(np.median(pairs))
    for _ in range(5):
        signal = filled @ gain / np.maximum(present @ gain**2, 0.1 * np.mean(gain**2))
        gain = filled.T @ signal / np.maximum(present.T @ signal**2, 1e-12)
    own, (kept, left) = _memory(y)[0], _memory(y - np.outer(signal, gain))
    kept, left = np.array([kept, left]) / np.maximum(1 - gain**2 / (gain @ gain), 0.3)  # the component took the rest
    has_course = kept > np.maximum(0.4 * own, min(4 / np.sqrt(count), 0.3))
    has_course |= (kept > 0.02) & (kept > 0.8 * left)
    is_chance = count > 20 * len(gain) and sizes[-1] < (1 + 1.5 * np.sqrt(len(gain) / count)) ** 2
    return bool(has_course.mean() < APART and not is_chance)


def _standardised(z: AnyArray) -> Array:
    """The columns that vary, without spikes. Rows are pooled until most columns have a reading in each."""
    shares = (z == z).mean(axis=0)
    pool = max(1, round(0.9 / np.median(shares[shares > 0]))) if shares.any() else 1
    if len(z) > (wanted := SAMPLE_ROWS * pool):  # ten stretches
        z = z[(np.linspace(0, len(z) - wanted // 10, 10).astype(int)[:, None] + np.arange(wanted // 10)).ravel()]
    z = z.astype(float)
    z[stand_out(z, GROSS)[0]] = np.nan
    with np.errstate(all="ignore"):
        starts = np.arange(0, len(z), pool)
        z = np.add.reduceat(np.nan_to_num(z), starts) / np.add.reduceat(z == z, starts, dtype=int)
    low, high = np.fmin.reduce(z, axis=0), np.fmax.reduce(z, axis=0)
    useful = (high > low) & ((z == z).sum(axis=0) >= FEWEST_READINGS)
    z = (z[:, useful] - low[useful]) / (high - low)[useful]
    return np.asarray((z - np.nanmean(z, axis=0)) / np.nanstd(z, axis=0))


def _memory(y: Array) -> Array:
    """Each column's mean product of neighbouring readings, and its mean square."""
    read = [column[column == column] for column in y.T]
    return np.array([(np.mean(each[1:] * each[:-1]), np.mean(each**2)) for each in read]).T
