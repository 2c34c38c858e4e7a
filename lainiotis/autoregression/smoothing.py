"""Each sensor has a state of its own, and the states follow one vector autoregression.

    y(t) = x(t) + v                                       v ~ N(0, s(t) diag R)
    x(t) = A_1 x(t − 1) + … + A_p x(t − p) + B u(t) + e   e ~ N(0, s(t) Q)

u(t) holds 1 and the cycles, and s(t) is how restless the system is at the time.
"""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array
from lainiotis.autoregression.banded import Band, Path, solve
from lainiotis.autoregression.nodes import Nodes

# A pull towards the interpolated readings that is too weak to matter, but keeps a long outage solvable.
ANCHOR = 1e-8
# s(t) looks about this many nodes each way, and is drawn towards 1 by this many imagined readings.
REACH, CALM_READINGS = 3.0, 4.0


class Series(NamedTuple):
    """Columns about their means, in units of their usual change."""

    y: Array  # (T, m), NaN for no reading
    nodes: Nodes
    waves: Array  # (N, q), u(t)
    outline: Array  # (N, m), y with its gaps bridged by straight lines


class Autoregression(NamedTuple):
    A: Array  # (m, p m), from A_p to A_1
    B: Array  # (m, q)
    Q: Array
    R: Array  # (m,)

    @property
    def lags(self) -> int:
        return int(self.A.shape[1] // len(self.A))


class Smoothed(NamedTuple):
    x: Array  # (T, m)
    variance: Array
    noise: Array  # each reading's variance
    path: Path
    counted: Array  # (N,), the weight of the move that ends p nodes later

    def left_out(self, y: Array) -> tuple[Array, Array]:
        """How far each reading is from what all the others say of it, and the variance of that."""
        free = np.maximum(1 - self.variance / self.noise, 1e-12)
        return (y - self.x) / free, self.noise / free


def smooth(model: Autoregression, series: Series, restlessness: Array, trust: Array) -> Smoothed:
    """A reading's variance is s(t) R over its trust."""
    (y, nodes, waves, outline), p, m = series, model.lags, len(model.R)
    count, noise = len(waves), nodes.at_rows(restlessness[:, None]) * model.R / trust
    is_read = y == y
    precision, told = is_read / noise, np.where(is_read, y, 0.0) / noise
    if nodes.is_even:
        own, shared, vector = nodes.summed(precision), np.zeros((count, m)), nodes.summed(told)
    else:
        late, early = nodes.share[:, None], 1 - nodes.share[:, None]
        own = nodes.summed(precision * early**2) + nodes.summed(precision * late**2, 1)
        shared = nodes.summed(precision * early * late)
        vector = nodes.summed(told * early) + nodes.summed(told * late, 1)
    is_seen = own.any(axis=1)
    fresh, moves = (nodes.starts[:, None] + np.arange(p)).ravel(), 1 / restlessness
    own[fresh] += 1 / (1 + outline.var(axis=0))
    moves[fresh] = 0.0
    own += ANCHOR
    vector += ANCHOR * outline
    equation = np.column_stack([-model.A, np.eye(m)])
    weighed = np.linalg.solve(model.Q, equation)
    for k in range(p + 1):
        vector[k : count - p + k] += (waves[p:] * moves[p:, None]) @ (model.B.T @ weighed[:, k * m : (k + 1) * m])
    weight, counted = (np.r_[each[p:], np.zeros(p)] for each in (moves, moves * is_seen))
    path = solve(Band(equation.T @ weighed, weight, own, shared, vector, counted))
    variance = path.variance[nodes.before]
    if not nodes.is_even:
        variance = early**2 * variance + late**2 * path.variance[nodes.before + 1]
        variance += 2 * early * late * path.with_next[nodes.before]
    return Smoothed(nodes.at_rows(path.x), np.maximum(variance, 0.0), noise, path, counted)


def restlessness_of(model: Autoregression, series: Series, done: Smoothed, before: Array) -> Array:
    """s(t): the energy of the moves and the errors near t, for each reading there, and drawn towards 1."""
    from scipy.signal import lfilter

    x, p, m, count = done.path.x, model.lags, len(model.R), len(before)
    moves = x[p:] - series.waves[p:] @ model.B.T
    for k in range(p):
        moves -= x[k : count - p + k] @ model.A[:, k * m : (k + 1) * m].T
    is_read = series.y == series.y
    errors = np.where(is_read, (series.y - done.x) ** 2 / done.noise, 0.0).sum(axis=1)
    sums = series.nodes.summed(np.column_stack([errors, is_read.sum(axis=1)]))
    sums[:, 0] *= before
    moves[(series.nodes.starts[1:, None] + np.arange(p)).ravel() - p] = 0.0
    sums[p:, 0] += np.sum(moves @ np.linalg.inv(model.Q) * moves, axis=1)
    fading = [1.0, -np.exp(-1 / REACH)]
    near = lfilter([1.0], fading, sums, axis=0) + lfilter([1.0], fading, sums[::-1], axis=0)[::-1] - sums
    return np.asarray((near[:, 0] + CALM_READINGS) / (near[:, 1] + CALM_READINGS))
