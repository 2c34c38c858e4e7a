"""The arrays that filters take. T counts rows, n states, m sensors and K table entries.

A matrix that seldom changes is held once in a table, and each row has an index into that table.
Kernels repeat work only when the index changes.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lainiotis.arrays import AnyArray, Array, Indices, read_only

LOG_TWO_PI = float(np.log(2 * np.pi))


class Motion(NamedTuple):
    """How the state gets from the row before to each row: x ← F x + b + Gᵀw, with w ~ N(0, I)."""

    F: Array  # (K, n, n)
    Q: Array  # (K, n, n)
    G: Array  # (K, n, n), upper triangular, GᵀG = Q
    entry: Indices  # (T,)
    b: Array  # (K', n)
    b_entry: Indices  # (T,)

    def extended(self, F: Array, Q: Array, G: Array, b: Array) -> "Motion":
        """The same motion with more entries at the end of its tables."""
        F, Q, G, b = (np.concatenate(pair) for pair in ((self.F, F), (self.Q, Q), (self.G, G), (self.b, b)))
        return Motion(F, Q, G, self.entry, b, self.b_entry)


class Readings(NamedTuple):
    """Sensors with independent noise. NaN in z is no reading, and a variance of 0 is an exact one."""

    H: Array  # (K, m, n)
    entry: Indices  # (T,)
    variance: Array  # (K', m)
    variance_entry: Indices  # (T,)
    z: AnyArray  # (T, m), read-only


class Contributions(NamedTuple):
    """What readings say about the state, whatever their number: U x = u + noise of unit variance.

    J = UᵀU and j = Uᵀu. They follow from this form, while the reverse would lose digits for good.
    """

    U: Array  # (K, n, n), upper triangular
    log_det: Array  # (K,), log det R over the sensors that reported
    reported: Array  # (K,), how many did
    entry: Indices  # (T,)
    u: Array  # (T, n)
    residual: Array  # (T,), the squared whitened error about the readings' own least-squares fit

    def as_readings(self) -> Readings:
        """A contribution is n readings of unit variance."""
        count, n = self.u.shape
        return Readings(self.U, self.entry, np.ones((1, n)), np.zeros(count, np.int64), read_only(self.u))

    def deviances(self) -> Array:
        """Each row's terms that do not depend on the state."""
        with np.errstate(all="ignore"):
            return np.asarray(self.residual + (self.log_det + self.reported * LOG_TWO_PI)[self.entry])

    def deviance(self) -> float:
        with np.errstate(all="ignore"):
            return float(self.deviances().sum())


def entries_at(steps: Indices, table: Array) -> Indices:
    return np.zeros(len(steps), np.int64) if len(table) == 1 else steps % len(table)


def common_length(lengths: Iterable[int], periodic: bool) -> int:
    """The steps after which tables repeat together, or for which they all last."""
    varying = {length for length in lengths if length > 1}
    return math.lcm(*varying) if periodic else min(varying, default=1)


def stretched(table: Array, length: int) -> Array:
    return table if len(table) == length else table[np.arange(length) % len(table)]


def group_rows(keys: AnyArray) -> tuple[list[Indices], Indices]:
    """The rows that share each distinct key, and each row's group."""
    packed = np.ascontiguousarray(keys)
    _, group = np.unique(packed.view(f"V{packed.strides[0]}").ravel(), return_inverse=True)
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1]), group


def at_steps(table: Array, steps: Indices) -> Array:
    """Each step's entry, or the only one, which then broadcasts."""
    return table if len(table) == 1 else table[steps % len(table)]
