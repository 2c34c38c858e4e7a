"""Many Kalman filters with one F, Q and H, side by side. The last axis of each array counts them: they are its lanes.

Compiled, each innermost loop is vector instructions. Interpreted, it is one NumPy operation, so it is fast either way.
"""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, Mask
from lainiotis.filters.method import Trajectory
from lainiotis.native.compiler import Size, any_size, routine
from lainiotis.native.primitives import each_lane, pick
from lainiotis.statespace import Motion, Readings

# A ratio of variances is at most about the amplification, so this many have a product that a float holds.
RATIOS_PER_LOGARITHM = 16


class Lanes(NamedTuple):
    x: Array  # (n, L)
    P: Array  # (n, n, L)
    deviance: Array  # (L,), as in a `Report`
    used: Array  # (L,)
    amplification: Array  # (L,)

    @staticmethod
    def starting(x: Array, P: Array) -> "Lanes":
        count = x.shape[1]
        return Lanes(np.array(x, order="C"), np.array(P, order="C"), np.zeros(count), np.zeros(count), np.ones(count))

    def are_sound(self, most_amplification: float) -> Mask:
        is_finite = np.isfinite(self.x).all(axis=0) & np.isfinite(self.P).all(axis=(0, 1)) & np.isfinite(self.deviance)
        found: Mask = is_finite & (self.amplification < most_amplification) & (self.P.diagonal() >= 0).all(axis=1)
        return found


@routine
def _move(lanes: Lanes, F: Array, Q: Array, b: Array, FP: Array, spare: Array) -> None:
    """x ← F x + b and P ← F P Fᵀ + Q. It leaves P's new diagonal in spare[1]."""
    x, P, worst = lanes.x, lanes.P, lanes.amplification
    n, count = x.shape
    for i in range(n):
        for k in each_lane(count):
            spare[0, i, k], spare[1, i, k] = b[i], 0.0
        for j in range(n):
            for k in each_lane(count):
                FP[i, j, k] = 0.0
        for a in range(n):
            f = F[i, a]
            if f != 0.0:
                for k in each_lane(count):
                    spare[0, i, k] += f * x[a, k]
                for k in each_lane(count):
                    spare[1, i, k] += f * f * P[a, a, k]
                for j in range(n):
                    for k in each_lane(count):
                        FP[i, j, k] += f * P[a, j, k]
    for i in range(n):
        for j in range(i + 1):
            q = Q[i, j]
            for k in each_lane(count):
                P[i, j, k] = q
            for a in range(n):
                f = F[j, a]
                if f != 0.0:
                    for k in each_lane(count):
                        P[i, j, k] += f * FP[i, a, k]
            for k in each_lane(count if j < i else 0):
                P[j, i, k] = P[i, j, k]
        for k in each_lane(count):
            terms = spare[1, i, k]
            worst[k] = pick(terms > worst[k] * P[i, i, k], terms / np.abs(P[i, i, k]), worst[k])
        for k in each_lane(count):
            x[i, k], spare[1, i, k] = spare[0, i, k], P[i, i, k]


@routine
def _take(lanes: Lanes, h: Array, z: Array, r: Array, log_r: Array, ratios: Array, spare: Array) -> None:
    """Condition on one sensor. A lane with no reading gets a precision of 0."""
    x, P, deviance, used, worst = lanes
    n, count = x.shape
    Ph, before, error, variance, terms = spare[0], spare[1], spare[2, 0], spare[3, 0], spare[4, 0]
    for k in each_lane(count):
        error[k], variance[k], terms[k] = z[k], r[k], 0.0
    for i in range(n):
        for k in each_lane(count):
            Ph[i, k] = 0.0
        for a in range(n):
            weight = h[a]
            if weight != 0.0:
                for k in each_lane(count):
                    Ph[i, k] += weight * P[i, a, k]
        weight = h[i]
        if weight != 0.0:
            for k in each_lane(count):
                error[k] -= weight * x[i, k]
            for k in each_lane(count):
                variance[k] += weight * Ph[i, k]
            for k in each_lane(count):
                terms[k] += weight * weight * before[i, k]
    for k in each_lane(count):
        ratios[k] *= pick(z[k] == z[k], variance[k] / r[k], 1.0)
    for k in each_lane(count):
        worst[k] = pick((z[k] == z[k]) & (terms[k] > worst[k] * r[k]), terms[k] / r[k], worst[k])
    precision = variance
    for k in each_lane(count):
        precision[k], error[k] = pick(z[k] == z[k], 1.0 / variance[k], 0.0), pick(z[k] == z[k], error[k], 0.0)
    for k in each_lane(count):
        deviance[k] += error[k] * precision[k] * error[k] + pick(z[k] == z[k], log_r[k], 0.0)
        used[k] += z[k] == z[k]
    for i in range(n):
        for k in each_lane(count):
            x[i, k] += Ph[i, k] * precision[k] * error[k]
        for j in range(i + 1):
            for k in each_lane(count):
                P[i, j, k] -= Ph[i, k] * precision[k] * Ph[j, k]
            for k in each_lane(count if j < i else 0):
                P[j, i, k] = P[i, j, k]


@any_size
def kalman_in_lanes(size: Size, motion: Motion, readings: Readings, lanes: Lanes, trajectory: Trajectory) -> None:
    """The readings' z and variance have lanes, and so has the trajectory, which may have no rows."""
    n, (rows, m, count) = len(size), readings.z.shape
    FP, spare, ratios = np.empty((n, n, count)), np.empty((5, n, count)), np.ones(count)
    logs, x, P, means, covariances = np.log(readings.variance), lanes.x, lanes.P, trajectory.x, trajectory.P
    for t in range(rows):
        entry, noise = motion.entry[t], readings.variance_entry[t]
        _move(lanes, motion.F[entry], motion.Q[entry], motion.b[motion.b_entry[t]], FP, spare)
        for s in range(m):
            h, r = readings.H[readings.entry[t], s], readings.variance[noise, s]
            _take(lanes, h, readings.z[t, s], r, logs[noise, s], ratios, spare)
            if ((rows - t) * m - s - 1) % RATIOS_PER_LOGARITHM == 0:  # counted back from the last reading
                for k in each_lane(count):
                    lanes.deviance[k] += np.log(ratios[k])
                    ratios[k] = 1.0
        for i in range(n if len(means) else 0):
            for k in each_lane(count):
                means[t, i, k] = x[i, k]
            for j in range(n):
                for k in each_lane(count):
                    covariances[t, i, j, k] = P[i, j, k]
