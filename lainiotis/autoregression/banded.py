"""The smoother of an autoregression, in information form.

The precision of the whole path x(0), x(1), … is block-banded. It is factored by eliminating one x(t) at a time, and
Takahashi's recursion then gives the covariances within the band. With p lags that costs about (p + 1)² m³ a node,
where a smoother of the stacked state costs 9 p³ m³.
"""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array
from lainiotis.linalg import dense
from lainiotis.native.compiler import Size, any_size
from lainiotis.native.primitives import multiply

# A longer path is factored twice, piece by piece, so that this many numbers hold its factor.
HELD_NUMBERS = 2**25


class Band(NamedTuple):
    """The precision and the information vector of N nodes."""

    motion: Array  # ((p + 1) m, (p + 1) m): the precision that one move adds to x(t), …, x(t + p)
    weight: Array  # (N,), of that move
    own: Array  # (N, m), added to the diagonal
    shared: Array  # (N, m), between each sensor's x(t) and x(t + 1)
    vector: Array  # (N, m)
    counted: Array  # (N,), each move's weight in `Path.doubt`


class Path(NamedTuple):
    x: Array  # (N, m)
    variance: Array  # (N, m)
    with_next: Array  # (N, m), each sensor's covariance of x(t) and x(t + 1)
    doubt: Array  # the weighted sum of the covariances of x(t), …, x(t + p)


class Factor(NamedTuple):
    """Given the later nodes, x(t) is N(mean − slope · later, spread)."""

    mean: Array
    slope: Array
    spread: Array


@any_size
def eliminate(size: Size, band: Band, start: int, stop: int, rest: Array, carried: Array, factor: Factor) -> None:
    """`rest` and `carried` are what the eliminated nodes leave on the next p."""
    m, later = len(size), len(rest)
    pivot, inverse, beside, white = np.empty((m, m)), np.empty((m, m)), np.empty((m, later)), np.empty((m, later))
    lost, own = np.empty((later, later)), np.empty(m)
    for t in range(start, stop):
        weight, mean, slope = band.weight[t], factor.mean[t - start], factor.slope[t - start]
        for i in range(m):
            for j in range(m):
                pivot[i, j] = rest[i, j] + weight * band.motion[i, j]
            moved, left, out = band.motion[i, m:], rest[i, m:], beside[i]
            for j in range(later):
                out[j] = weight * moved[j]
            for j in range(later - m):
                out[j] += left[j]
            pivot[i, i] += band.own[t, i]
            beside[i, i] += band.shared[t, i]
            own[i] = carried[i] + band.vector[t, i]
        dense.cholesky(pivot, size)
        dense.invert_factor(inverse, pivot, size)
        multiply(white, inverse, beside, False)
        multiply(slope, inverse.T, white, False)
        multiply(factor.spread[t - start], inverse.T, inverse, False)
        multiply(lost, white.T, white, False)
        dense.apply(mean, factor.spread[t - start], own, size)
        for i in range(later):
            moved, gone, out = band.motion[m + i, m:], lost[i], rest[i]
            for j in range(later):
                out[j] = weight * moved[j] - gone[j]
            carried[i] = 0.0
            if i < later - m:
                left, carried[i] = rest[m + i, m:], carried[m + i]
                for j in range(later - m):
                    out[j] += left[j]
        for i in range(m):
            for j in range(later):
                carried[j] -= slope[i, j] * own[i]


@any_size
def substitute(
    size: Size, band: Band, start: int, stop: int, ahead: Array, joint: Array, factor: Factor, path: Path
) -> None:
    """`ahead` and `joint` are the mean and the covariance of the next p nodes."""
    m, later = len(size), len(ahead)
    across, own = np.empty((m, later)), np.empty((m, m))
    for t in range(stop - 1, start - 1, -1):
        slope, spread, counted = factor.slope[t - start], factor.spread[t - start], band.counted[t]
        multiply(across, slope, joint, False)
        np.dot(across, slope.T, own)
        for i in range(m):
            path.x[t, i] = factor.mean[t - start, i] - dense.dot(slope[i], ahead, ahead)
        for i in range(later if counted else 0):
            total, part = path.doubt[m + i, m:], joint[i]
            for j in range(later):
                total[j] += counted * part[j]
        for i in range(later - 1, m - 1, -1):
            ahead[i], out, part = ahead[i - m], joint[i, m:], joint[i - m]
            for j in range(later - m):
                out[j] = part[j]
            for j in range(m):
                joint[i, j] = -across[j, i - m]
        for i in range(m):
            ahead[i], out, part, total = path.x[t, i], joint[i, m:], across[i], path.doubt[i, m:]
            for j in range(m):
                joint[i, j] = spread[i, j] + 0.5 * (own[i, j] + own[j, i])
                path.doubt[i, j] += counted * joint[i, j]
            for j in range(later - m):
                out[j] = -part[j]
            for j in range(later):
                total[j] -= counted * part[j]
            path.variance[t, i], path.with_next[t, i] = joint[i, i], -part[i]


def solve(band: Band) -> Path:
    (count, m), width = band.own.shape, len(band.motion)
    later, length = width - m, min(count, HELD_NUMBERS // (m * width))
    factor = Factor(np.empty((length, m)), np.empty((length, m, later)), np.empty((length, m, m)))
    path = Path(np.empty((count, m)), np.empty((count, m)), np.empty((count, m)), np.zeros((width, width)))
    rest, carried, pieces, work = np.zeros((later, later)), np.zeros(later), [], length * (40 + 3 * width**2)
    for stop in reversed(range(count, 0, -length)):  # the last piece is factored only once, so it is a full one
        pieces.append((max(0, stop - length), stop, rest.copy(), carried.copy()))
        eliminate(m, work, band, *pieces[-1][:2], rest, carried, factor)
    ahead, joint = np.zeros(later), np.zeros((later, later))
    for start, stop, rest, carried in reversed(pieces):
        if stop < count:
            eliminate(m, work, band, start, stop, rest, carried, factor)
        substitute(m, work, band, start, stop, ahead, joint, factor, path)
    path.doubt[m:, :m] = path.doubt[:m, m:].T
    return path
