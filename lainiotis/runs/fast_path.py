"""One row of a constant model in one call of a kernel, for the live filter.

It takes plain numbers only, and changes nothing unless all is well. Any other row, and any fault, is left to the
general way, which knows the errors.
"""

from typing import Any

import numpy as np

from lainiotis.arrays import Array, Indices
from lainiotis.filters.consensus import STREAK
from lainiotis.filters.gate import Gate
from lainiotis.filters.method import LOG_TWO_PI
from lainiotis.linalg.dense import NOISE, apply, copy, copy_vector, dot, inner_product, load
from lainiotis.linalg.factors import CANCELLED, move_factor, rotate_out
from lainiotis.linalg.triangular import workspace
from lainiotis.native.compiler import Kernel, Size, helper
from lainiotis.native.primitives import new_matrix, new_vector
from lainiotis.runs.state import FilterState
from lainiotis.statespace import Belief, StateSpace
from lainiotis.statespace.dynamics import motion_through

# A full R is factored anew for each row, which pays up to this many sensors.
MOST_CORRELATED = 32
PLAIN = frozenset({float, int, np.float64, type(None)})


@helper
def _unmix(views: Array, noise: Array, present: Indices, count: int, n: int) -> bool:
    """Leave [h, z, variance] of independent readings in `views`, by R = L D Lᵀ. False if R is not fit for it."""
    is_full, is_sound = noise.shape[0] > 1, True
    L = np.empty((count * is_full, count))
    for a in range(count):
        s = present[a]
        variance = whole = noise[s if is_full else 0, s]
        for b in range(a if is_full else 0):
            shared = noise[s, present[b]]
            is_sound &= abs(shared - noise[present[b], s]) <= NOISE * abs(shared)
            for k in range(b):
                shared -= L[a, k] * L[b, k] * views[k, n + 1]
            L[a, b] = shared / views[b, n + 1]
            variance -= L[a, b] * shared
            for j in range(n + 1):
                views[a, j] -= L[a, b] * views[b, j]
        views[a, n + 1] = variance
        is_sound &= 0.0 < CANCELLED * whole < variance
    return bool(is_sound)


@Kernel
def _one_row(size: Size, moves: Array, gap: int, H: Array, noise: Array, row: Array, state: Array, out: Array) -> float:
    """Returns the row's log-likelihood. If that is not finite, the state is left as it was.

    moves: for 1, 2, 4, … steps, F above G, b and Bᵀ. noise: R, or its diagonal as one row.
    row: the readings, their offsets, the new inputs, those in force, and the largest misfit that needs no gate.
    state, out: x above S, and x above P.
    """
    n, m, inputs = len(size), len(H), moves.shape[1] - 2 * len(size) - 1
    x, h, gain = new_vector(size), new_vector(size), new_vector(size)
    S, F, spare, work = new_matrix(size), new_matrix(size), new_matrix(size), workspace(n)
    copy_vector(x, state[0], size)
    copy(S, state[1:], size)
    for level in range(len(moves)):
        if gap >> level & 1:
            load(F, moves, level, size)
            apply(h, F, x, size)
            for j in range(n):
                x[j] = h[j] + moves[level, 2 * n, j]
                for k in range(inputs):
                    x[j] += moves[level, 2 * n + 1 + k, j] * row[2 * m + inputs + k]
            move_factor(S, F, moves[:, n:], level, spare, h, work, size)
    views, present, count = np.empty((m, n + 2)), np.empty(m, np.int64), 0
    for s in range(m):
        if not np.isnan(row[s]):
            for j in range(n):
                views[count, j] = H[s, j]
            views[count, n], present[count], count = row[s] - row[m + s], s, count + 1
    if not _unmix(views, noise, present, count, n):
        return np.nan
    deviance, misfit = 0.0, 0.0
    for a in range(count):
        copy_vector(h, views[a], size)
        error, spread = views[a, n] - dot(h, x, size), rotate_out(S, h, np.sqrt(views[a, n + 1]), gain, size)
        deviance, misfit = deviance + 2.0 * np.log(spread) + LOG_TWO_PI, misfit + (error / spread) ** 2
        for j in range(n):
            x[j] += gain[j] * error
    inner_product(spare, S, S, size)
    is_sound = np.isfinite(deviance + misfit) and misfit <= row[-1]
    for j in range(n):
        is_sound &= np.isfinite(x[j] + spare[j, j])
    for k in range(inputs):
        is_sound &= not np.isinf(row[2 * m + k])
    if not is_sound:
        return np.nan
    for k in range(inputs):
        row[2 * m + inputs + k] = row[2 * m + (inputs if np.isnan(row[2 * m + k]) else 0) + k]
    for j in range(n):
        state[0, j] = out[0, j] = x[j]
    copy(state[1:], S, size)
    copy(out[1:], spare, size)
    return -0.5 * (deviance + misfit)


