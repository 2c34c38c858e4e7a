"""An autoregression's numbers: a first guess, and then rounds of smoothing and regression."""

import itertools

import numpy as np

from lainiotis.arrays import Array, symmetric
from lainiotis.autoregression.smoothing import Autoregression, Series, Smoothed

# In units of a column's usual change, squared.
LEAST_MOVE, LEAST_NOISE = 1e-6, 1e-4
RIDGES = np.geomspace(1e-1, 1e6, 22)


def first_guess(series: Series, lags: int) -> Autoregression:
    """Each sensor alone, with moves that are correlated as the changes are.

    Started from a regression on the readings, the rounds would take the noise for signal.
    """
    y, nodes, waves, outline = series
    m, cycles = y.shape[1], np.linalg.lstsq(np.diff(waves[:, 1:], axis=0), np.diff(outline, axis=0))[0]
    cycle = waves[:, 1:] @ cycles
    steady = y - nodes.at_rows(cycle)
    A, moves, R = np.zeros((m, lags, m)), np.empty(m), np.empty(m)
    for i, column in enumerate(steady.T):
        places = (nodes.before + nodes.share)[column == column]
        gap = max(1.0, float(np.mean(np.minimum(np.diff(places), 4 * np.median(np.diff(places))))))
        slow, fast, moves[i], R[i] = _two_poles_and_noise(column[column == column], lags > 1 and gap < 1.5)
        slow, moves[i] = slow ** (1 / gap), moves[i] / gap
        A[i, -1, i] = slow + fast
        A[i, -2:-1, i] = -slow * fast
    changes = np.diff(outline, axis=0)
    changes /= np.sqrt(np.mean(changes**2, axis=0)) + 1e-300
    likeness = (changes.T @ changes + m * np.eye(m)) / (len(changes) + m)
    std = np.sqrt(np.maximum(moves, LEAST_MOVE))
    flat = A.reshape(m, -1)
    drive = cycle[lags:] - sum(cycle[k : k - lags] @ flat[:, k * m : (k + 1) * m].T for k in range(lags))
    B = np.asarray(np.linalg.lstsq(waves[lags:], drive)[0].T, float)
    return Autoregression(
        flat, B, (0.95 * likeness + 0.05 * np.eye(m)) * np.outer(std, std), np.maximum(R, LEAST_NOISE)
    )


def _two_poles_and_noise(values: Array, may_be_smooth: bool) -> tuple[float, float, float, float]:
    """The poles, the move's variance and the noise's, by Whittle's likelihood of the changes over a grid."""
    changes = np.diff(values)
    power = (
        np.abs(np.fft.rfft(changes * np.sin(np.pi * (np.arange(len(changes)) + 0.5) / len(changes)) ** 0.5)[1:]) ** 2
    )
    power *= np.pi / 2 / len(changes)
    edges = np.unique(np.r_[np.geomspace(1, len(power), 30), np.linspace(1, len(power), 12)].astype(int)) - 1
    counts = np.diff(np.r_[edges, len(power)])
    power = np.add.reduceat(power, edges) / counts
    cosine = np.cos(2 * np.pi * (edges + (counts + 1) / 2) / len(changes))
    fast = (0.0, 0.3, 0.6, 0.8, 0.9, 0.96, 0.99) if may_be_smooth else (0.0,)
    poles = np.array(
        [pair for pair in itertools.product((0.3, 0.6, 0.8, 0.9, 0.96, 0.99, 0.999), fast) if pair[0] >= pair[1]]
    )
    signal = 1 / np.prod(1 + poles[:, :, None] ** 2 - 2 * poles[:, :, None] * cosine, axis=1)
    ratios = np.geomspace(0.05, 1e6, 36)
    shapes = (signal[:, None] + ratios[:, None]) * (2 - 2 * cosine)
    scales = (power / shapes) @ counts / counts.sum() + 1e-300
    costs = counts.sum() * np.log(scales) + np.log(shapes) @ counts + 1.5 * (poles[:, 1:] > 0)
    pair, ratio = np.unravel_index(costs.argmin(), costs.shape)
    return poles[pair, 0], poles[pair, 1], scales[pair, ratio], scales[pair, ratio] * ratios[ratio]


def improved(model: Autoregression, series: Series, done: Smoothed, least_noise: Array) -> Autoregression:
    is_read = series.y == series.y
    misfit = np.where(is_read, (series.y - done.x) ** 2 / done.noise, 0.0).sum(axis=0)
    freedom = np.where(is_read, 1 - done.variance / done.noise, 0.0).sum(axis=0)
    R = np.maximum(model.R * np.clip((misfit + 1e-9) / (freedom + 1e-9), 0.5, 2), np.maximum(least_noise, LEAST_NOISE))
    return Autoregression(*_regression(series, done, model.lags), R)


