"""The dynamics between one row and the next, however many steps lie between them."""

import numpy as np

from lainiotis.arrays import Array, Indices, transposed
from lainiotis.filtering.belief import Belief
from lainiotis.kernels.layout import Motion
from lainiotis.kernels.spans import jump
from lainiotis.model.continuous import doubled
from lainiotis.model.plant import Dynamics, entries_at, stretched

NO_ROWS = np.zeros(0, np.int64)
FAINTEST = 1e-100


def motion_from(dynamics: Dynamics, belief: Belief, steps: Indices) -> Motion:
    """From where a filter stands to each of `steps` in turn.

    Invertible dynamics leave a wholly unknown state wholly unknown. Over a long first gap their product
    would lose that to rounding, so it gives way to a multiple of I with the same determinant, as far as floats go.
    """
    motion, n, scale = motion_through(dynamics, belief.step, steps), len(belief.x), belief.D[0, 0]
    if not (scale and len(steps) and steps[0] > belief.step + 1 and (scale * np.eye(n) == belief.D).all()):
        return motion
    entry = motion.entry[0]
    sizes = np.linalg.svd(motion.F[entry], compute_uv=False) if np.isfinite(motion.F[entry]).all() else [np.inf]
    if max(1e-6 * sizes[0], FAINTEST / scale) < sizes[-1] < 1e3 or (np.linalg.matrix_rank(dynamics.F) < n).any():
        return motion
    logs = np.linalg.slogdet(dynamics.F)[1]
    whole, rest = divmod(int(steps[0]) - belief.step, len(logs))
    shrinking = np.exp(min(0.0, (whole * logs.sum() + np.roll(logs, -belief.step)[:rest].sum()) / n))
    zero = np.zeros((1, n, n))
    motion.entry[0], motion.b_entry[0] = len(motion.F), len(motion.b)
    return extended(motion, zero + np.eye(n) * max(shrinking, min(1.0, FAINTEST / scale)), zero, zero, zero[:, 0])


def motion_through(dynamics: Dynamics, start: int, steps: Indices) -> Motion:
    """From the step `start` to each of `steps` in turn. The first may be `start` itself."""
    F, Q, G, b = dynamics.with_standstill
    is_constant = len(dynamics.F) == len(dynamics.b) == 1
    origins = steps if is_constant else steps - 1
    motion = Motion(F, Q, G, entries_at(origins, dynamics.F), b, entries_at(origins, dynamics.b))
    if not len(steps):
        return motion
    stands_still = steps[0] == start
    if stands_still:
        motion.entry[0], motion.b_entry[0] = len(F) - 1, len(b) - 1
    if steps[-1] - start == len(steps) - stands_still:
        return motion
    gaps = np.diff(steps, prepend=start)
    rows = np.flatnonzero(gaps > 1)
    jumps, which = _jumps(dynamics, steps[rows] - gaps[rows], gaps[rows])
    motion.entry[rows], motion.b_entry[rows] = len(F) + which, len(b) + which
    return extended(motion, jumps.F, jumps.Q, jumps.G, jumps.b)


def extended(motion: Motion, F: Array, Q: Array, G: Array, b: Array) -> Motion:
    """The same motion with more entries at the end of its tables."""
    F, Q, G, b = (np.concatenate(pair) for pair in ((motion.F, F), (motion.Q, Q), (motion.G, G), (motion.b, b)))
    return Motion(F, Q, G, motion.entry, b, motion.b_entry)


def _jumps(dynamics: Dynamics, origins: Indices, gaps: Indices) -> tuple[Motion, Indices]:
    """A table of the distinct jumps, and each jump's entry in it."""
    n, period = dynamics.F.shape[1], dynamics.period
    lengths, length_of = np.unique(gaps, return_inverse=True)
    kinds, which = np.unique(length_of * period + origins % period, return_inverse=True)
    F, G, b = (stretched(table, period) for table in (dynamics.F, dynamics.G, dynamics.b))
    powers, out = _blank((int(lengths[-1]) // period).bit_length(), n), _blank(len(kinds), n)
    known = len(powers.F) if dynamics.growth is not None and period == 1 else 0
    growth = dynamics.growth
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
