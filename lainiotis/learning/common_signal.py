"""A whole model from readings alone: one signal, which each sensor reads with its own gain, offset and noise."""

from typing import Any, NamedTuple

import numpy as np

from lainiotis.arrays import Array, Mask
from lainiotis.errors import DataError, NumericalError
from lainiotis.filters.method import Segment, Trajectory
from lainiotis.filters.smoother import no_hindsight, smooth_segment
from lainiotis.learning.search import Search, slopes
from lainiotis.linalg.powers import sum_of_powers
from lainiotis.runs.advance import filter_segment
from lainiotis.statespace import Dynamics, Rows, Sensors, StateSpace
from lainiotis.statespace.dynamics import motion_through

# A sensor's noise as a share of its variance. Two copies of one column would otherwise drive it to 0.
LEAST_NOISE = 1e-10
WARM_UP_ROUNDS = 4
RESOLUTION_ROWS = 1000


class Moments(NamedTuple):
    """Each sensor's sums over its own readings, of the smoothed signal s."""

    s: Array
    ss: Array  # with the signal's variance
    zs: Array


class CommonSignal:
    """Works on readings scaled to mean 0 and variance 1, and a stationary signal of variance 1."""

    def __init__(self, rows: Rows, order: int) -> None:
        present = ~np.isnan(rows.z)
        low, high = np.fmin.reduce(rows.z, axis=0, dtype=float), np.fmax.reduce(rows.z, axis=0, dtype=float)
        self.useful: Mask = (high > low) & (present.sum(axis=0) > 2)
        self._constants = np.nan_to_num(low)
        if not self.useful.any():
            raise DataError("no sensor has three readings that vary, so there is nothing to fit")
        low, span = low[self.useful], (high - low)[self.useful]
        z = (rows.z[:, self.useful] - low) / span
        self._present = np.ascontiguousarray(present[:, self.useful], float)
        self._count = self._present.sum(axis=0)
        centre = np.nansum(z, axis=0) / self._count
        z -= centre
        spread = np.sqrt(np.nansum(z * z, axis=0) / self._count)
        self._mean, self._std = low + centre * span, spread * span
        self._rows = Rows(rows.steps - rows.steps[0], np.ascontiguousarray(z / spread))
        self._z, self._order = np.nan_to_num(self._rows.z), order
        # A sensor is no better than its last digit.
        gaps = np.diff(np.sort(self._rows.z[:RESOLUTION_ROWS], axis=0), axis=0)
        resolution = np.where(gaps > 0, gaps, np.inf).min(axis=0)
        self._least_noise = np.clip(np.nan_to_num(resolution**2 / 12, posinf=0), LEAST_NOISE, 1e-2)
        self._usual_gap = float(np.floor(np.median(np.diff(rows.steps))))

    def fit(self, search: Search) -> dict[str, Any]:
        """The model's fields."""
        search.offset = -float(self._count @ np.log(self._std))
        theta, sensors = self._first_guess()
        for _ in range(WARM_UP_ROUNDS):  # expectation-maximisation is sure-footed far from the top, and slow near it
            _, moments, _ = self._smooth(theta, sensors)
            sensors = self._regression(moments)
        count, p = len(self._count), self._order
        limits = np.repeat([[-12.0, -1e3, -1e3, 0], [12, 1e3, 1e3, 3]], [p, count, count, count], axis=1)
        limits[0, -count:] = np.log(self._least_noise)
        for _ in range(4):  # the scales change with the noise levels
            error = np.sqrt(np.exp(sensors[2]) / self._count)
            scale = np.concatenate([np.full(p, 2 / np.sqrt(len(self._z))), error, error, np.sqrt(2 / self._count)])
            best, gained, is_top = search.climb(self._objective, np.concatenate([theta, *sensors]), scale, *limits)
            is_rescaled = np.abs(best[-count:] - sensors[2]).max() > 2
            theta, sensors = best[:p], best[p:].reshape(3, count)
            if gained < 1e-2 or (is_top and not is_rescaled):
                break
        search.converged = is_top or gained < 1e-2
        return self._fields(theta, *sensors)

    def _first_guess(self) -> tuple[Array, Array]:
        """The first principal component, and its partial autocorrelations."""
        gain = np.linspace(1, 1.3, len(self._count))  # sensors that never report together are taken to agree
        for _ in range(10):
            signal = self._z @ gain / np.maximum(self._present @ gain**2, 0.1 * np.mean(gain**2))
            signal /= np.sqrt(np.mean(signal**2))
            gain = self._z.T @ signal / self._count
        theta, ahead, behind = [], signal, signal
        for _ in range(self._order):  # Burg's recursion
            ahead, behind = ahead[1:], behind[:-1]
            partial = float(np.clip(2 * (ahead @ behind) / (ahead @ ahead + behind @ behind or 1), -0.999, 0.999))
            ahead, behind = ahead - partial * behind, behind - partial * ahead
            theta.append(np.arctanh(partial) if self._usual_gap == 1 else np.log(-np.log(max(partial, 0.05))))
        share = 1 / len(gain)  # the component has taken in a part of each sensor's own noise
        noise = np.clip(1 - gain**2, 0.0, 1) + 0.1 * share**2
        return np.array(theta), np.stack([gain, 0 * gain, np.log(noise)])

    def _dynamics(self, theta: Array) -> tuple[Array, Array, Array]:
        """F, Q and the stationary covariance."""
        p = len(theta)
        F, Q = np.eye(p, k=-1), np.zeros((p, p))
        if self._usual_gap == 1:  # an autoregression, from its partial autocorrelations
            weights = np.zeros(0)
            for partial in np.tanh(theta):
                weights = np.append(weights - partial * weights[::-1], partial)
            F[0], Q[0, 0] = weights, 1.0
        else:  # steps are much finer than the readings, so a chain of lags, each with a time constant of its own
            loss = -np.expm1(-np.maximum(np.exp(theta) / self._usual_gap, 1e-12))
            F, Q[-1, -1] = np.diag(1 - loss) + np.diag(loss[:-1], 1), 1.0
        if (found := sum_of_powers(F, Q)) is None:
            raise NumericalError("the signal's dynamics are not stable")
        return F, Q / found[0][0, 0], found[0] / found[0][0, 0]

    def _space(self, theta: Array, sensors: Sensors) -> StateSpace:
        F, Q, P = self._dynamics(theta)
        return StateSpace(Dynamics(F[None], Q[None], np.zeros((1, len(F))), False), sensors, np.zeros(len(F)), P)

    def _smooth(self, theta: Array, sensors: Array) -> tuple[float, Moments, Segment]:
        gain, offset, log_noise = sensors
        H = np.zeros((1, len(gain), self._order))
        H[0, :, 0] = gain
        space = self._space(theta, Sensors(H, np.exp(log_noise)[None], offset[None]))
        segment, trajectory = (
            Segment.of_rows(space, space.prior, self._rows, reduced=True),
            Trajectory.blank(len(self._z), self._order),
        )
        loglik = smooth_segment(space.prior, segment, trajectory, no_hindsight(self._order)).loglik
        s = trajectory.x[:, 0]
        sums = np.stack([s, s * s + trajectory.P[:, 0, 0]]) @ self._present
        return loglik, Moments(sums[0], sums[1], s @ self._z), segment

    def _squares(self, gain: Array, offset: Array, sums: Moments) -> Array:
        """The expected Σ (z − gain s − offset)². The scaled z sums to 0, and its squares to the count."""
        squares: Array = self._count * (1 + offset**2) + gain * (gain * sums.ss - 2 * sums.zs + 2 * offset * sums.s)
        return squares

    def _regression(self, sums: Moments) -> Array:
        gain = sums.zs / (sums.ss - sums.s**2 / self._count)
        offset = -gain * sums.s / self._count
        return np.stack(
            [gain, offset, np.log(np.maximum(self._squares(gain, offset, sums) / self._count, self._least_noise))]
        )

    def _objective(self, parameters: Array) -> tuple[float, Array]:
        """The sensors' gradient follows from one smoothing pass, by Fisher's identity, however many they are."""
        theta, sensors = parameters[: self._order], parameters[self._order :].reshape(3, -1)
        loglik, sums, segment = self._smooth(theta, sensors)
        gain, offset, precision = sensors[0], sensors[1], np.exp(-sensors[2])
        unused = Sensors.side_by_side([], self._order, False)

        def with_dynamics(other: Array) -> float:
            space = self._space(other, unused)
            moved = segment._replace(motion=motion_through(space.dynamics, 0, segment.steps))
            return filter_segment(space.prior, moved, "distributed-kalman").loglik

        by_gain = (sums.zs - gain * sums.ss - offset * sums.s) * precision
        by_offset = -(gain * sums.s + offset * self._count) * precision
        by_noise = (self._squares(gain, offset, sums) * precision - self._count) / 2
        return loglik, np.concatenate([slopes(with_dynamics, theta), by_gain, by_offset, by_noise])

    def _fields(self, theta: Array, gain: Array, offset: Array, log_noise: Array) -> dict[str, Any]:
        """In the user's units, with the signal on the scale and at the level of the average sensor."""
        F, Q, P = self._dynamics(theta)
        gain, offset = gain * self._std, offset * self._std + self._mean
        sign = np.sign(np.sign(gain).sum()) or np.sign(gain[0]) or 1.0
        unit, level = sign * (np.abs(gain).mean() or self._std.mean()), offset.mean()
        H, d = np.zeros((len(self.useful), len(F))), self._constants.copy()
        R = np.full(len(d), np.mean(self._std**2))  # a sensor that never varies gets no weight, since its H is 0
        H[self.useful, 0], R[self.useful] = gain / unit, np.exp(log_noise) * self._std**2
        d[self.useful] = offset - gain / unit * level
        x0, earlier = np.full(len(F), level), "lag" if self._usual_gap == 1 else "drive"
        states = ["signal", *(f"{earlier}{k}" for k in range(1, len(F)))]
        return {
            "states": states,
            "F": F,
            "Q": Q * unit**2,
            "b": x0 - F @ x0,
            "x0": x0,
            "P0": P * unit**2,
            "H": H,
            "R": R,
            "d": d,
        }
