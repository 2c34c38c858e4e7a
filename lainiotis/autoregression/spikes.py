"""Readings that a column's own neighbours contradict."""

import numpy as np

from lainiotis.arrays import Array, Mask

WINDOW, NEIGHBOURHOOD = 7, 31


def stand_out(z: Array, times: float) -> Mask:
    """Further from the running median than so many `times` a large change, both nearby and in the whole column.

    So neither a step, nor a restless spell, nor a shower in a column of zeros is a spike.
    """
    from scipy.ndimage import median_filter, percentile_filter

    found = np.zeros(z.shape, bool)
    for column, flags in zip(z.T, found.T, strict=True):
        values = column[present := column == column]
        changes = np.abs(np.diff(values, append=values[-2:-1]))
        if len(values) <= WINDOW or (moves := changes[changes > 0]).size < 2 * WINDOW:
            continue
        large = np.maximum(np.quantile(moves, 0.75), percentile_filter(changes, 65, NEIGHBOURHOOD, mode="mirror"))
        flags[present] = np.abs(values - median_filter(values, WINDOW, mode="mirror")) > times * large
    return found
