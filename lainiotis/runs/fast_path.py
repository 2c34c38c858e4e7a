"""One row of a constant model in one call of a kernel, for the live filter.

It takes plain numbers only, and changes nothing unless all is well. Any other row, and any fault, is left to the
general way, which knows the errors.
"""

import functools
from typing import Any

import numpy as np

from lainiotis.arrays import Array
from lainiotis.filters.gate import Gate
from lainiotis.linalg.dense import NOISE, apply, dot, inner_product
from lainiotis.linalg.factors import CANCELLED, move_factor, rotate_out
from lainiotis.native.compiler import Size, for_streams, helper
from lainiotis.native.primitives import new_matrix, new_vector
from lainiotis.runs.state import FilterState
from lainiotis.statespace import Belief, Dynamics, StateSpace
from lainiotis.statespace.clock import LAST_STEP
from lainiotis.statespace.jumps import jumps
from lainiotis.statespace.tables import LOG_TWO_PI

# A full R is factored anew for each row, which pays up to this many sensors.
MOST_CORRELATED = 32
FLOAT = np.dtype(float)
PLAIN = frozenset({float, int, np.float64, type(None)})


@helper
def _unmix(H: Array, z: Array, R: Array, views: Array, size: Size) -> bool:
    """Leave [h, z, variance] of independent readings in `views`, by R = L D Lᵀ. False if R is not fit for it."""
    n, m, is_sound = len(size), len(z), True
    L = views[:, n + 2 :]
    for a in range(m):
        for j in range(n):
            views[a, j] = H[a, j]
        views[a, n], variance = z[a], R[a, a]
        for b in range(m):
            L[a, b] = 0.0
        if np.isnan(z[a]):
            continue
        for b in range(a):
            if not np.isnan(z[b]):
                shared = R[a, b]
                is_sound &= abs(shared - R[b, a]) <= NOISE * abs(shared)
                for k in range(b):
                    shared -= L[a, k] * L[b, k] * L[k, k]
                L[a, b] = shared / L[b, b]
                variance -= L[a, b] * shared
                for j in range(n + 1):
                    views[a, j] -= L[a, b] * views[b, j]
        views[a, n + 1] = L[a, a] = variance
        is_sound &= 0.0 < CANCELLED * R[a, a] < variance
    return bool(is_sound)


@for_streams
def _one_row(size: Size, moves: Array, gap: int, H: Array, noise: Array, z: Array, kept: Array, out: Array) -> float:
    """Returns the row's log-likelihood. If that is not finite, the belief and the inputs are left as they were.

    moves: for 1 to 7 steps, then 8, 16 … 56, and so on, G above F, b and Bᵀ.
    noise: R, or its diagonal as one row. out: x above P.
    kept: x, S, the offsets, the inputs in force, the new ones, and the largest misfit that needs no gate.
    """
    n, m, inputs = len(size), len(z), moves.shape[1] - 2 * len(size) - 1
    x, h, gain = new_vector(size), new_vector(size), new_vector(size)
    S, F, spare = new_matrix(size), new_matrix(size), new_matrix(size)
    work = views = np.empty((m + 3, n + 2 + m * (len(noise) > 1)))  # one allocation, used in turn
    offsets, held = n + n * n, n + n * n + m
    for i in range(n):
        x[i] = kept[i]
        for j in range(n):
            S[i, j] = kept[n + n * i + j]
    for place in range(21):
        digit = (gap >> (3 * place)) & 7
        if digit:
            level = 7 * place + digit - 1
            for i in range(n):
                for j in range(n):
                    F[i, j] = moves[level, n + i, j]
            apply(h, F, x, size)
            for j in range(n):
                x[j] = h[j] + moves[level, 2 * n, j]
                for k in range(inputs):
                    x[j] += moves[level, 2 * n + 1 + k, j] * kept[held + k]
            move_factor(S, F, moves, level, spare, h, work, size)
    for s in range(m):
        z[s] -= kept[offsets + s]
    is_full = len(noise) > 1
    is_sound = not is_full or _unmix(H, z, noise, views, size)
    deviance, misfit = 0.0, 0.0
    for s in range(m):
        if not np.isnan(z[s]):
            reading, variance = (views[s, n], views[s, n + 1]) if is_full else (z[s], noise[0, s])
            for j in range(n):
                h[j] = views[s, j] if is_full else H[s, j]
            error, spread = reading - dot(h, x, size), rotate_out(S, h, np.sqrt(variance), gain, size)
            deviance, misfit = deviance + 2.0 * np.log(spread) + LOG_TWO_PI, misfit + (error / spread) ** 2
            is_sound &= variance > 0.0
            for j in range(n):
                x[j] += gain[j] * error
    inner_product(spare, S, S, size)
    is_sound &= np.isfinite(deviance + misfit) and misfit <= kept[-1]
    for j in range(n):
        is_sound &= np.isfinite(x[j] + spare[j, j])
    for k in range(held + inputs, held + 2 * inputs):
        is_sound &= not np.isinf(kept[k])
    if not is_sound:
        return np.nan
    for k in range(held, held + inputs):
        kept[k] = kept[k] if np.isnan(kept[k + inputs]) else kept[k + inputs]
    for i in range(n):
        kept[i] = out[0, i] = x[i]
        for j in range(n):
            kept[n + n * i + j], out[1 + i, j] = S[i, j], spare[i, j]
    return -0.5 * (deviance + misfit)