class FastPath:
    """It holds the belief and the inputs in force, from `enter` until they are read back."""

    def __init__(self, space: StateSpace, R: Array) -> None:
        sensors, n, inputs = space.sensors, space.n, len(space.inputs)
        self._space, self._n, self._m, self._work = space, n, sensors.count, 4 * (n + 1) ** 2 * (n + sensors.count)
        self._H, self._noise = sensors.H[0].copy(), np.array(R, ndmin=2)
        # No reading is beyond the gate while their squared errors together are within it.
        self._row = np.concatenate([sensors.d[0], sensors.d[0], np.zeros(2 * inputs), [(space.gate or np.inf) ** 2]])
        self._moves, self._reach = self._moves_up_to(1), 2
        self._state = np.empty((n + 1, n))

    @staticmethod
    def suits(space: StateSpace) -> bool:
        sensors, dynamics = space.sensors, space.dynamics
        is_constant = max(*sensors.lengths, len(dynamics.F), len(dynamics.b)) == 1
        is_plain = not sensors.correlated or (sensors.count <= MOST_CORRELATED and not space.gate)
        return is_constant and is_plain and sensors.count > 0 and not sensors.has_exact

    def enter(self, state: FilterState) -> bool:
        """False if this state needs the general way."""
        if state.belief.is_diffuse or (state.gate and state.gate.history[STREAK].any()):
            return False
        self._state[0], self._state[1:], self._row[-1 - len(state.inputs) : -1] = *state.belief[1:3], state.inputs
        return True

    def state_at(self, step: int) -> FilterState:
        belief = Belief(step, self._state[0].copy(), self._state[1:].copy(), np.zeros((self._n, self._n)))
        gate = Gate.knowing(belief, self._m) if self._space.gate else None
        return FilterState(belief, gate, self._row[-1 - len(self._space.inputs) : -1].copy())

    def take(self, z: Any, gap: int, variance: Any, u: Any, H: Any, R: Any) -> tuple[float, Array] | None:
        """The row's log-likelihood, and x above P."""
        m, noise, space = self._m, self._noise, self._space
        if not _fill(self._row[:m], z):
            return None
        if space.inputs:
            if not _fill(self._row[2 * m : 2 * m + len(space.inputs)], u):
                return None
        elif u is not None:
            return None
        if variance is not None or R is not None:
            if (R is None and space.sensors.correlated) or (R is not None and variance is not None):
                return None
            given = variance if R is None else R
            is_full = (
                R is not None and np.ndim(R) == 2
                if type(R) is np.ndarray
                else isinstance(R, list) and isinstance(R[:1] and R[0], list)
            )
            if is_full and (space.gate or m > MOST_CORRELATED):
                return None
            noise = np.empty((m if is_full else 1, m))
            if isinstance(given, float):
                noise.fill(given)
            elif not _fill(noise if is_full else noise[0], given):
                return None
        if H is not None and not _fill(own_H := np.empty((m, self._n)), H):
            return None
        if gap >= self._reach:
            self._moves, self._reach = self._moves_up_to(gap), 1 << gap.bit_length()
        out = np.empty(self._state.shape)
        loglik = _one_row(
            self._n, self._work, self._moves, gap, self._H if H is None else own_H, noise, self._row, self._state, out
        )
        return (loglik, out) if loglik == loglik else None

    def _moves_up_to(self, gap: int) -> Array:
        dynamics, gaps = self._space.dynamics, 2 ** np.arange(gap.bit_length())
        motion = motion_through(dynamics, 0, np.cumsum(gaps))
        effects = () if dynamics.B is None else dynamics.B.T
        pushes = [dynamics.pushes(gaps, gaps, np.tile(each, (len(gaps), 1)))[:, None] for each in effects]
        return np.concatenate(
            [motion.F[motion.entry], motion.G[motion.entry], motion.b[motion.b_entry, None], *pushes], axis=1
        )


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
