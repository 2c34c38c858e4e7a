"""What the filters give back."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lainiotis.arrays import AnyArray, Array, Indices, Mask, diagonals
from lainiotis.data.door import DatedRows
from lainiotis.data.frames import estimates_frame, step_index
from lainiotis.errors import DataError
from lainiotis.filters.gains import gains
from lainiotis.filters.method import Trajectory
from lainiotis.filters.methods import SQUARE_ROOT
from lainiotis.filters.nonlinear import Passed, pass_over
from lainiotis.linalg.angles import wrap
from lainiotis.linalg.covariance import mark_undetermined
from lainiotis.runs.advance import Outcome, advance
from lainiotis.runs.beliefs import Beliefs
from lainiotis.runs.expansion import Expansion, expand, expected_readings
from lainiotis.runs.state import FilterState
from lainiotis.statespace import Belief, Rows, StateSpace, at_steps
from lainiotis.statespace.jumps import NO_ROWS

if TYPE_CHECKING:
    import pandas as pd

# A run keeps a copy of this many readings. Of more it keeps a sample, to tell whether its caller has changed them.
KEPT_READINGS = 2**16


class Estimate(NamedTuple):
    """The state's mean and covariance at one step."""

    step: int
    x: Array
    P: Array

    @property
    def probabilities(self) -> Array | None:
        """Of a mixture's models."""
        return getattr(self, "weights", None)


class _WeighedEstimate(Estimate):
    """A subclass may have attributes, and still unpacks to three."""

    weights: Array


def estimate_of(step: int, x: Array, P: Array, probabilities: Array | None) -> Estimate:
    if probabilities is None:
        return Estimate(step, x, P)
    estimate = _WeighedEstimate(step, x, P)
    estimate.weights = probabilities
    return estimate


class Prediction(NamedTuple):
    """The state's mean and covariance before each row's readings."""

    x: Array
    P: Array


class Part(NamedTuple):
    """One subsystem's share of a run."""

    start: Belief
    trajectory: Trajectory
    outcome: Outcome


