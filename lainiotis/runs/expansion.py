"""What a nonlinear model's sensors are expected to read at many beliefs, as the filters expand them."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices, Mask, transposed
from lainiotis.filters.gains import gains
from lainiotis.filters.unscented import transform
from lainiotis.formulas.program import Program
from lainiotis.linalg.angles import wrap
from lainiotis.linalg.covariance import upper_roots
from lainiotis.native.compiler import Size, any_size
from lainiotis.statespace import Rows, Sensors, StateSpace, at_steps


class Expansion(NamedTuple):
    mean: Array  # (T, m), NaN where h has no value
    views: Array  # (T, m, w): the readings differ from the mean by these times unit noise, of which ξ comes first
    factors: Array  # (T, n, n): the state differs from its mean by Sᵀξ

    @property
    def std(self) -> Array:
        return np.where(np.isnan(self.mean), np.nan, np.linalg.norm(self.views, axis=2))

    def gains(self, sensors: Sensors, rows: Rows) -> Array:
        (count, m, w), n = self.views.shape, self.factors.shape[1]
        own = Sensors(np.zeros((1, m, w)), sensors.variance, sensors.d, sensors.correlated)
        unit = np.tile(np.eye(w), (count, 1, 1))
        K: Array = transposed(self.factors) @ gains(own, rows._replace(H=self.views), unit, unit[:0])[:, :n]
        return K


def expected_readings(space: StateSpace, rows: Rows, x: Array) -> Array:
    return readings_at(space, rows, x, False)[0]


def readings_at(space: StateSpace, rows: Rows, x: Array, with_slopes: bool) -> tuple[Array, Array]:
    """h(x), (T, m), and if asked its slopes, (T, m, n)."""
    model, sensors = space.nonlinear, space.sensors
    assert model is not None
    H = at_steps(sensors.H, rows.steps) if rows.H is None else rows.H
    values = (H @ x[:, :, None])[:, :, 0] + at_steps(sensors.d, rows.steps)
    if model.h is not None:
        own, slopes = model.h.at(x, np.empty((len(x), 0)) if rows.held is None else rows.held[1:], with_slopes)
        values, H = values + own, H + slopes if with_slopes else H
    return wrap(np.where(np.isfinite(values), values, np.nan), model.sensor_angles), H


def expand(space: StateSpace, rows: Rows, x: Array, P: Array, method: str) -> Expansion:
    model, (count, n), factors = space.nonlinear, x.shape, upper_roots(P)
    assert model is not None
    mean, H = readings_at(space, rows, x, True)
    views = H @ transposed(factors)
    if method == "unscented" and model.h is not None:
        views, mean = np.concatenate([views, np.zeros((count, len(model.sections), n + 1))], axis=2), mean.copy()
        held = np.empty((count, 0)) if rows.held is None else rows.held[1:].copy()
        with model.h.running() as program:
            work = 10 * count * n * len(program.operations)
            _by_points(
                n,
                work,
                program,
                model.sections,
                model.sensor_angles,
                model.angles,
                held,
                x.copy(),
                factors,
                mean,
                views,
            )
    return Expansion(mean, views, factors)


@any_size
def _by_points(
    size: Size,
    program: Program,
    sections: Indices,
    turns: Mask,
    angles: Mask,
    held: Array,
    x: Array,
    S: Array,
    mean: Array,
    views: Array,
) -> None:
    outputs = np.arange(len(sections))
    for t in range(len(x)):
        for k in range(held.shape[1]):
            program.registers[len(size) + k] = held[t, k]
        own = sections * np.isfinite(mean[t])
        transform(program, outputs, len(outputs), own, turns, x[t], S[t], angles, mean[t], views[t])
