"""Which readings to drop. The prediction and the step's readings are judged by each other.

1. Fit the prediction and the readings together. Drop the reading that is furthest from the fit of all
   the rest, and repeat until none is beyond the gate.
2. If that dropped several, do it again without the prediction. Where more readings agree with each
   other than agreed with the prediction, they win: the state has jumped.
3. A sensor that only the prediction contradicts is believed after `PATIENCE` readings in a row.
"""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices, Mask
from lainiotis.filters.covariance_form import move_mean
from lainiotis.linalg.dense import NOISE, load
from lainiotis.linalg.factors import is_diffuse, move_diffuse, move_factor, observe
from lainiotis.linalg.triangular import insert, workspace
from lainiotis.native.compiler import Kernel, Size, helper
from lainiotis.statespace import Belief, Motion, Readings, Rows, StateSpace
from lainiotis.statespace.readings import marginal_readings

PATIENCE = 3
# A reading with more than this share of its own fit has no other reading to check it.
UNCHECKED = 0.999


@helper
def _fit(views: Array, kept: Mask, priors: int, T: Array, score: Array, leverage: Array) -> None:
    """Fit the kept rows [g, error] of `views`, with unit priors on the first `priors` unknowns.

    Gives each row its distance from the fit of the others, in standard deviations, and its leverage.
    The leverage of a dropped row is infinite if the kept ones leave what it sees undetermined.
    """
    width = views.shape[1] - 1
    row, work = np.empty(width + 1), workspace(width + 1)
    T[:] = 0.0
    for i in range(priors):
        T[i, i] = 1.0
    for s in range(len(views)):
        if kept[s]:
            for j in range(width + 1):
                row[j] = views[s, j]
            insert(T, row, work, width, width + 1)
    for s in range(len(views)):
        error, share = views[s, width], 0.0
        for i in range(width):
            total, terms = views[s, i], abs(views[s, i])
            for k in range(i):
                total, terms = total - T[k, i] * row[k], terms + abs(T[k, i] * row[k])
            row[i] = total / T[i, i] if T[i, i] != 0.0 else 0.0
            if T[i, i] == 0.0 and not kept[s] and abs(total) > 1e3 * NOISE * terms:
                share = np.inf
            error, share = error - row[i] * T[i, width], share + row[i] * row[i]
        variance = 1.0 - share if kept[s] else 1.0 + share
        score[s], leverage[s] = abs(error) / np.sqrt(variance) if variance > NOISE else 0.0, share


@helper
def _consensus(views: Array, kept: Mask, priors: int, gate: float, T: Array, score: Array, leverage: Array) -> int:
    """Narrow `kept` down to the rows that agree, and return how many it lost."""
    m, candidates, lost = len(views), kept.copy(), 0
    while True:
        _fit(views, kept, priors, T, score, leverage)
        worst, highest = -1, gate
        for s in range(m):
            if kept[s] and score[s] > highest:
                worst, highest = s, score[s]
        if worst < 0:
            break
        for s in range(m):  # rows that barely move the fit cannot be framing each other, so they go together
            if kept[s] and (s == worst or (leverage[s] < 0.1 and score[s] > max(gate, 0.5 * highest))):
                kept[s], lost = False, lost + 1
    for s in range(m if lost > 1 else 0):
        if candidates[s] and not kept[s] and score[s] <= gate and leverage[s] < 1.0:
            kept[s], lost = True, lost - 1
    return lost


@helper
def _judge(views: Array, alone: Array, present: Mask, kept: Mask, streaks: Indices, gate: float) -> None:
    """Set `kept`. `views` is in the prediction's coordinates, and `alone` in the state's own."""
    m, n = len(views), alone.shape[1] - 1
    T, score, leverage = np.empty((views.shape[1] - 1, views.shape[1])), np.empty(m), np.empty(m)
    T_alone, agreeing, disagreement = np.empty((n, n + 1)), present.copy(), np.empty(m)
    lost = _consensus(views, kept, n, gate, T, score, leverage)
    if lost > 1:
        _consensus(alone, agreeing, 0, gate, T_alone, disagreement, leverage)
        gained, given_up = 0, 0
        for s in range(m):
            agreeing[s] = agreeing[s] and (kept[s] or leverage[s] < UNCHECKED)
            gained += int(agreeing[s] and not kept[s])
            given_up += int(kept[s] and not agreeing[s])
        if gained > max(1, given_up):
            for s in range(m):
                kept[s] = agreeing[s]
    for s in range(m):
        if kept[s]:
            streaks[s] = 0
    while streaks.any() or lost:
        _fit(alone, kept, 0, T_alone, disagreement, leverage)
        believed, nearest = -1, np.inf
        for s in range(m):
            if kept[s]:
                continue
            if leverage[s] < np.inf and disagreement[s] > gate:
                streaks[s] = 0  # other readings contradict it too
            elif present[s]:
                streaks[s] += int(lost > 0)
                if streaks[s] > PATIENCE and score[s] < nearest:
                    believed, nearest = s, score[s]
        if believed < 0:
            break
        kept[believed], lost = True, 0


