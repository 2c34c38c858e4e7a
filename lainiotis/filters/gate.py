"""The gate for a linear model: a pass of its own, which says what to drop and where the state has jumped."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, Mask
from lainiotis.filters.consensus import bear_witness, judge, let_go
from lainiotis.filters.covariance_form import move_mean
from lainiotis.linalg.dense import copy_vector, load
from lainiotis.linalg.factors import CANCELLED, is_diffuse, move_diffuse, move_factor, observe
from lainiotis.linalg.triangular import insert, workspace
from lainiotis.native.compiler import Kernel, Size
from lainiotis.statespace import Belief, Motion, Readings, Rows, StateSpace
from lainiotis.statespace.readings import marginal_readings
from lainiotis.statespace.rows import Override


@Kernel
def gate_rows(
    size: Size,
    motion: Motion,
    readings: Readings,
    gate: float,
    x: Array,
    S: Array,
    D: Array,
    streaks: Array,
    witness: Array,
    dropped: Mask,
    first: int,
    jump: Array,
) -> int:
    """Fill `dropped`, (T, m), while filtering the rest. Exact sensors are never dropped.

    It goes from the row `first` to the next at which the state has jumped, and returns that, or else T.
    """
    n, (rows, m) = len(size), readings.z.shape
    F, spare, h, gain = np.empty((n, n)), np.empty((n, n)), np.empty(n), np.empty(n)
    row, T, work, start = np.empty(n + 1), np.empty((n, n + 1)), workspace(n + 1), np.empty(n)
    alone, present, kept = np.empty((m, n + 1)), np.empty(m, np.bool_), np.empty(m, np.bool_)
    overruling, diffuse = np.empty(m, np.bool_), is_diffuse(D, size)
    for t in range(first, rows):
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
                if diffuse and abs(unseen) > CANCELLED * terms:
                    views[s, n + i] = unseen
        has_jumped = judge(views, alone, present, kept, overruling, streaks, witness, gate)
        bear_witness(witness, alone, kept, not has_jumped and bool(streaks.any()))
        if has_jumped:
            let_go(S, F, alone, kept, overruling, gate, 100.0, jump)
            for i in range(n):
                copy_vector(h, jump[i], size)
                insert(S, h, work, n, n)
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
        if has_jumped:
            return t
    return len(dropped)


class Gate(NamedTuple):
    belief: Belief  # its own, which takes no account of correlated noise
    streaks: Array  # (m,), as `consensus.judge` keeps these two
    witness: Array  # (n, n)
    echoes: Array  # (2,), for `nonlinear_gate.py`

    @staticmethod
    def knowing(belief: Belief, m: int) -> "Gate":
        return Gate(belief, np.zeros(m), np.zeros(belief.S.shape), np.zeros(2))

    def judge(self, space: StateSpace, rows: Rows, width: float) -> tuple["Gate", Rows, Mask]:
        """The gate after these rows, the rows with its verdicts, and where it dropped readings."""
        x, S, D = (part.copy() for part in self.belief[1:])
        streaks, witness, dropped, n = self.streaks.copy(), self.witness.copy(), np.zeros(rows.z.shape, bool), len(x)
        if not len(rows.steps):
            return self, rows, dropped
        motion, readings = space.dynamics.move(self.belief, rows), marginal_readings(space.sensors, rows)
        jumps, row, work = dict[int, Array](), -1, 4 * (rows.z.size + len(rows.z)) * (n + 2) ** 2
        while row < len(dropped) - 1:
            jump = np.empty((n, n))
            row, work = (
                gate_rows(n, work, motion, readings, width, x, S, D, streaks, witness, dropped, row + 1, jump),
                0,
            )
            if row < len(dropped):
                jumps[int(rows.steps[row])] = jump
        kept = rows._replace(z=np.where(dropped, np.nan, rows.z))
        if jumps:
            noise = Override("jump", np.array(list(jumps)), np.array(list(jumps.values())))
            kept = kept._replace(overrides=(*rows.overrides, noise))
        return Gate(Belief(int(rows.steps[-1]), x, S, D), streaks, witness, self.echoes), kept, dropped
