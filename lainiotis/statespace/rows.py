"""Readings that have been checked, with all that came with them."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import AnyArray, Array, Indices
from lainiotis.statespace.contributions import blank_contributions
from lainiotis.statespace.tables import Contributions


class Override(NamedTuple):
    """A part of the dynamics that the moves into some steps have for themselves."""

    name: str  # "F", "Q" or "b"
    steps: Indices
    values: Array


class Rows(NamedTuple):
    steps: Indices  # (T,), rising
    z: AnyArray  # (T, m) of any real type, NaN where there is no reading
    variance: Array | None = None  # (T, m), in place of the model's R
    H: Array | None = None  # (T, m, n), in place of the model's H
    reduced: Contributions | None = None  # in place of z, where local nodes have done that work
    overrides: tuple[Override, ...] = ()

    @staticmethod
    def unobserved(steps: Indices, n: int) -> "Rows":
        return Rows(steps, np.empty((len(steps), 0)), reduced=blank_contributions(len(steps), 1, n))

    def take(self, rows: slice | AnyArray) -> "Rows":
        variance, H = (None if part is None else part[rows] for part in (self.variance, self.H))
        return Rows(self.steps[rows], self.z[rows], variance, H)

    def of_columns(self, columns: slice | Indices) -> "Rows":
        variance, H = (None if part is None else part[:, columns] for part in (self.variance, self.H))
        return Rows(self.steps, self.z[:, columns], variance, H)
