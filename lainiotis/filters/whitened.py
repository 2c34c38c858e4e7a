"""What the nonlinear filters share. They work on ξ ~ N(0, I), with the state x + Sᵀξ, so nothing is ever inverted.

A move stacks the rows of a factor of the new covariance, and makes them triangular. A row's readings become linear
equations on ξ, which leave ξ ~ N(μ, CᵀC), and then x ← x + Sᵀμ and S ← C S.
"""

from typing import Any, NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices
from lainiotis.linalg.dense import NOISE
from lainiotis.linalg.factors import LEFT_OVER, pin, rotate_out
from lainiotis.native.compiler import routine
from lainiotis.statespace.tables import LOG_TWO_PI

# What a step reports. A fault in an output comes with its number.
FINE, NO_VALUE, BAD_NOISE, NO_READING, CLASH, OVERFLOW = range(6)


class Work(NamedTuple):
    """w counts the unknowns of a row's equations: n, or for the unscented filter 2n + 1."""

    stack: Array  # (rows, 2n): the factor, beside that of the ξ of the last stop
    J: Array  # (n, n), the slopes of f
    point: Array  # (n,), where f and h are expanded
    away: Array  # (n,), from there to the mean
    present: Indices  # (m,), the sensors that have readings
    H: Array  # (m + n, n), their slopes
    equations: Array  # (m + n, w + 2): each one's view of ξ, its error and its variance
    mixing: Array  # (most tied, most tied)
    C: Array  # (w, w)
    mu: Array  # (w,)
    spare: Array  # (6, the most of w and m)

    @staticmethod
    def of(n: int, m: int, w: int, noises: int, tied: int) -> "Work":
        shapes: Any = (
            (2 * n + 1 + max(n, noises), 2 * n),
            (n, n),
            n,
            n,
            (m + n, n),
            (m + n, w + 2),
            (tied, tied),
            (w, w),
            w,
        )
        stack, J, point, away, H, equations, mixing, C, mu = map(np.zeros, shapes)
        return Work(stack, J, point, away, np.zeros(m, np.int64), H, equations, mixing, C, mu, np.zeros((6, max(w, m))))


@routine
def decorrelate(first: Indices, shared: Array, present: Indices, count: int, equations: Array, L: Array) -> None:
    """R = L D Lᵀ for each run of sensors with tied noise. A variance of which only rounding is left becomes 0."""
    w, start = equations.shape[1] - 2, 0
    for a in range(count):
        s, whole = present[a], equations[a, w + 1]
        start = start if a and first[s] == first[present[a - 1]] else a
        for b in range(start, a):
            covariance = shared[s, present[b] - first[s]]
            for k in range(start, b):
                covariance -= L[a - start, k - start] * L[b - start, k - start] * equations[k, w + 1]
            weight = L[a - start, b - start] = covariance / equations[b, w + 1] if equations[b, w + 1] else 0.0
            equations[a, w + 1] -= weight * covariance
            for j in range(w + 1):
                rest = equations[a, j] - weight * equations[b, j]
                equations[a, j] = 0.0 if abs(rest) <= NOISE * abs(equations[a, j]) else rest
        if equations[a, w + 1] <= NOISE * whole:
            equations[a, w + 1] = 0.0


@routine
def solve(equations: Array, count: int, C: Array, mu: Array, spare: Array) -> tuple[float, int]:
    """Set μ and C. Returns the deviance, and an exact equation that could not be met, or −1.

    That one's error is left in spare[2, 0].
    """
    w, deviance, unmet, largest = len(mu), 0.0, -1, 0.0
    gain, view = spare[0], spare[1]
    for i in range(w):
        mu[i] = 0.0
        for j in range(w):
            C[i, j] = 1.0 if i == j else 0.0
    for a in range(count):
        error, variance, terms = equations[a, w], equations[a, w + 1], 0.0
        for i in range(w):
            view[i] = equations[a, i]
            error, terms = error - view[i] * mu[i], terms + abs(view[i] * mu[i])
        if variance > 0.0:
            spread = rotate_out(C, view, np.sqrt(variance), gain, mu)
        else:
            spread = pin(C, view, LEFT_OVER, gain, spare[2], mu)
        if spread == 0.0:
            if abs(error) - 1e-6 * terms > largest:
                unmet, largest = a, abs(error) - 1e-6 * terms
            continue
        deviance += 2.0 * np.log(spread) + (error / spread) ** 2 + LOG_TWO_PI
        for i in range(w):
            mu[i] += gain[i] * error
    spare[2, 0] = largest
    return deviance, unmet
