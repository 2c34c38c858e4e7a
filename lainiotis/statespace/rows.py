"""Readings that have been checked, with all that came with them."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import AnyArray, Array, Indices, Mask
from lainiotis.linalg.covariance import triangulated
from lainiotis.statespace.contributions import blank_contributions, contributions_at
from lainiotis.statespace.tables import Contributions


class Override(NamedTuple):
    """A part of the dynamics that the moves into some steps have for themselves."""

    name: str  # "F", "Q" or "b", or "jump" for a factor of noise that is added to Q
    steps: Indices
    values: Array


class Rows(NamedTuple):
    steps: Indices  # (T,), rising
    z: AnyArray  # (T, m) of any real type, NaN where there is no reading
    variance: Array | None = None  # (T, m), in place of the diagonal of the model's R
    H: Array | None = None  # (T, m, n), in place of the model's H
    u: Array | None = None  # (T, inputs), NaN where there is no new value
    held: Array | None = None  # (T + 1, inputs): those in force before the first row, and then at each row
    reduced: Contributions | None = None  # of further sensors, where local nodes have done that work
    overrides: tuple[Override, ...] = ()
    reduced_by_model: tuple[Contributions, ...] = ()  # for a mixture, whose first model's are in `reduced`
    off_grid: Array | None = None  # (T,), the seconds from each step to its row's time, for a batch that had times
    stop_at: int = -1  # as in `StateSpace`

    @staticmethod
    def unobserved(steps: Indices, n: int) -> "Rows":
        return Rows(steps, np.empty((len(steps), 0)), reduced=blank_contributions(len(steps), 1, n))

    def holding(self, before: Array) -> "Rows":
        """With `held` worked out, if there are inputs and it has not been."""
        if self.held is not None or not len(before):
            return self
        given = np.vstack([before, np.full((len(self.steps), len(before)), np.nan) if self.u is None else self.u])
        if np.isnan(given).any():
            latest = np.maximum.accumulate(np.where(np.isnan(given), 0, np.arange(len(given))[:, None]), axis=0)
            given = np.take_along_axis(given, latest, axis=0)
        return self._replace(held=given)

    def take(self, rows: slice | AnyArray) -> "Rows":
        variance, H, u, off_grid = (
            None if part is None else part[rows] for part in (self.variance, self.H, self.u, self.off_grid)
        )
        held = None
        if self.held is not None and isinstance(rows, slice):
            start, stop, _ = rows.indices(len(self.steps))
            held = self.held[start : stop + 1]
        reduced = self.reduced and contributions_at(self.reduced, rows)
        taken = {id(own): contributions_at(own, rows) for own in self.reduced_by_model}  # what is shared stays so
        by_model = tuple(taken[id(own)] for own in self.reduced_by_model)
        return Rows(
            self.steps[rows],
            self.z[rows],
            variance,
            H,
            u,
            held,
            reduced,
            self.overrides,
            by_model,
            off_grid,
            self.stop_at,
        )

    def stops(self, start: int) -> Mask:
        """The rows that have a reading or an input, or that are at the step where the filter stands."""
        found: Mask = (self.steps == start) | (self.steps == self.stop_at)
        if self.z.shape[1]:
            found |= self.z[:, 0] == self.z[:, 0]
            found[~found] = ~np.isnan(self.z[~found]).all(axis=1)
        if self.u is not None:
            found |= (self.u == self.u).any(axis=1)
        if self.reduced is not None:
            found |= self.reduced.reported[self.reduced.entry] > 0
        return found

    def of_columns(self, columns: slice | Indices) -> "Rows":
        variance, H = (None if part is None else part[:, columns] for part in (self.variance, self.H))
        return Rows(self.steps, self.z[:, columns], variance, H, self.u, self.held)

    def of_subsystem(self, states: Indices, columns: Indices) -> "Rows":
        own, jumps = self.of_columns(columns), []
        for name, steps, factors in self.overrides:
            if (moved := factors[:, :, states].any(axis=(1, 2))).any():
                jumps.append(Override(name, steps[moved], triangulated(factors[moved][:, :, states])))
        return own._replace(overrides=tuple(jumps)) if jumps else own