class Run:
    """The estimates for a record of T rows.

    steps (T,), x (T, n), P (T, n, n) and std (T, n) describe each row. `loglik` is the log-likelihood and `method` is
    the one that ran. A mixture has `probabilities` (T, models). The rest is worked out when it is first read.
    """

    def __init__(
        self,
        space: StateSpace,
        record: DatedRows,
        parts: Sequence[Part],
        dropped: Mask | None = None,
        filtered: "Callable[[DatedRows], Run] | None" = None,
    ) -> None:
        self._space, self._record, self._parts, self._dropped, self._filtered = space, record, parts, dropped, filtered
        self._sample = self._sampled().copy()
        # Users see NaN where a state is undetermined, so the finite parts of those rows are put by.
        self._finite = {}
        for k, (_, (x, P), done) in enumerate(parts):
            if count := len(done.D):
                self._finite[k] = x[:count].copy(), P[:count].copy()
                mark_undetermined(x, P, done.D)
        self.steps = record.rows.steps
        self.x = self._by_state([part.trajectory.x for part in parts])
        self.loglik = float(sum(part.outcome.loglik for part in parts))
        self.probabilities = parts[0].outcome.probabilities
        methods = [part.outcome.method for part in parts]
        self.method = SQUARE_ROOT if SQUARE_ROOT in methods else methods[0]

    @cached_property
    def P(self) -> Array:
        return self._block_diagonal([part.trajectory.P for part in self._parts], self.x)

    @cached_property
    def std(self) -> Array:
        return np.sqrt(np.maximum(self._by_state([diagonals(part.trajectory.P) for part in self._parts]), 0))

    @property
    def dropped(self) -> Mask:
        """(T, m): what the gate refused."""
        shape = len(self.steps), self._space.sensors.count
        return np.zeros(shape, bool) if self._dropped is None else self._dropped

    @cached_property
    def fitted(self) -> Array:
        """(T, m): H x + d or h(x), each sensor denoised."""
        if self._space.nonlinear:
            return expected_readings(self._space, self._record.rows, self.x)
        return self._by_sensor(self._beliefs(), Beliefs.means_of) + at_steps(self._space.sensors.d, self.steps)

    @cached_property
    def fitted_std(self) -> Array:
        if self._space.nonlinear:
            return expand(self._space, self._record.rows, self.x, self.P, "extended").std
        return np.sqrt(self._by_sensor(self._beliefs(), Beliefs.variances_of))

    @cached_property
    def predicted(self) -> Prediction:
        """Before each row's readings. For a smoothed run this and what follows from it are the filter's."""
        shown = [Beliefs(x.copy(), P.copy(), D).shown() for x, P, D, _ in self._predictions]
        x = self._by_state([x for x, _ in shown])
        return Prediction(x, self._block_diagonal([P for _, P in shown], x))

    @cached_property
    def innovations(self) -> Array:
        """(T, m): each reading less its prediction."""
        if self._space.nonlinear:
            return wrap(self._rows.z - self._expansion.mean, self._space.nonlinear.sensor_angles)
        expected = self._by_sensor(self._predictions, Beliefs.means_of) + at_steps(self._space.sensors.d, self.steps)
        return np.asarray(self._rows.z - expected, float)

    @cached_property
    def innovation_std(self) -> Array:
        """(T, m): of every sensor, its noise included."""
        own, noise = self._record.rows.variance, at_steps(self._space.sensors.variance, self.steps)
        doubt = (
            self._expansion.std**2
            if self._space.nonlinear
            else self._by_sensor(self._predictions, Beliefs.variances_of)
        )
        return np.asarray(np.sqrt(doubt + (noise if own is None else own)))

    @cached_property
    def gain(self) -> Array:
        """(T, n, m): what each innovation adds to the state. It is zero where no reading was taken."""
        rows, K = self._rows, np.zeros((len(self.steps), self._space.n, self._space.sensors.count))
        rows = rows if self._dropped is None else rows._replace(z=np.where(self._dropped, np.nan, rows.z))
        if self._space.nonlinear:
            P, after = self._predictions[0].P, self._nonlinear_pass.out.trajectory.x
            own = expand(self._space, rows, after, P, "extended") if self.method == "iterated" else self._expansion
            return own.gains(self._space.sensors, rows)
        for (states, columns, part), (_, P, D, _) in zip(self._space.subsystems, self._predictions, strict=True):
            K[:, states[:, None], columns] = gains(part.sensors, rows.of_columns(columns), P, D)
        return K

    def forecast(self, count: int) -> "Run":
        """The estimates for the `count` steps after the last row, with the inputs held."""
        if not isinstance(count, int | np.integer) or count < 1:
            raise DataError(f"count is {count!r:.40}, but it must be a whole number of steps, 1 or more")
        steps, (rows, calendar, _) = np.arange(count) + (self.steps[-1] + 1 if len(self.steps) else 0), self._record
        self._space.check_step(int(steps[-1]), None)
        held, parts = None if rows.held is None else np.tile(rows.held[-1], (count + 1, 1)), []
        for (_, _, space), (_, _, done) in zip(self._space.subsystems, self._parts, strict=True):
            trajectory, empty = Trajectory.blank(count, space.n), Rows.unobserved(steps, space.n)._replace(held=held)
            parts.append(
                Part(
                    done.state.belief,
                    trajectory,
                    advance(
                        space,
                        done.state,
                        empty,
                        self.method if space.nonlinear or space.bank else SQUARE_ROOT,
                        trajectory,
                    ),
                )
            )
        nothing = np.broadcast_to(np.nan, (count, self._space.sensors.count))
        return type(self)(
            self._space,
            DatedRows(self._space.with_noise(Rows(steps, nothing, held=held)), calendar and calendar.after(count)),
            parts,
        )

    def to_frame(self) -> "pd.DataFrame":
        """Each state and its standard deviation, by the readings' own times, or the model's, or else by step."""
        calendar = self._record.calendar
        index = calendar.times if calendar else step_index(self.steps, self._space.clock)
        return estimates_frame(self._space.state_names, index, self.x, self.std, self.probabilities)

    @property
    def _rows(self) -> Rows:
        rows = self._record.rows
        if rows.z.size <= KEPT_READINGS:
            return rows._replace(z=self._sample)
        if not np.array_equal(self._sampled(), self._sample, equal_nan=True):
            raise DataError("z has been changed since this run was made, and a run keeps no copy of so many readings")
        return rows

    def _sampled(self) -> AnyArray:
        z = self._record.rows.z
        return z if z.size <= KEPT_READINGS else z[:: 1 + len(z) // 64, :: 1 + z.shape[1] // 16]

    def _beliefs(self) -> list[Beliefs]:
        found = []
        for k, (_, (x, P), done) in enumerate(self._parts):
            if k in self._finite:
                x, P = (
                    np.concatenate([first, whole[len(first) :]])
                    for first, whole in zip(self._finite[k], (x, P), strict=True)
                )
            found.append(Beliefs(x, P, done.D))
        return found

    @cached_property
    def _predictions(self) -> list[Beliefs]:
        if self._space.nonlinear:
            return [Beliefs(*self._nonlinear_pass.out.predicted, self._parts[0].outcome.D)]
        if self._filtered:
            return self._filtered(DatedRows(self._rows._replace(overrides=())))._predictions  # noqa: SLF001
        rows, found = self._record.rows, []
        for (states, _, space), part, beliefs in zip(self._space.subsystems, self._parts, self._beliefs(), strict=True):
            motion = space.dynamics.move(part.start, rows.of_subsystem(states, NO_ROWS))
            found.append(beliefs.predictions(part.start, motion))
        return found

    @cached_property
    def _nonlinear_pass(self) -> Passed:
        """The filter again, since its predictions do not follow from its estimates by tables."""
        space, start = self._space, self._parts[0].start
        gate, trajectory = FilterState.at_start(space).gate, Trajectory.blank(len(self.steps), space.n)
        return pass_over(space, start, gate, self._rows, self.method, trajectory, ["predicted"])

    @cached_property
    def _expansion(self) -> Expansion:
        return expand(self._space, self._record.rows, *self._predictions[0][:2], self.method)

    def _by_sensor(self, beliefs: list[Beliefs], of: Callable[[Beliefs, Array], Array]) -> Array:
        if len(self.steps):
            self._space.check_step(int(self.steps[-1]), self._space.sensors)
        subsystems = self._space.subsystems
        found = [
            of(own, at_steps(part.sensors.H, self.steps)) for own, (_, _, part) in zip(beliefs, subsystems, strict=True)
        ]
        return _side_by_side(found, [each.columns for each in subsystems])

    def _by_state(self, parts: Sequence[Array]) -> Array:
        return _side_by_side(parts, [each.states for each in self._space.subsystems])

    def _block_diagonal(self, parts: Sequence[Array], x: Array) -> Array:
        if len(parts) == 1:
            return parts[0]
        P = np.zeros((len(x), self._space.n, self._space.n))
        for (states, _, _), own in zip(self._space.subsystems, parts, strict=True):
            P[:, states[:, None], states] = own
        if (unknown := np.isnan(x)).any():
            P[(unknown[:, :, None] | unknown[:, None, :]) & ~np.eye(self._space.n, dtype=bool)] = np.nan
        return P

    def __repr__(self) -> str:
        return f"<Run: {len(self.steps)} rows of {self._space.n} states by {self.method}, loglik {self.loglik:.6g}>"


def _side_by_side(parts: Sequence[Array], places: Sequence[Indices]) -> Array:
    if len(parts) == 1:
        return parts[0]
    joined, order = np.concatenate(parts, axis=1), np.concatenate(places)
    return joined if (np.diff(order) > 0).all() else joined.take(np.argsort(order), axis=1)
