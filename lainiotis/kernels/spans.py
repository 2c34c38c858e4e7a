"""Spans of time in square-root form: many steps as one.

Given the state x₀ at its start, a span ends at N(F x₀ + c, SᵀS), and its readings say U x₀ = u with
unit noise. In the sources' terms P_n = SᵀS, O_n = UᵀU and η = Uᵀu.
"""

import numpy as np

from lainiotis.arrays import Array, Indices
from lainiotis.kernels.compiler import Kernel, Size, helper
from lainiotis.kernels.dense import apply, copy, load, new_matrix, new_vector, product, set_diagonal, store
from lainiotis.kernels.factors import VANISHED, move_factor, observe
from lainiotis.kernels.layout import Motion, Readings
from lainiotis.kernels.steps import move_mean
from lainiotis.kernels.triangular import insert, workspace


@Kernel
def span_of_rows(size: Size, motion: Motion, readings: Readings, F: Array, c: Array, S: Array, Uu: Array) -> float:
    """Merge each row into the span (F, c, S, [U u]). Returns the part of the deviance that is free of x₀."""
    n = len(size)
    h, gain, row, work = new_vector(size), new_vector(size), np.empty(n + 1), workspace(n + 1)
    step, spare = new_matrix(size), new_matrix(size)
    deviance = 0.0
    for t in range(len(motion.entry)):
        load(step, motion.F, motion.entry[t], size)
        move_mean(c, step, motion, t, h, size)
        move_factor(S, step, motion.G, motion.entry[t], spare, h, work, size)
        product(spare, step, F, size)
        for i in range(n):
            for j in range(n):
                F[i, j] = 0.0 if abs(spare[i, j]) < VANISHED else spare[i, j]
        for s in range(readings.z.shape[1]):
            error = readings.z[t, s]
            if np.isnan(error):
                continue
            for j in range(n):
                h[j], row[j] = readings.H[readings.entry[t], s, j], 0.0
                error -= h[j] * c[j]
            for i in range(n):
                for j in range(n):
                    row[j] += h[i] * F[i, j]
            std = np.sqrt(readings.variance[readings.variance_entry[t], s])
            spread, weight = observe(S, spare, False, h, std, gain, spare, work, size)
            for i in range(n):
                c[i] += gain[i] * error
                for j in range(n):
                    F[i, j] -= gain[i] * row[j]
            for j in range(n):
                row[j] *= weight
            row[n] = error * weight
            insert(Uu, row, work, n, n + 1)
            deviance += 2.0 * np.log(spread) + row[n] ** 2
    return deviance


@helper
def _follow(F: Array, G: Array, b: Array, table: Motion, entry: int, spare: Array, work: Array, size: Size) -> None:
    """Merge one entry of `table` onto the end of the span (F, b, G), which has no readings."""
    step, row = table.F[entry], work[3]
    move_factor(G, step, table.G, entry, spare, row, work, size)
    product(spare, step, F, size)
    copy(F, spare, size)
    apply(row, step, b, size)
    for i in range(len(size)):
        b[i] = row[i] + table.b[entry, i]


@Kernel
def jump(size: Size, steps: Motion, powers: Motion, known: int, phases: Indices, gaps: Indices, out: Motion) -> None:
    """Give each entry of `out` the motion over gaps[k] steps from phases[k], in log(gap) merges.

    `steps` holds one period. `powers` is filled with 1, 2, 4, … periods, and comes with `known` of its F's.
    """
    n, period = len(size), len(steps.F)
    F, G, b, spare, work = np.empty((n, n)), np.empty((n, n)), np.empty(n), np.empty((n, n)), np.empty((4, n))
    levels = len(powers.F)
    for k in range(-levels, len(gaps)):
        set_diagonal(F, 1.0, size)
        set_diagonal(G, 0.0, size)
        b[:] = 0.0
        level = k + levels
        phase, left = (phases[k], gaps[k]) if k >= 0 else (0, period << level)
        usable = min(level, levels)
        while left > 0:
            bit = usable - 1 if phase == 0 else -1
            while bit >= 0 and left // period >> bit == 0:
                bit -= 1
            _follow(F, G, b, powers if bit >= 0 else steps, bit if bit >= 0 else phase, spare, work, size)
            phase, left = (0, left - (period << bit)) if bit >= 0 else ((phase + 1) % period, left - 1)
        target, entry = (out, k) if k >= 0 else (powers, level)
        if k >= 0 or level >= known:
            store(target.F, entry, F, size)
        store(target.G, entry, G, size)
        for i in range(n):
            target.b[entry, i] = b[i]
