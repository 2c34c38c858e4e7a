"""What the filters give back."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices, Mask, diagonals
from lainiotis.data.frames import estimates_frame, step_index
from lainiotis.errors import DataError
from lainiotis.filters.method import Trajectory
from lainiotis.filters.methods import SQUARE_ROOT
from lainiotis.runs.advance import Outcome, advance
from lainiotis.statespace import Rows, StateSpace, at_steps, entries_at

if TYPE_CHECKING:
    import pandas as pd


class Estimate(NamedTuple):
    """The state's mean and covariance at one step."""

    step: int
    x: Array
    P: Array


class Run:
    """The estimates for a record of T rows.

    steps (T,), x (T, n), P (T, n, n) and std (T, n) describe each row. `fitted` (T, m) is H x + d,
    `dropped` (T, m) marks what the gate refused, `loglik` is the log-likelihood and `method` is the one that ran.
    """

    def __init__(
        self,
        space: StateSpace,
        steps: Indices,
        trajectories: Sequence[Trajectory],
        outcomes: Sequence[Outcome],
        dropped: Mask | None,
    ) -> None:
        self._space, self._trajectories, self._outcomes, self._dropped = space, trajectories, outcomes, dropped
        self.steps = steps
        self.x = self._side_by_side([trajectory.x for trajectory in trajectories])
        self.loglik = float(sum(done.loglik for done in outcomes))
        self.method = SQUARE_ROOT if any(done.method == SQUARE_ROOT for done in outcomes) else outcomes[0].method

    @cached_property
    def P(self) -> Array:
        if len(self._trajectories) == 1:
            return self._trajectories[0].P
        P = np.zeros((len(self.steps), self._space.n, self._space.n))
        for part, trajectory in zip(self._space.subsystems, self._trajectories, strict=True):
            P[:, part.states[:, None], part.states] = trajectory.P
        if (unknown := np.isnan(self.x)).any():
            P[(unknown[:, :, None] | unknown[:, None, :]) & ~np.eye(self._space.n, dtype=bool)] = np.nan
        return P

    @cached_property
    def std(self) -> Array:
        return np.sqrt(self._side_by_side([diagonals(trajectory.P) for trajectory in self._trajectories]))

    @cached_property
    def fitted(self) -> Array:
        sensors, unknown = self._space.sensors, np.isnan(self.x)
        if len(self.steps):
            self._space.check_step(int(self.steps[-1]), sensors)

        def through(H: Array, x: Array) -> Array:
            product: Array = x @ H[0].T if len(H) == 1 else np.einsum("kmn,kn->km", H[entries_at(self.steps, H)], x)
            return product

        fitted = through(sensors.H, np.where(unknown, 0.0, self.x))
        if unknown.any():
            fitted[through(np.abs(sensors.H), unknown.astype(float)) > 0] = np.nan
        fitted += at_steps(sensors.d, self.steps)
        return fitted

    @property
    def dropped(self) -> Mask:
        return np.zeros((len(self.steps), self._space.sensors.count), bool) if self._dropped is None else self._dropped

    def forecast(self, count: int) -> "Run":
        """The estimates for the `count` steps after the last row."""
        if not isinstance(count, int | np.integer) or count < 1:
            raise DataError(f"count is {count!r:.40}, but it must be a whole number of steps, 1 or more")
        steps = np.arange(count) + (self.steps[-1] + 1 if len(self.steps) else 0)
        self._space.check_step(int(steps[-1]), None)
        trajectories, outcomes = [], []
        for part, done in zip(self._space.subsystems, self._outcomes, strict=True):
            trajectories.append(Trajectory.blank(count, part.space.n))
            rows = Rows.unobserved(steps, part.space.n)
            outcomes.append(advance(part.space, done.state, rows, SQUARE_ROOT, trajectories[-1]))
        return Run(self._space, steps, trajectories, outcomes, None)

    def to_frame(self) -> "pd.DataFrame":
        """Each state and its standard deviation, indexed by time if the model has a clock, and otherwise by step."""
        return estimates_frame(self._space.state_names, step_index(self.steps, self._space.clock), self.x, self.std)

    def _side_by_side(self, parts: Sequence[Array]) -> Array:
        if len(parts) == 1:
            return parts[0]
        joined, order = np.concatenate(parts, axis=1), np.concatenate([part.states for part in self._space.subsystems])
        return joined if (np.diff(order) > 0).all() else joined.take(np.argsort(order), axis=1)

    def __repr__(self) -> str:
        return f"<Run: {len(self.steps)} rows of {self._space.n} states by {self.method}, loglik {self.loglik:.6g}>"