def _regression(series: Series, done: Smoothed, p: int) -> tuple[Array, Array, Array]:
    """A, B and Q. The change of x is regressed on u, the last x and its earlier changes.

    A ridge draws that towards each sensor's own autoregression, as hard as the evidence says.
    """
    x, rows, q = done.path.x, np.flatnonzero(done.counted), series.waves.shape[1]
    m, count = x.shape[1], len(rows)
    plain = np.eye(p + 1) - np.eye(p + 1, k=-1)
    plain[0] = np.eye(p + 1)[p - 1]
    basis = np.kron(plain, np.eye(m))
    terms = np.column_stack(
        [series.waves[rows + p], x[rows + p - 1], *(x[rows + k + 1] - x[rows + k] for k in range(p))]
    )
    terms *= np.sqrt(done.counted[rows, None])
    sums = terms.T @ terms
    sums[q:, q:] += basis @ done.path.doubt @ basis.T
    # u is taken out first, so that the ridge leaves it alone.
    by_waves = np.linalg.solve(sums[:q, :q] + 1e-9 * sums[0, 0] * np.eye(q), sums[:q, q:])
    sums = symmetric(sums[q:, q:] - sums[q:, :q] @ by_waves)
    scale = np.sqrt(np.maximum(sums.diagonal()[:-m], 1e-12) / count)
    gram, cross = sums[:-m, :-m] / np.outer(scale, scale), sums[:-m, -m:] / scale[:, None]

    def left_by(slopes: Array) -> Array:
        return symmetric(sums[-m:, -m:] - 2 * slopes.T @ cross + slopes.T @ gram @ slopes)

    slopes = _own_slopes(gram, cross, np.eye(m))
    if m > 1:
        precision = np.linalg.inv(left_by(slopes) / count + LEAST_MOVE * np.eye(m))
        slopes = _own_slopes(gram, cross, np.asarray(precision, float))
        slopes += _ridge(gram, cross - gram @ slopes, left_by(slopes), count)
    Q = _steadied(left_by(slopes) / max(count - q - p, count / 2), count)
    equation = np.column_stack([-(slopes / scale[:, None]).T, np.eye(m)])
    return -(equation @ basis)[:, :-m], equation @ by_waves.T, Q


def _own_slopes(gram: Array, cross: Array, precision: Array) -> Array:
    """Each sensor on its own past alone, by least squares weighted with the precision of the moves."""
    terms, slopes = np.arange(len(cross)), np.zeros(cross.shape)
    who = terms % len(precision)
    weighed = gram * precision[np.ix_(who, who)] + np.diag(0.5 * precision.diagonal()[who])
    slopes[terms, who] = np.linalg.solve(weighed, (cross @ precision)[terms, who])
    return slopes


def _ridge(gram: Array, cross: Array, squares: Array, count: int) -> Array:
    sizes, directions = np.linalg.eigh(gram)
    spreads, targets = np.linalg.eigh(squares)
    sizes, spreads = np.maximum(sizes, 0), np.maximum(spreads, LEAST_MOVE * count)
    cross = directions.T @ cross @ targets
    left = np.maximum(1 - (1 / (sizes + RIDGES[:, None])) @ cross**2 / spreads, 1e-9)
    costs = count * np.log(left) + np.log1p(sizes / RIDGES[:, None]).sum(axis=1, keepdims=True)
    # Halved, since smoothed states are surer regressors than the evidence takes them for.
    ridge = RIDGES[costs.sum(axis=1).argmin()] / 2
    return np.asarray(directions @ (cross / (sizes[:, None] + ridge)) @ targets.T)


def _steadied(Q: Array, count: int) -> Array:
    """With few rows for many sensors, Q is drawn towards one common factor and each sensor's own part."""
    std = np.sqrt(np.maximum(Q.diagonal(), LEAST_MOVE))
    likeness = Q / np.outer(std, std)
    np.fill_diagonal(likeness, 1.0)
    sizes, directions = np.linalg.eigh(likeness)
    simple = (sizes[-1] - sizes[:-1].mean() if len(Q) > 1 else 0) * np.outer(directions[:, -1], directions[:, -1])
    np.fill_diagonal(simple, 1.0)
    share = 0.4 * (len(Q) - 1) / (0.4 * len(Q) + count)
    return np.asarray(((1 - share) * likeness + share * simple + 1e-6 * np.eye(len(Q))) * np.outer(std, std))
