"""A checked model as plain tables. Step k uses entry k of a table, counted round and round."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lainiotis.arrays import Array, Indices, diagonals
from lainiotis.errors import DataError
from lainiotis.model.fields import is_singular
from lainiotis.model.roots import upper_roots


def entries_at(steps: Indices, table: Array) -> Indices:
    return np.zeros(len(steps), np.int64) if len(table) == 1 else steps % len(table)


def common_length(lengths: Iterable[int], periodic: bool) -> int:
    """The steps after which tables repeat together, or for which they all last."""
    varying = {length for length in lengths if length > 1}
    return math.lcm(*varying) if periodic else min(varying, default=1)


def stretched(table: Array, length: int) -> Array:
    return table if len(table) == length else table[np.arange(length) % len(table)]


@dataclass(frozen=True, eq=False)
class Dynamics:
    F: Array  # (K, n, n)
    Q: Array  # (K, n, n)
    b: Array  # (K', n)
    periodic: bool
    growth: Array | None = None  # F − I to full precision, for a constant continuous-time model

    @cached_property
    def G(self) -> Array:
        return upper_roots(self.Q)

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


@dataclass(frozen=True, eq=False)
class Sensors:
    H: Array  # (K, m, n)
    variance: Array  # (K', m)
    d: Array  # (K'', m)
    correlated: tuple[tuple[Indices, Array], ...] = ()  # the columns and the table R of each cluster with a full R
    bases: dict[Any, Any] = field(default_factory=dict)  # the reduction's constant work

    @property
    def count(self) -> int:
        return int(self.H.shape[1])

    @property
    def lengths(self) -> list[int]:
        return [len(self.H), len(self.variance), len(self.d)]

    @cached_property
    def has_exact(self) -> bool:
        return is_singular(self.variance) or any(is_singular(R) for _, R in self.correlated)

    @cached_property
    def has_offsets(self) -> bool:
        return bool(self.d.any())

    @cached_property
    def least_std(self) -> float:
        return float(np.sqrt(self.variance.min(initial=np.inf)))

    @cached_property
    def reach(self) -> Array:
        """About the largest diagonal of J: how sharply the sensors see each state."""
        std = np.sqrt(self.variance.min(axis=0))
        with np.errstate(all="ignore"):
            reach: Array = np.nansum((np.abs(self.H).max(axis=0) / std[:, None]) ** 2, axis=0)
        return reach

    @staticmethod
    def with_noise(H: Array, R: Array, d: Array) -> "Sensors":
        """For an R as `fields.covariances` gives it."""
        if R.ndim == 2:
            return Sensors(H, R, d)
        return Sensors(H, diagonals(R).copy(), d, ((np.arange(H.shape[1]), R),))

    @staticmethod
    def side_by_side(parts: Sequence["Sensors"], n: int, periodic: bool) -> "Sensors":
        if not parts:
            return Sensors(np.zeros((1, 0, n)), np.zeros((1, 0)), np.zeros((1, 0)))
        if len(parts) == 1:
            return parts[0]

        def joined(tables: list[Array]) -> Array:
            length = common_length(map(len, tables), periodic)
            return np.concatenate([stretched(table, length) for table in tables], axis=1)

        H, variance, d = (joined([getattr(part, name) for part in parts]) for name in ("H", "variance", "d"))
        starts = np.cumsum([0] + [part.count for part in parts])
        correlated = [
            (columns + start, R) for part, start in zip(parts, starts, strict=False) for columns, R in part.correlated
        ]
        return Sensors(H, variance, d, tuple(correlated))


@dataclass(frozen=True, eq=False)
class Plant:
    dynamics: Dynamics
    sensors: Sensors
    x0: Array  # (n,)
    P0: Array | None  # (n, n), or None for a diffuse start

    @property
    def n(self) -> int:
        return len(self.x0)

    @cached_property
    def S0(self) -> Array:
        return np.zeros((self.n, self.n)) if self.P0 is None else upper_roots(self.P0[None])[0]

    @cached_property
    def varies(self) -> bool:
        """Whether the covariance recursion changes from step to step. Offsets do not count."""
        return max(len(self.dynamics.F), len(self.sensors.H), len(self.sensors.variance)) > 1

    @cached_property
    def period(self) -> int:
        """The steps after which the covariance recursion repeats. It is 1 where it never does."""
        lengths = [len(self.dynamics.F), len(self.sensors.H), len(self.sensors.variance)]
        return common_length(lengths, periodic=True) if self.dynamics.periodic else 1

    def check_step(self, step: int, sensors: Sensors | None) -> None:
        """Refuse a step that lies past a table's last entry. Give the sensors that report at it, if any."""
        if self.dynamics.periodic:
            return
        needs = [("F and Q", len(self.dynamics.F), step), ("b", len(self.dynamics.b), step)]
        if sensors is not None:
            needs += [(name, length, step + 1) for name, length in zip("HRd", sensors.lengths, strict=True)]
        for name, length, needed in needs:
            if 1 < length < needed:
                raise DataError(
                    f"step {step} is past the {length} entries of the model's {name}. "
                    "Give more entries, or set periodic: true to repeat them."
                )
