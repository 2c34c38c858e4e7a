"""An even grid of nodes under rows that may be uneven. A row between two nodes reads a blend of them."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices, Mask

# Nodes before the first row, over which the start is forgotten.
LEAD = 12
NODES_PER_ROW = 4


class Nodes(NamedTuple):
    before: Indices  # (T,), the node at or before each row
    share: Array  # (T,), how far the row is towards the next node
    times: Array  # (N,), in spacings from step 0
    starts: Indices  # where the path begins, and begins anew in an outage that is too long to hold

    @property
    def is_even(self) -> bool:
        return not self.share.any()

    def at_rows(self, values: Array) -> Array:
        if self.is_even:
            return values[self.before]
        share = self.share[:, None]
        return (1 - share) * values[self.before] + share * values[self.before + 1]

    def summed(self, values: Array, offset: int = 0) -> Array:
        """Each row's values, added up at the node before it, or at the one `offset` later."""
        total = np.zeros((len(self.times), values.shape[1]))
        if self.is_even and (np.diff(self.before) > 0).all():
            total[self.before + offset] = values
        else:
            first = np.flatnonzero(np.diff(self.before, prepend=-1))
            total[self.before[first] + offset] = np.add.reduceat(values, first, axis=0)
        return total


def spacing_for(steps: Indices, present: Mask) -> float:
    """The usual gap between rows, unless every column is far slower than that."""
    gaps = [np.diff(steps[column]) for column in present.T[:: 1 + present.shape[1] // 64] if column.sum() > 1]
    of_rows = _usual(np.diff(steps))
    quickest = min((_usual(own) for own in gaps), default=of_rows)
    return of_rows if quickest <= 3 * of_rows and _are_whole(np.diff(steps) / of_rows) else max(1.0, quickest / 1.5)


def nodes_for(steps: Indices, spacing: float, longest: float = 2.0**20) -> Nodes:
    """An outage of over `longest` nodes is cut short, and so are shorter ones if the nodes would be too many."""
    gaps = np.diff(steps) / spacing
    gaps = np.round(gaps) if _are_whole(gaps) else gaps
    while longest > 2 * LEAD and np.minimum(gaps, longest).sum() > NODES_PER_ROW * len(steps) + 2000:
        longest /= 2
    places = LEAD + np.r_[0, np.cumsum(np.minimum(gaps, longest))]
    before, grid = places.astype(np.int64), np.arange(int(places[-1]) + 2)
    starts = np.r_[0, before[1:][gaps > longest] - LEAD]
    # In an outage that was cut short, the nodes after the new start count back from the next row.
    row = np.minimum(np.searchsorted(places, grid), len(steps) - 1)
    return Nodes(before, places - before, steps[row] / spacing + grid - places[row], starts)


def _usual(gaps: Indices) -> float:
    """With jitter it is the mean of the gaps near the median."""
    middle = np.quantile(gaps, 0.5, method="lower")
    return float(gaps[np.abs(gaps - middle) <= 0.25 * middle].mean())


def _are_whole(gaps: Array) -> bool:
    return bool(gaps.min(initial=1) > 0.5 and np.sum(np.abs(gaps - np.round(gaps)) > 0.2) <= 0.1 * len(gaps))


def interpolated(z: Array, at: Array, places: Array | None = None) -> Array:
    """Each column in straight lines between its readings, which are `at` these times."""
    places = at if places is None else places
    filled = np.full((z.shape[1], len(places)), np.nan)
    for column, out in zip(np.ascontiguousarray(z.T), filled, strict=True):
        if (present := column == column).any():
            out[:] = np.interp(places, at[present], column[present])
    return np.ascontiguousarray(filled.T)
