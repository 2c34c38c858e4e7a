"""The filter, one row at a time."""

import math
from typing import Any

import numpy as np

from lainiotis.arrays import Mask
from lainiotis.data.checks import checked_steps
from lainiotis.data.door import row_for, values_of_row
from lainiotis.errors import DataError
from lainiotis.filters.methods import SQUARE_ROOT
from lainiotis.filters.square_root import one_row
from lainiotis.runs.advance import advance
from lainiotis.runs.results import Estimate
from lainiotis.runs.state import FilterState
from lainiotis.schema.model import Model, state_space
from lainiotis.statespace import Belief, Rows


class Filter:
    """Takes rows as they come, in the square-root form. A row that is refused changes nothing.

    `loglik` is that of the rows so far, and `dropped` (m,) marks what the gate refused of the last one.
    """

    def __init__(self, model: Model) -> None:
        space = self._space = state_space(model)
        sensors, dynamics = space.sensors, space.dynamics
        self._gate = FilterState.at_start(space).gate
        self._next_step, self._n, self._row_shape = 0, space.n, (model.m,)
        self._state, self._D = np.vstack([space.x0, space.prior.S]), space.prior.D
        self.loglik = 0.0
        self.dropped: Mask = np.zeros(model.m, bool)
        is_constant = max(*sensors.lengths, len(dynamics.F), len(dynamics.b)) == 1
        self._is_plain = is_constant and not (sensors.correlated or sensors.has_exact or model.gate)
        self._is_on_fast_path = False
        table = np.column_stack([sensors.H[0], sensors.d[0], np.sqrt(sensors.variance[0])])
        self._constants = (dynamics.F[0], dynamics.G, dynamics.b[0], table)
        self._work = 4 * (space.n + 1) ** 2 * (space.n + model.m)

    def update(self, row: Any, step: int | None = None, *, variance: Any = None) -> Estimate:
        """Take the m readings of the next step, or of a later `step`. NaN is no reading."""
        is_ready = type(row) is np.ndarray and row.dtype == float
        z = row if is_ready else values_of_row(row)
        if self._is_on_fast_path and step is None and variance is None and z.shape == self._row_shape:
            out = np.empty(self._state.shape)
            loglik = one_row(self._n, self._work, *self._constants, z.copy(), self._state, out)
            if math.isfinite(loglik):
                self.loglik += loglik
                self._next_step += 1
                return Estimate(self._next_step - 1, out[0], out[1:])
        return self._take_any_row(np.atleast_1d(z), self._coming(step), variance)

    def forecast(self, step: int | None = None) -> Estimate:
        """The estimate for the next step, or for a later one. The filter stays where it is."""
        steps = np.array([self._coming(step)])
        self._space.check_step(int(steps[0]), None)
        ahead = advance(self._space, self._now(), Rows.unobserved(steps, self._n), SQUARE_ROOT)
        return Estimate(int(steps[0]), *ahead.state.belief.moments())

    def _now(self) -> FilterState:
        return FilterState(Belief(max(0, self._next_step - 1), self._state[0], self._state[1:], self._D), self._gate)

    def _coming(self, step: int | None) -> int:
        step = self._next_step if step is None else int(checked_steps([step], 1)[0])
        if step < self._next_step:
            raise DataError(f"step {step} is not after step {self._next_step - 1}, which the filter has taken")
        return step

    def _take_any_row(self, row: Any, step: int, variance: Any) -> Estimate:
        done = advance(self._space, self._now(), row_for(self._space, row, step, variance), SQUARE_ROOT)
        belief, gate = done.state
        self._state, self._D, self._gate = np.vstack([belief.x, belief.S]), belief.D, gate
        self._next_step, self._is_on_fast_path = step + 1, self._is_plain and not belief.is_diffuse
        self.loglik, self.dropped = self.loglik + done.loglik, self.dropped if done.dropped is None else done.dropped[0]
        return Estimate(step, *belief.moments())
