"""Sensors as plain tables. Step k uses entry k of a table, counted round and round."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lainiotis.arrays import Array, Indices
from lainiotis.linalg.covariance import is_singular
from lainiotis.statespace.tables import at_steps


@dataclass(frozen=True, eq=False)
class SensorTables:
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

    def variance_at(self, steps: Indices, own: Array) -> Array:
        """The readings' own variances, and the model's where those are NaN."""
        return np.where(np.isnan(own), at_steps(self.variance, steps), own)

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