@Kernel
def gate_rows(
    size: Size,
    motion: Motion,
    readings: Readings,
    gate: float,
    x: Array,
    S: Array,
    D: Array,
    streaks: Indices,
    dropped: Mask,
) -> None:
    """Fill `dropped`, (T, m), while filtering the rest. Exact sensors are never dropped."""
    n, (rows, m) = len(size), readings.z.shape
    F, spare, h, gain = np.empty((n, n)), np.empty((n, n)), np.empty(n), np.empty(n)
    row, T, work, start = np.empty(n + 1), np.empty((n, n + 1)), workspace(n + 1), np.empty(n)
    alone, present, kept = np.empty((m, n + 1)), np.empty(m, np.bool_), np.empty(m, np.bool_)
    diffuse = is_diffuse(D, size)
    for t in range(rows):
        load(F, motion.F, motion.entry[t], size)
        move_mean(x, F, motion, t, h, size)
        move_factor(S, F, motion.G, motion.entry[t], spare, h, work, size)
        if diffuse:
            move_diffuse(D, F, h, size)
        views = np.zeros((m, 2 * n + 1 if diffuse else n + 1))
        for s in range(m):
            variance = readings.variance[readings.variance_entry[t], s]
            weight = 1.0 / np.sqrt(variance) if variance > 0.0 else 1.0
            present[s] = kept[s] = variance > 0.0 and not np.isnan(readings.z[t, s])
            error = readings.z[t, s] * weight
            for j in range(n):
                alone[s, j] = readings.H[readings.entry[t], s, j] * weight
                error -= alone[s, j] * x[j]
            alone[s, n] = views[s, -1] = error
            for i in range(n):
                unseen, terms = 0.0, 0.0
                for j in range(n):
                    views[s, i] += S[i, j] * alone[s, j]
                    unseen, terms = unseen + D[i, j] * alone[s, j], terms + abs(D[i, j] * alone[s, j])
                if diffuse and abs(unseen) > NOISE * terms:
                    views[s, n + i] = unseen
        _judge(views, alone, present, kept, streaks, gate)
        T[:] = 0.0
        for j in range(n):
            start[j] = x[j]
        for s in range(m + n):
            if s < m:
                dropped[t, s] = present[s] and not kept[s]
            for j in range(n + 1):
                row[j] = alone[s, j] if s < m else T[s - m, j]
            if s < m and kept[s]:
                insert(T, row, work, n, n + 1)
            elif s >= m or not (present[s] or np.isnan(row[n])):
                for j in range(n):
                    h[j] = row[j]
                    row[n] -= h[j] * (x[j] - start[j])
                observe(S, D, diffuse, h, 0.0 if s < m else 1.0, gain, spare, work, size)
                for j in range(n):
                    x[j] += gain[j] * row[n]
        diffuse = diffuse and is_diffuse(D, size)


class Gate(NamedTuple):
    belief: Belief  # its own, which takes no account of correlated noise
    streaks: Indices  # (m,), how often in a row each sensor alone has contradicted the prediction

    @staticmethod
    def at_start(space: StateSpace) -> "Gate":
        return Gate(space.prior, np.zeros(space.sensors.count, np.int64))

    def judge(self, space: StateSpace, rows: Rows, width: float) -> tuple["Gate", Rows, Mask]:
        """The gate after these rows, the rows without what it dropped, and where that was."""
        x, S, D = (part.copy() for part in self.belief[1:])
        streaks, dropped = self.streaks.copy(), np.zeros(rows.z.shape, bool)
        if not len(rows.steps):
            return self, rows, dropped
        work = 4 * (rows.z.size + len(rows.z)) * (len(x) + 2) ** 2
        motion = space.dynamics.move(self.belief, rows)
        gate_rows(len(x), work, motion, marginal_readings(space.sensors, rows), width, x, S, D, streaks, dropped)
        kept = rows._replace(z=np.where(dropped, np.nan, rows.z))
        return Gate(Belief(int(rows.steps[-1]), x, S, D), streaks), kept, dropped