class FastPath:
    """It holds the belief and the inputs in force, from `enter` until they are read back."""

    def __init__(self, space: StateSpace, R: Array) -> None:
        sensors, n, inputs = space.sensors, space.n, len(space.inputs)
        self._space, self._n, self._m, self._work = space, n, sensors.count, 4 * (n + 1) ** 2 * (n + sensors.count)
        self._H, self._noise = sensors.H[0].copy(), np.array(R, ndmin=2)
        # No reading is beyond the gate while their squared errors together are within it.
        self._kept = np.concatenate(
            [np.zeros(n + n * n), sensors.d[0], np.zeros(2 * inputs), [(space.gate or np.inf) ** 2]]
        )
        self._held, self._new = slice(-1 - 2 * inputs, -1 - inputs), slice(-1 - inputs, -1) if inputs else None
        self._moves, self._reach, self._shape = _moves(space.dynamics, 1), 2, (n + 1, n)
        self._row_shape, self._own_noise = (self._m,), np.empty((1, self._m))

    @staticmethod
    def suits(space: StateSpace) -> bool:
        sensors, dynamics = space.sensors, space.dynamics
        is_constant = max(*sensors.lengths, len(dynamics.F), len(dynamics.b)) == 1
        is_plain = not sensors.correlated or (sensors.count <= MOST_CORRELATED and not space.gate)
        return (
            is_constant and is_plain and sensors.count > 0 and not (sensors.has_exact or space.nonlinear or space.noise)
        )

    def enter(self, state: FilterState) -> bool:
        """False if this state needs the general way."""
        if state.belief.is_diffuse or (state.gate and state.gate.streaks.any()):
            return False
        self._kept[: self._n * (self._n + 1)] = np.concatenate([state.belief.x, state.belief.S.ravel()])
        self._kept[self._held] = state.inputs
        return True

    def state_at(self, step: int) -> FilterState:
        n, kept = self._n, self._kept.copy()
        belief = Belief(step, kept[:n], kept[n : n + n * n].reshape(n, n), np.zeros((n, n)))
        return FilterState(belief, Gate.knowing(belief, self._m) if self._space.gate else None, kept[self._held])

    def take(self, row: Any, gap: int, variance: Any, u: Any, H: Any, R: Any) -> tuple[float, Array] | None:
        """The row's log-likelihood, and x above P."""
        if type(row) is np.ndarray and row.dtype is FLOAT and row.shape == self._row_shape:
            z = row.copy()
        elif not _fill(z := np.empty(self._m), row):
            return None
        if (self._new or u is not None) and not (self._new and _fill(self._kept[self._new], u)):
            return None
        noise = self._noise if variance is None and R is None else self._noise_of_row(variance, R)
        if noise is None or (H is not None and not _fill(own_H := np.empty(self._H.shape), H)):
            return None
        if gap >= self._reach:
            places = -(-gap.bit_length() // 3)
            self._moves, self._reach = _moves(self._space.dynamics, 7 * places), 8**places
        out = np.empty(self._shape)
        loglik = _one_row(
            self._n, self._work, self._moves, gap, self._H if H is None else own_H, noise, z, self._kept, out
        )
        return (loglik, out) if loglik == loglik else None

    def _noise_of_row(self, variance: Any, R: Any) -> Array | None:
        if variance is not None and (R is not None or len(self._noise) > 1):
            return None
        given, noise = R if variance is None else variance, self._own_noise
        if type(given) is np.ndarray and given.dtype is FLOAT and given.shape == self._row_shape:
            noise[0] = given
        elif isinstance(given, float | int) and given is not True:
            noise.fill(given)
        elif getattr(given, "size", 0) > self._m or not _fill(noise[0], given):
            is_full = variance is None and not self._space.gate and self._m <= MOST_CORRELATED
            return noise if is_full and _fill(noise := np.empty((self._m, self._m)), given) else None
        return noise


@functools.lru_cache(16)
def _moves(dynamics: Dynamics, count: int) -> Array:
    entry = np.arange(count)
    gaps = np.minimum(entry % 7 + 1, LAST_STEP // 8 ** (entry // 7)) * 8 ** (entry // 7)
    made, which = (
        jumps(dynamics.F, dynamics.G, dynamics.b, dynamics.growth, 0 * gaps, gaps) if count > 1 else (dynamics, [0])
    )
    effects = () if dynamics.B is None else dynamics.B.T
    pushes = [dynamics.pushes(gaps, gaps, np.tile(each, (count, 1)))[:, None] for each in effects]
    return np.concatenate([made.G[which], made.F[which], made.b[which, None], *pushes], axis=1)


def _fill(target: Array, value: Any) -> bool:
    """Copy the value in, if it is plain numbers of the right shape, or None for all NaN."""
    kind = type(value)
    if kind is np.ndarray:
        if value.dtype.kind not in "fiu":
            return False
        if value.shape != target.shape:
            if value.shape != (*target.shape, 1):
                return False
            value = value[..., 0]
    elif kind is list or kind is tuple:
        if target.ndim == 2:
            return (
                len(value) == len(target)
                and all(type(each) is list for each in value)
                and all(map(_fill, target, value))
            )
        if len(value) != len(target) or not PLAIN.issuperset(map(type, value)):
            return False
    elif value is not None and (kind not in PLAIN or target.size != 1):
        return False
    try:
        target[...] = value
    except OverflowError:
        return False
    return True
