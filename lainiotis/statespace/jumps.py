"""The motion over g steps with no readings, in log g merges."""

import numpy as np

from lainiotis.arrays import Array, Indices, transposed
from lainiotis.linalg.dense import apply, copy, product, set_diagonal, store
from lainiotis.linalg.exponential import doubled
from lainiotis.linalg.factors import move_factor
from lainiotis.native.compiler import Kernel, Size, helper
from lainiotis.statespace.tables import Motion

NO_ROWS = np.zeros(0, np.int64)


def jumps(
    F: Array, G: Array, b: Array, growth: Array | None, origins: Indices, gaps: Indices
) -> tuple[Motion, Indices]:
    """A table of the distinct jumps, and each jump's entry in it. F, G and b hold one period, and `growth` F − I."""
    period, n = b.shape
    lengths, length_of = np.unique(gaps, return_inverse=True)
    kinds, which = np.unique(length_of * period + origins % period, return_inverse=True)
    powers, out = _blank((int(lengths[-1]) // period).bit_length(), n), _blank(len(kinds), n)
    known = len(powers.F) if growth is not None and period == 1 else 0
    with np.errstate(all="ignore"):
        for level in range(known):
            assert growth is not None
            # Once F has decayed, F − I holds fewer of its digits than the square of the level before does.
            squared = powers.F[level - 1] @ powers.F[level - 1] if level else F[0]
            powers.F[level] = np.where(np.abs(squared) < 0.1, squared, np.eye(n) + growth)
            growth = doubled(growth)
        work = (len(kinds) + len(powers.F)) * (period + len(powers.F)) * n**3
        jump(
            n, work, Motion(F, G, G, NO_ROWS, b, NO_ROWS), powers, known, kinds % period, lengths[kinds // period], out
        )
        out.Q[:] = transposed(out.G) @ out.G
    return out, which


def _blank(entries: int, n: int) -> Motion:
    F, Q, G = np.empty((3, entries, n, n))
    return Motion(F, Q, G, NO_ROWS, np.empty((entries, n)), NO_ROWS)


@helper
def _follow(F: Array, G: Array, b: Array, table: Motion, entry: int, spare: Array, work: Array, size: Size) -> None:
    """Merge one entry of `table` onto the end of the span (F, b, G), which has no readings."""
    step, row = table.F[entry], work[3]
    move_factor(G, step, table.G, entry, spare, row, work, size)
    product(spare, step, F, size)
    copy(F, spare, size)
    apply(row, step, b, size)
    for i in range(len(size)):
        b[i] = row[i] + table.b[entry, i]


@Kernel
def jump(size: Size, steps: Motion, powers: Motion, known: int, phases: Indices, gaps: Indices, out: Motion) -> None:
    """Give each entry of `out` the motion over gaps[k] steps from phases[k], in log(gap) merges.

    `steps` holds one period. `powers` is filled with 1, 2, 4, … periods, and comes with `known` of its F's.
    """
    n, period = len(size), len(steps.F)
    F, G, b, spare, work = np.empty((n, n)), np.empty((n, n)), np.empty(n), np.empty((n, n)), np.empty((4, n))
    levels = len(powers.F)
    for k in range(-levels, len(gaps)):
        set_diagonal(F, 1.0, size)
        set_diagonal(G, 0.0, size)
        b[:] = 0.0
        level = k + levels
        phase, left = (phases[k], gaps[k]) if k >= 0 else (0, period << level)
        usable = min(level, levels)
        while left > 0:
            bit = usable - 1 if phase == 0 else -1
            while bit >= 0 and left // period >> bit == 0:
                bit -= 1
            _follow(F, G, b, powers if bit >= 0 else steps, bit if bit >= 0 else phase, spare, work, size)
            phase, left = (0, left - (period << bit)) if bit >= 0 else ((phase + 1) % period, left - 1)
        target, entry = (out, k) if k >= 0 else (powers, level)
        if k >= 0 or level >= known:
            store(target.F, entry, F, size)
        store(target.G, entry, G, size)
        for i in range(n):
            target.b[entry, i] = b[i]
