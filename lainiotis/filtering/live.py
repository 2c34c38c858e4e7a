"""The filter, one row at a time."""

import math
from typing import Any

import numpy as np

from lainiotis.arrays import Array, Mask, real_array
from lainiotis.errors import DataError
from lainiotis.filtering.advance import advance
from lainiotis.filtering.batch import require_model
from lainiotis.filtering.belief import Belief
from lainiotis.filtering.gating import Gate
from lainiotis.filtering.methods import SQUARE_ROOT, is_reduced
from lainiotis.filtering.motion import motion_from
from lainiotis.filtering.results import Estimate
from lainiotis.filtering.rows import checked_rows, checked_steps, refuse_infinite
from lainiotis.filtering.stretch import Stretch
from lainiotis.kernels.square_root import one_row
from lainiotis.model.model import Model


class Filter:
    """Takes rows as they come, in the square-root form. A row that is refused changes nothing.

    `loglik` is that of the rows so far, and `dropped` (m,) marks what the gate refused of the last one.
    """

    def __init__(self, model: Model) -> None:
        require_model(model)
        plant = self._plant = model._plant
        sensors, dynamics = plant.sensors, plant.dynamics
        self._width, self._gate = model.gate, Gate.at_start(plant)
        self._next_step, self._n, self._row_shape = 0, plant.n, (model.m,)
        self._state, self._D = np.vstack([plant.x0, plant.S0]), Belief.prior(plant).D
        self.loglik = 0.0
        self.dropped: Mask = np.zeros(model.m, bool)
        is_constant = max(*sensors.lengths, len(dynamics.F), len(dynamics.b)) == 1
        self._is_plain = is_constant and not (sensors.correlated or sensors.has_exact or model.gate)
        self._in_fast_lane = False
        table = np.column_stack([sensors.H[0], sensors.d[0], np.sqrt(sensors.variance[0])])
        self._constants = (dynamics.F[0], dynamics.G, dynamics.b[0], table)
        self._work = 4 * (plant.n + 1) ** 2 * (plant.n + model.m)

    def update(self, row: Any, step: int | None = None, *, variance: Any = None) -> Estimate:
        """Take the m readings of the next step, or of a later `step`. NaN is no reading."""
        is_ready = type(row) is np.ndarray and row.dtype == float
        z = row if is_ready else real_array(row, "the row", DataError).astype(float)
        if self._in_fast_lane and step is None and variance is None and z.shape == self._row_shape:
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
        self._plant.check_step(int(steps[0]), None)
        belief = self._belief()
        stretch = Stretch.unobserved(steps, motion_from(self._plant.dynamics, belief, steps))
        return Estimate(int(steps[0]), *advance(belief, stretch, SQUARE_ROOT).belief.moments())

    def _belief(self) -> Belief:
        return Belief(max(0, self._next_step - 1), self._state[0], self._state[1:], self._D)

    def _coming(self, step: int | None) -> int:
        step = self._next_step if step is None else int(checked_steps([step], 1)[0])
        if step < self._next_step:
            raise DataError(f"step {step} is not after step {self._next_step - 1}, which the filter has taken")
        return step

    def _take_any_row(self, z: Array, step: int, variance: Any) -> Estimate:
        plant, belief, gate, dropped = self._plant, self._belief(), self._gate, self.dropped[None]
        if z.ndim != 1:
            raise DataError(f"the row has shape {z.shape}, but it must be {plant.sensors.count} readings")
        variance = None if variance is None else np.atleast_1d(real_array(variance, "variance", DataError))[None]
        rows = checked_rows(plant.sensors, z[None], [step], variance)
        refuse_infinite(rows.z)
        plant.check_step(step, plant.sensors)
        if self._width is not None:
            motion = motion_from(plant.dynamics, belief, rows.steps)
            gate, rows, dropped = gate.judge(plant.sensors, motion, rows, self._width)
        stretch = Stretch.of_rows(plant, belief, rows, is_reduced(SQUARE_ROOT, plant, rows))
        belief, loglik, _ = advance(belief, stretch, SQUARE_ROOT)
        self._state, self._D, self._gate = np.vstack([belief.x, belief.S]), belief.D, gate
        self._next_step, self._in_fast_lane = step + 1, self._is_plain and not belief.is_diffuse
        self.loglik, self.dropped = self.loglik + loglik, dropped[0]
        return Estimate(step, *belief.moments())
