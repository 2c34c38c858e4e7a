"""Move the belief: the dynamics between one row and the next, however many steps lie between them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices, transposed
from lainiotis.linalg.covariance import triangulated, upper_roots
from lainiotis.statespace.belief import Belief
from lainiotis.statespace.jumps import jumps
from lainiotis.statespace.rows import Rows
from lainiotis.statespace.tables import Motion, common_length, entries_at, stretched

FAINTEST = 1e-100


class Continuous(NamedTuple):
    """dx = A x dt + noise of intensity Qc."""

    A: Array
    Qc: Array
    dt: float
    growth: Array  # F − I to full precision


@dataclass(frozen=True, eq=False)
class Dynamics:
    F: Array  # (K, n, n)
    Q: Array  # (K, n, n)
    b: Array  # (K', n)
    periodic: bool
    continuous: Continuous | None = None
    B: Array | None = None  # (n, inputs)

    @cached_property
    def G(self) -> Array:
        return upper_roots(self.Q)

    @property
    def growth(self) -> Array | None:
        return self.continuous.growth if self.continuous else None

    @property
    def period(self) -> int:
        """The steps after which F, Q and b repeat together, or for which they last."""
        return common_length([len(self.F), len(self.b)], self.periodic)

    def into(self, step: int) -> tuple[Array, Array]:
        """The F and Q that lead to `step` from the one before."""
        return self.F[(step - 1) % len(self.F)], self.Q[(step - 1) % len(self.Q)]

    @cached_property
    def with_standstill(self) -> tuple[Array, Array, Array, Array]:
        """F, Q, G and b with one more entry, for a row at the step where the estimate already is."""
        n = self.F.shape[1]
        zero = np.zeros((1, n, n))
        F, Q, G = (np.concatenate(pair) for pair in ((self.F, zero + np.eye(n)), (self.Q, zero), (self.G, zero)))
        return F, Q, G, np.concatenate([self.b, np.zeros((1, n))])

    def move(self, belief: Belief, rows: Rows, origins: Indices | None = None) -> Motion:
        """From where a filter stands to each of the rows in turn, or to each from its own step in `origins`."""
        motion = _from_unknown(self, belief, rows.steps, motion_through(self, belief.step, rows.steps, origins))
        for name, steps, values in rows.overrides:
            if (own := np.isin(steps, rows.steps)).any():
                motion = _overridden(motion, rows.steps.searchsorted(steps[own]), name, values[own])
        if self.B is None or rows.held is None or not len(rows.steps):
            return motion
        gaps = np.diff(rows.steps, prepend=belief.step) if origins is None else rows.steps - origins
        pushes = self.pushes(gaps, rows.steps, rows.held[:-1] @ self.B.T)
        return motion._replace(b=motion.b[motion.b_entry] + pushes, b_entry=np.arange(len(pushes)))

    def pushes(self, gaps: Indices, steps: Indices, each_step: Array) -> Array:
        """What adding a row of `each_step` at every step of a gap comes to, by the step at its end."""
        total, far, n = each_step * (gaps > 0)[:, None], np.flatnonzero(gaps > 1), self.F.shape[1]
        if len(far):  # the push is carried along as n more states, which do not change
            F = np.tile(np.eye(2 * n) + np.eye(2 * n, k=n), (len(self.F), 1, 1))
            F[:, :n, :n] = self.F
            made, which = jumps(F, 0 * F, 0 * F[:, 0], None, steps[far] - gaps[far], gaps[far])
            with np.errstate(all="ignore"):
                total[far] = np.einsum("kij,kj->ki", made.F[:, :n, n:][which], each_step[far])
        return total


def _from_unknown(dynamics: Dynamics, belief: Belief, steps: Indices, motion: Motion) -> Motion:
    """Invertible dynamics leave a wholly unknown state wholly unknown.

    Over a long first gap their product would lose that to rounding, so it gives way to a multiple
    of I with the same determinant, as far as floats go.
    """
    n, scale = len(belief.x), belief.D[0, 0]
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
    return motion.extended(zero + np.eye(n) * max(shrinking, min(1.0, FAINTEST / scale)), zero, zero, zero[:, 0])


def motion_through(dynamics: Dynamics, start: int, steps: Indices, origins: Indices | None = None) -> Motion:
    """From the step `start` to each of `steps` in turn. The first may be `start` itself."""
    F, Q, G, b = dynamics.with_standstill
    is_constant = len(dynamics.F) == len(dynamics.b) == 1
    before = steps if is_constant else steps - 1
    motion = Motion(F, Q, G, entries_at(before, dynamics.F), b, entries_at(before, dynamics.b))
    if not len(steps):
        return motion
    still = slice(int(steps[0] == start)) if origins is None else steps == origins
    motion.entry[still], motion.b_entry[still] = len(F) - 1, len(b) - 1
    if origins is None and steps[-1] - start == len(steps) - (steps[0] == start):
        return motion
    gaps = np.diff(steps, prepend=start) if origins is None else steps - origins
    if not len(rows := np.flatnonzero(gaps > 1)):
        return motion
    F_1, G_1, b_1 = (stretched(table, dynamics.period) for table in (dynamics.F, dynamics.G, dynamics.b))
    made, which = jumps(F_1, G_1, b_1, dynamics.growth, steps[rows] - gaps[rows], gaps[rows])
    motion.entry[rows], motion.b_entry[rows] = len(F) + which, len(b) + which
    return motion.extended(made.F, made.Q, made.G, made.b)


def _overridden(motion: Motion, rows: Indices, name: str, given: Array) -> Motion:
    if name == "b":
        motion.b_entry[rows] = len(motion.b) + np.arange(len(rows))
        return motion._replace(b=np.concatenate([motion.b, given]))
    F, Q, G = (table[motion.entry[rows]] for table in (motion.F, motion.Q, motion.G))
    if name == "jump":
        Q, G = Q + transposed(given) @ given, triangulated(np.concatenate([given, G], axis=1))
    else:
        F, Q, G = (given, Q, G) if name == "F" else (F, given, upper_roots(given))
    motion.entry[rows] = len(motion.F) + np.arange(len(rows))
    return motion.extended(F, Q, G, motion.b[:0])
