"""Readings that a column's own neighbours contradict."""

import numpy as np

from lainiotis.arrays import Array, Mask

WINDOW, SIDE = 7, 15
# A spike comes and goes by leaps of at least this share of its height.
ABRUPT = 0.7


def stand_out(z: Array, *times: float) -> Mask:
    """Further from the running median than so many `times` a large change, on either side and in the whole column.

    So neither a step, nor a peak that dies away, nor a restless spell, nor a shower in a column of zeros is a spike.
    There is a mask for each of `times`.
    """
    from scipy.ndimage import median_filter, percentile_filter

    found = np.zeros((len(times), *z.shape), bool)
    for j, column in enumerate(z.T):
        values = column[present := column == column]
        changes = np.abs(np.diff(values, append=values[-2:-1]))
        if len(values) <= WINDOW or (moves := changes[changes > 0]).size < 2 * WINDOW:
            continue
        near = np.pad(percentile_filter(changes, 60, SIDE, mode="mirror"), SIDE // 2, mode="edge")
        large = np.maximum(np.quantile(moves, 0.75), np.maximum(near[: 1 - SIDE], near[SIDE - 1 :]))
        heights = np.abs(values - median_filter(values, WINDOW, mode="mirror"))
        leaps, gaps = np.r_[np.inf, changes[:-1], np.inf], np.diff(np.flatnonzero(present))
        is_blind = np.r_[False, gaps > 4 * np.median(gaps), False]  # in a long gap it may have died away
        for flags, each in zip(found, times, strict=True):
            edges = np.diff(heights > each * large, prepend=False, append=False).nonzero()[0]
            first, last = edges[::2], edges[1::2] - 1
            is_abrupt = (leaps[first] > ABRUPT * heights[first]) & (leaps[last + 1] > ABRUPT * heights[last])
            is_abrupt &= (first == last) | ~(is_blind[first] | is_blind[last + 1])
            marks = np.zeros(len(values) + 1, np.int8)
            marks[first[is_abrupt]], marks[last[is_abrupt] + 1] = 1, -1
            flags[present, j] = marks.cumsum()[:-1] > 0
    return found
