"""Q and R of a given model. Each keeps its form: zeros stay zero, and a diagonal stays diagonal."""

import contextlib
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from lainiotis.arrays import Array, Indices, Mask, diagonals
from lainiotis.errors import LainiotisError
from lainiotis.filters.method import Trajectory
from lainiotis.filters.methods import SQUARE_ROOT, choose
from lainiotis.learning.search import Search, rescaled, revived, slopes
from lainiotis.linalg.covariance import pivoted_roots
from lainiotis.linalg.exponential import discretise
from lainiotis.runs.advance import advance
from lainiotis.runs.beliefs import Beliefs
from lainiotis.runs.smoothing import smooth_rows
from lainiotis.runs.state import FilterState
from lainiotis.schema.model import Model, state_space
from lainiotis.statespace import Rows, Sensors, StateSpace, at_steps

WIDEST_LOG = 30.0
MOST_REVIVED = 64  # each costs a pass of the filter


class Shape:
    """The covariances of the same form as a table. It is G L Lᵀ Gᵀ, for parameters in the triangle L."""

    def __init__(self, table: Array, is_free: bool) -> None:
        self.table, self._is_scaled = table, len(table) > 1  # one that varies is only scaled as a whole
        rows = pivoted_roots(table[:1])[0][0]
        self._G = rows[rows.any(axis=1)].T
        is_diagonal = np.count_nonzero(table[0]) == np.count_nonzero(table[0].diagonal())
        self._below = np.tril_indices(0 if is_diagonal else self._G.shape[1], -1)
        self.scales = 0 if not is_free else 1 if self._is_scaled else self._G.shape[1]
        self.size = self.scales + (len(self._below[0]) if is_free and not self._is_scaled else 0)

    def at(self, parameters: Array) -> Array:
        if not self.size or self._is_scaled:
            return self.table * float(np.exp(parameters.sum()))
        L = np.eye(self.scales)
        L[self._below] = parameters[self.scales :]
        root = self._G @ (np.exp(parameters[: self.scales] / 2)[:, None] * L)
        covariance: Array = root @ root.T
        return covariance[None]


