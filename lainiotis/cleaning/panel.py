"""A table's useful columns, scaled and grouped, with the autoregressions that are learned from them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices, Mask
from lainiotis.autoregression.cycles import find_cycles, waves
from lainiotis.autoregression.learner import Learner
from lainiotis.autoregression.nodes import LEAD, Nodes, interpolated, nodes_for, spacing_for
from lainiotis.autoregression.smoothing import Autoregression, Series
from lainiotis.cleaning.columns import FEWEST_READINGS, rounding_variance
from lainiotis.cleaning.groups import Factors, groups_of
from lainiotis.cleaning.scales import scales_for

MOST_LAGS, MOST_STATES = 6, 72
# A longer table is learned from so many rows, in stretches that are spread over it.
LEARNED_ROWS, STRETCHES = 20_000, 10
WILD = 10.0  # times the restlessness that a quarter of the rows exceed


class Pass(NamedTuple):
    """On the model's scale."""

    x: Array
    variance: Array  # of a reading about x
    outliers: Mask
    familiar: Array  # 1, or less in a spell that is far wilder than those that the model was learned from
    models: list[Autoregression]  # one for each group
    restlessness: list[Array]  # each one's s(t)
    last_change: list[float]  # of each one's x in the last round, in standard deviations of a reading


class Panel:
    """With `is_linear` it learns nothing that a `Model` cannot hold."""

    def __init__(
        self, z: Array, steps: Indices, dt: float | None, is_linear: bool, most_states: int = MOST_STATES
    ) -> None:
        """`dt` is in seconds, if the steps have dates."""
        self.steps, self._is_linear = steps, is_linear
        self.scales = scales_for(z, bends=not is_linear)
        self.y = self.scales.to_model(z)
        self._least_noise = rounding_variance(self.y)
        self.spacing = spacing_for(steps, z == z)
        self.nodes = nodes_for(steps, self.spacing)
        outline = _outline(self.y, self.nodes)
        self.cycles = find_cycles(outline[LEAD:], self.nodes.times[LEAD:], dt and dt * self.spacing)
        by_harmonic = sorted((k, -len(cycle), each) for cycle in self.cycles for k, each in enumerate(cycle))
        self.frequencies = np.array([each for *_, each in by_harmonic[: most_states // 6]])
        self._most_states = most_states - 2 * len(self.frequencies) * is_linear
        self.groups = groups_of(outline, self._most_states)
        self._factors = Factors(outline) if len(self.groups) > 1 and not is_linear else None
        self.learned_rows = _learned_rows(self.y)

    def run(
        self,
        rows: Indices | None,
        rounds: int,
        advance: Callable[[int], None],
        earlier: Pass | None = None,
        hidden: Mask | None = None,
        learns: bool = True,
    ) -> Pass:
        """Smooth these rows `rounds` + 1 times, and tell `advance` how many cells each time took."""
        y = self.y if rows is None else self.y[rows]
        y = y if hidden is None else np.where(hidden, np.nan, y)
        nodes = self.nodes if rows is None or len(y) == len(self.y) else nodes_for(self.steps[rows], self.spacing, 256)
        found = Pass(np.empty(y.shape), np.empty(y.shape), np.empty(y.shape, bool), np.empty(y.shape), [], [], [])
        for k, (group, series) in enumerate(zip(self.groups, self._series(y, nodes), strict=True)):
            model = earlier.models[k] if earlier else self._lags(series)
            start = earlier.restlessness[k] if earlier else np.ones(1)
            learner = Learner(
                series, model, not self._is_linear, start if len(start) == len(nodes.times) else float(np.median(start))
            )
            least_noise, own = np.zeros(series.y.shape[1]), slice(len(group))
            least_noise[own] = self._least_noise[group]
            advance(len(y) * len(group))
            for _ in range(rounds):
                before = learner.done.x
                learner.weigh()
                if learns:
                    learner.improve(least_noise)
                learner.smooth()
                advance(len(y) * len(group))
            found.x[:, group], found.outliers[:, group] = learner.x[:, own], learner.outliers[:, own]
            found.variance[:, group] = (learner.done.variance + learner.noise)[:, own]
            s = learner.restlessness[nodes.before, None]
            found.familiar[:, group] = np.minimum(1, WILD * np.quantile(s, 0.75) / s)
            found.last_change.append(
                np.sqrt(np.mean((learner.done.x - before)[:, own] ** 2 / found.variance[:, group]))
            )
            found.models.append(learner.model)
            found.restlessness.append(learner.restlessness)
        return found

    def counter(self, progress: Callable[[float], None], rows: int) -> Callable[[int], None]:
        """An `advance` that tells `progress` its share of passes over so many rows in all."""
        done = 0

        def advance(cells: int) -> None:
            nonlocal done
            progress((done := done + cells) / (rows * self.y.shape[1]))

        return advance

    def _series(self, y: Array, nodes: Nodes) -> Iterator[Series]:
        u, beside = waves(self.frequencies, nodes.times), self._factors and self._factors.beside(y, self.groups)
        for k, group in enumerate(self.groups):
            own = np.column_stack([y[:, group], beside[k]]) if beside else y[:, group]
            yield Series(np.ascontiguousarray(own), nodes, u, _outline(own, nodes))

    def _lags(self, series: Series) -> int:
        if self._is_linear and self.spacing != 1:
            return 1  # lags have no meaning between the nodes
        count, m = series.y.shape
        affordable = min(MOST_LAGS, self._most_states // (self.y.shape[1] if self._is_linear else m))
        return max(1, min(affordable, max(2 * (count >= 24), count // (10 * m))))


def _outline(y: Array, nodes: Nodes) -> Array:
    return np.nan_to_num(interpolated(y, nodes.before + nodes.share, np.arange(len(nodes.times), dtype=float)))


def _learned_rows(y: Array) -> Indices:
    """A column that the stretches would miss brings rows of its own."""
    if len(y) <= 1.25 * LEARNED_ROWS:
        return np.arange(len(y))
    taken, length = np.zeros(len(y), bool), LEARNED_ROWS // STRETCHES
    for start in np.linspace(0, len(y) - length, STRETCHES).astype(int):
        taken[start : start + length] = True
    for column in y.T:
        read = np.flatnonzero(column == column)
        if taken[read].sum() < min(len(read), 25 * FEWEST_READINGS):
            own = read[: 25 * FEWEST_READINGS]
            taken[own[0] : min(own[-1] + 1, own[0] + LEARNED_ROWS)] = taken[own] = True
    return np.flatnonzero(taken)
