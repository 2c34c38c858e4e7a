"""Readings that are hidden from the model, to learn how far it can be believed in each kind of gap."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import AnyArray, Array, Mask

SHORT, LONG, OUTAGE = KINDS = range(3)
LIKE_THE_GAPS, SCATTERED = 0.12, 0.04  # shares of each column's readings
BLENDS = np.linspace(1, 0, 11)
# A column's own evidence weighs as much as the whole table's once it has this many gaps.
POOLED_GAPS = 15
NORMAL_95 = 1.96


class Trial(NamedTuple):
    """Hidden readings, column by column and in the order of time."""

    column: AnyArray
    kind: AnyArray
    is_first: Mask  # of its gap
    truth: Array
    model: Array
    line: Array  # the interpolation
    std: Array  # the model's, on its own scale


def hide(present: Mask, draws: np.random.Generator) -> Mask:
    """The table's own gaps at another time, and a few single readings."""
    count, readings = len(present), present.sum(axis=0)
    hidden = present & np.roll(~present, int(draws.integers(count // 8, count - count // 8)), axis=0)
    length = int(np.clip(count // 20, 1, 400))
    sums = np.add.reduceat(hidden, np.arange(0, count, length), axis=0, dtype=int)
    order, fits = draws.permutation(len(sums)), np.empty(sums.shape, bool)
    sums[sums > LIKE_THE_GAPS * readings] = 0
    fits[order] = sums[order].cumsum(axis=0) <= LIKE_THE_GAPS * readings
    hidden &= (fits & (sums > 0))[np.arange(count) // length]
    hidden |= present & (draws.random(present.shape) < SCATTERED)
    return np.asarray(hidden & (readings - hidden.sum(axis=0) >= 6))


def kinds_of(present: Mask) -> AnyArray:
    """Of the gap at each cell. A gap is short by the column's own rhythm."""
    kinds, rows = np.zeros(present.shape, np.int8), np.arange(len(present))
    is_silent = present.mean(axis=1) <= 0.2 * np.quantile(present.mean(axis=1), 0.75)
    for column, own in zip(present.T, kinds.T, strict=True):
        read = np.flatnonzero(column)
        lengths = np.diff(np.r_[2 * min(-1, -read[0]), read, 2 * len(rows) - read[-1]])[np.searchsorted(read, rows)]
        is_long = ~column & (lengths > 4 * np.median(np.diff(read)))
        own[is_long] = np.where(is_silent[is_long], OUTAGE, LONG)
    return kinds


def blends_for(trial: Trial, m: int) -> Array:
    """(kinds, m): the model's weight against interpolation that has the least absolute and squared errors."""
    errors = np.abs(trial.line - trial.truth + np.outer(BLENDS, trial.model - trial.line))
    found = np.ones((len(KINDS), m))
    for kind in KINDS:
        columns, own = trial.column[trial.kind == kind], errors[:, trial.kind == kind]
        gaps, curves = np.bincount(columns, trial.is_first[trial.kind == kind], m), np.zeros((len(BLENDS), m))
        for power in (1, 2):
            sums = np.array([np.bincount(columns, each**power, m) for each in own], float) ** (1 / power)
            curves += np.log(sums + 1e-3 * sums.max(axis=0) + 1e-300) * (3 - power)
        # The imagined gaps that favour the model settle ties, and keep a handful of readings from deciding.
        pooled = (curves @ gaps + 3 * (1 - BLENDS) ** 2) / (gaps.sum() + 3)
        found[kind] = BLENDS[np.argmin(curves * gaps + POOLED_GAPS * pooled[:, None], axis=0)]
    return found


def widths_for(trial: Trial, scores: Array, m: int) -> Array:
    """(kinds, m): how many of the model's standard deviations hold 95% of the hidden readings."""

    def drawn_towards(usual: float, chosen: AnyArray, strength: float) -> float:
        if not len(own := scores[chosen]):
            return usual
        evidence = np.sqrt(len(own) * max(1, trial.is_first[chosen].sum()))  # a gap's errors go together
        width = np.quantile(own, min(1.0, 0.95 * (1 + 1 / len(own))))
        return float(usual + (width - usual) * evidence / (evidence + strength))

    found, overall = np.empty((len(KINDS), m)), drawn_towards(NORMAL_95, np.arange(len(scores)), 30)
    for kind in KINDS:
        of_kind = np.flatnonzero(trial.kind == kind)
        usual = drawn_towards(overall, of_kind, 60)
        found[kind] = [drawn_towards(usual, of_kind[trial.column[of_kind] == j], 100) for j in range(m)]
    return found