class SubsystemNoise:
    """The parameters of one subsystem: its Q, each full R, then the log of each lone sensor's scale."""

    def __init__(self, space: StateSpace, rows: Rows, fits_Q: bool, free: Mask) -> None:
        self._space, self._rows, sensors, rates = space, rows, space.sensors, space.dynamics.continuous
        Q = rates.Qc[None] if rates else space.dynamics.Q
        self._lone = free & sensors.variance.all(axis=0) & ~np.isnan(rows.z).all(axis=0)
        self._shapes = [Shape(Q, fits_Q), *(Shape(R, bool(free[columns[0]])) for columns, R in sensors.correlated)]
        for columns, _ in sensors.correlated:
            self._lone[columns] = False
        if rows.variance is not None:  # where that is the model's own, it is held all the same
            self._lone[:] = False
        self._edges = np.cumsum([shape.size for shape in self._shapes])
        self._few = int(self._edges[-1])

    def fit(self, search: Search) -> tuple[Array, Sensors]:
        """Q, or Qc for a continuous-time model, and the sensors."""
        best = self._rough_scales()
        if len(best) and not np.isnan(self._rows.z).all():
            scale = np.full(len(best), np.sqrt(8 / len(self._rows.z)))
            logs = [k for group in self._groups() if len(group) <= MOST_REVIVED for k in group]
            for _ in range(5):
                best, gained, is_top = search.climb(self._objective, best, scale, best - WIDEST_LOG, best + WIDEST_LOG)
                if is_top or gained < 1e-3:
                    if (better := revived(self._loglik, best, logs)) is None:
                        break
                    best, gained, is_top = better, np.inf, False
            search.converged &= is_top or gained < 1e-3
        return self._shapes[0].at(best[: self._edges[0]]), self._space_at(best).sensors

    def _space_at(self, parameters: Array) -> StateSpace:
        Q, *full = (shape.at(own) for shape, own in zip(self._shapes, np.split(parameters, self._edges), strict=False))
        if rates := self._space.dynamics.continuous:
            Q = discretise(rates.A, Q[0], rates.dt)[1][None]
        given = self._space.sensors
        variance, correlated = given.variance.copy(), []
        variance[:, self._lone] *= np.exp(parameters[self._few :])
        for (columns, _), R in zip(given.correlated, full, strict=True):
            variance[:, columns] = diagonals(R)[np.arange(len(variance)) % len(R)]
            correlated.append((columns, R))
        sensors = Sensors(given.H, variance, given.d, tuple(correlated))
        return replace(self._space, dynamics=replace(self._space.dynamics, Q=Q), sensors=sensors)

    def _loglik(self, parameters: Array) -> float:
        with contextlib.suppress(LainiotisError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            space = self._space_at(parameters)
            done = advance(space, FilterState.at_start(space), self._rows, choose(space, self._rows))
            return float(np.nan_to_num(done.loglik, nan=-np.inf))
        return -np.inf

    def _objective(self, parameters: Array) -> tuple[float, Array]:
        """The lone sensors' gradient follows from one smoothing pass, by Fisher's identity."""
        space, rows, few = self._space_at(parameters), self._rows, self._few
        trajectory, sensors = Trajectory.blank(len(rows.z), space.n), space.sensors
        done = smooth_rows(space, FilterState.at_start(space), rows, SQUARE_ROOT, trajectory)
        smoothed, H = Beliefs(*trajectory, done.D), at_steps(sensors.H, rows.steps)
        fitted, doubt = smoothed.means_of(H), smoothed.variances_of(H)
        d, variance = at_steps(sensors.d, rows.steps), at_steps(sensors.variance, rows.steps)
        by_noise = (
            np.nansum((((rows.z - d - fitted) ** 2 + doubt)[:, self._lone] / variance[:, self._lone]) - 1, axis=0) / 2
        )
        by_rest = slopes(lambda some: self._loglik(np.concatenate([some, parameters[few:]])), parameters[:few])
        return done.loglik, np.concatenate([by_rest, by_noise])

    def _groups(self) -> list[Indices]:
        """The places of the logarithms of scales: Q's, each full R's, and the lone sensors'."""
        starts = self._edges - [shape.size for shape in self._shapes]
        groups = [np.arange(start, start + shape.scales) for start, shape in zip(starts, self._shapes, strict=True)]
        return [group for group in (*groups, self._few + np.arange(self._lone.sum())) if len(group)]

    def _rough_scales(self) -> Array:
        """The given values may be out by many powers of ten, where the likelihood is too flat to climb."""
        size, groups = self._few + int(self._lone.sum()), self._groups()
        if not groups:
            return np.zeros(0)
        guess = np.zeros(size)
        for k, column in enumerate(np.flatnonzero(self._lone), self._few):  # noise shows in the differences
            changes = np.diff(self._rows.z[~np.isnan(self._rows.z[:, column]), column].astype(float))
            if len(changes) > 2 and changes.var() > 0:
                guess[k] = np.log(changes.var() / 4 / self._space.sensors.variance[:, column].mean())
        for group in groups[:-1] if size > self._few else ():
            guess[group] = np.median(guess[self._few :])
        singles = [groups[0][k : k + 1] for k in range(len(groups[0]))] if 1 < self._shapes[0].scales <= 8 else []
        best = max((np.zeros(size), guess), key=self._loglik)
        for reach, moving in ((8, [np.concatenate(groups), *groups]), (3, singles), (1, groups)):
            for group in moving:
                best = rescaled(self._loglik, best, np.isin(np.arange(size), group), reach, 100 if reach > 1 else 10)
        return best


def fit_noise(model: Model, rows: Rows, fixed: Collection[str], search: Search) -> dict[str, Any]:
    """The fields that change."""
    is_free = [not {"R", cluster.name} & set(fixed) for cluster in model.clusters]
    free = np.repeat(is_free, [cluster.size for cluster in model.clusters]).astype(bool)
    space, fits_Q = state_space(model), not {"Q", "Qc"} & set(fixed)
    rates = space.dynamics.continuous
    name, Q = ("Qc", rates.Qc[None].copy()) if rates else ("Q", space.dynamics.Q.copy())
    variance, full = space.sensors.variance.copy(), dict[int, Array]()
    for part in space.subsystems:
        own_Q, own = SubsystemNoise(part.space, rows.of_columns(part.columns), fits_Q, free[part.columns]).fit(search)
        Q[:, part.states[:, None], part.states], variance[:, part.columns] = own_Q, own.variance
        full |= {int(part.columns[columns[0]]): R for columns, R in own.correlated}
    clusters = []
    for cluster, (_, columns, given, *_) in zip(model.clusters, space.clusters, strict=True):
        entries = len(given.variance)
        R = variance[:entries, columns, None] * np.eye(cluster.size) if entries > 1 else variance[:1, columns]
        R = full.get(columns.start, R)
        clusters.append(cluster.to_dict() | {"R": R if len(R) > 1 else R[0]})
    return {name: Q if len(Q) > 1 else Q[0], "clusters": clusters}
