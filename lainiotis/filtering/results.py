"""What the filters give back."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices, Mask, diagonals
from lainiotis.errors import DataError
from lainiotis.filtering.advance import Pass, advance
from lainiotis.filtering.methods import SQUARE_ROOT
from lainiotis.filtering.motion import motion_from
from lainiotis.filtering.stretch import Stretch, blank_track
from lainiotis.kernels.layout import Track
from lainiotis.model.model import Model
from lainiotis.model.plant import entries_at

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
        self, model: Model, steps: Indices, tracks: Sequence[Track], passes: Sequence[Pass], dropped: Mask | None
    ) -> None:
        self._model, self._tracks, self._passes, self._dropped = model, tracks, passes, dropped
        self.steps = steps
        self.x = self._side_by_side([track.x for track in tracks])
        self.loglik = float(sum(done.loglik for done in passes))
        self.method = SQUARE_ROOT if any(done.method == SQUARE_ROOT for done in passes) else passes[0].method

    @cached_property
    def P(self) -> Array:
        if len(self._tracks) == 1:
            return self._tracks[0].P
        P = np.zeros((len(self.steps), self._model.n, self._model.n))
        for block, track in zip(self._model._blocks, self._tracks, strict=True):
            P[:, block.states[:, None], block.states] = track.P
        if (unknown := np.isnan(self.x)).any():
            P[(unknown[:, :, None] | unknown[:, None, :]) & ~np.eye(self._model.n, dtype=bool)] = np.nan
        return P

    @cached_property
    def std(self) -> Array:
        return np.sqrt(self._side_by_side([diagonals(track.P) for track in self._tracks]))

    @cached_property
    def fitted(self) -> Array:
        sensors, unknown = self._model._plant.sensors, np.isnan(self.x)
        if len(self.steps):
            self._model._plant.check_step(int(self.steps[-1]), sensors)

        def through(H: Array, x: Array) -> Array:
            product: Array = x @ H[0].T if len(H) == 1 else np.einsum("kmn,kn->km", H[entries_at(self.steps, H)], x)
            return product

        fitted = through(sensors.H, np.where(unknown, 0.0, self.x))
        if unknown.any():
            fitted[through(np.abs(sensors.H), unknown.astype(float)) > 0] = np.nan
        fitted += sensors.d if len(sensors.d) == 1 else sensors.d[entries_at(self.steps, sensors.d)]
        return fitted

    @property
    def dropped(self) -> Mask:
        return np.zeros((len(self.steps), self._model.m), bool) if self._dropped is None else self._dropped

    def forecast(self, count: int) -> "Run":
        """The estimates for the `count` steps after the last row."""
        if not isinstance(count, int | np.integer) or count < 1:
            raise DataError(f"count is {count!r:.40}, but it must be a whole number of steps, 1 or more")
        steps = np.arange(count) + (self.steps[-1] + 1 if len(self.steps) else 0)
        self._model._plant.check_step(int(steps[-1]), None)
        tracks, passes = [], []
        for block, done in zip(self._model._blocks, self._passes, strict=True):
            tracks.append(blank_track(count, block.plant.n))
            stretch = Stretch.unobserved(steps, motion_from(block.plant.dynamics, done.belief, steps))
            passes.append(advance(done.belief, stretch, SQUARE_ROOT, tracks[-1]))
        return Run(self._model, steps, tracks, passes, None)

    def to_frame(self) -> "pd.DataFrame":
        """Each state and its standard deviation, indexed by time if the model has a clock, and otherwise by step."""
        from lainiotis.files.output import estimates_frame, step_index

        return estimates_frame(self._model._state_names, step_index(self.steps, self._model._clock), self.x, self.std)

    def _side_by_side(self, parts: Sequence[Array]) -> Array:
        if len(parts) == 1:
            return parts[0]
        joined, order = np.concatenate(parts, axis=1), np.concatenate([block.states for block in self._model._blocks])
        return joined if (np.diff(order) > 0).all() else joined.take(np.argsort(order), axis=1)

    def __repr__(self) -> str:
        return f"<Run: {len(self.steps)} rows of {self._model.n} states by {self.method}, loglik {self.loglik:.6g}>"
