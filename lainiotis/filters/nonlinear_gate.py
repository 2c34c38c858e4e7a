"""The gate within a nonlinear filter. It judges the sensors' tangents by the rules of `consensus.py`.

It has one more rule, for ranges. An echo can only lengthen a range, and among echoes the readings that agree best are
often the wrong ones. So while many ranges lie just beyond the gate, the gate is narrower on the long side and wider
on the short one.
"""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, Mask
from lainiotis.filters.consensus import bear_witness, fit_views, judge, let_go
from lainiotis.filters.whitened import Work
from lainiotis.native.compiler import helper, routine

# Echoes are taken to be about when this share of the latest ranges is between one and three gates out.
ECHOING, MEMORY = 0.05, 1500.0
LONG_SIDE, SHORT_SIDE = 0.6, 3.0


class Gating(NamedTuple):
    width: float  # 0 for no gate
    ranges: Mask
    streaks: Array
    witness: Array
    echoes: Array  # of the latest ranges, how many were just beyond the gate, and how many there were


@routine
def _hears_echoes(gating: Gating, is_range: Mask, score: Array) -> bool:
    echoes = gating.echoes
    for a in range(len(score)):
        if is_range[a]:
            echoes[0] = echoes[0] * (1.0 - 1.0 / MEMORY) + (gating.width < abs(score[a]) < SHORT_SIDE * gating.width)
            echoes[1] = echoes[1] * (1.0 - 1.0 / MEMORY) + 1.0
    return bool(echoes[0] > max(2.5, ECHOING * echoes[1] + 2.0 * np.sqrt(ECHOING * echoes[1])))


@helper
def _drop_echoes(
    views: Array, kept: Mask, is_range: Mask, gate: float, T: Array, score: Array, leverage: Array
) -> None:
    while True:
        fit_views(views, kept, len(T), T, score, leverage)
        worst, highest = -1, gate
        for a in range(len(views)):
            score[a] = max(score[a] / LONG_SIDE, -score[a] / SHORT_SIDE) if is_range[a] else abs(score[a])
            if kept[a] and score[a] > highest:
                worst, highest = a, score[a]
        if worst < 0:
            return
        for a in range(len(views)):  # as in the consensus, those that barely move the fit go together
            kept[a] &= a != worst and not (
                leverage[a] < 0.01 and len(views) > 50 and score[a] > max(gate, 0.5 * highest)
            )


@helper
def gate_readings(gating: Gating, count: int, S: Array, angles: Mask, work: Work, dropped: Mask) -> tuple[int, bool]:
    """Judge the tangents, and leave the kept sensors in `work.present`. After a jump, its noise is on the stack."""
    n, w, equations = len(S), len(work.mu), work.equations
    views, alone, streaks = np.empty((count, n + 1)), np.empty((count, n + 1)), np.empty(count)
    judged, overruling, is_range = np.empty(count, np.bool_), np.empty(count, np.bool_), np.empty(count, np.bool_)
    for a in range(count):
        judged[a], streaks[a] = equations[a, w + 1] > 0.0, gating.streaks[work.present[a]]
        weight = 1.0 / np.sqrt(equations[a, w + 1]) if judged[a] else 1.0
        for j in range(n):
            views[a, j], alone[a, j] = equations[a, j] * weight, work.H[a, j] * weight
        views[a, n] = alone[a, n] = equations[a, w] * weight
        is_range[a] = judged[a] and gating.ranges[work.present[a]]
    kept, left, T, score, leverage = judged.copy(), 0, np.empty((n, n + 1)), np.empty(count), np.empty(count)
    is_echoing = False
    if is_range.any():
        fit_views(views, kept, n, T, score, leverage)
        is_echoing = _hears_echoes(gating, is_range, score)
    if is_echoing:
        _drop_echoes(views, kept, is_range, gating.width, T, score, leverage)
    has_jumped = False
    if is_echoing and 4 * kept.sum() >= judged.sum():  # echoes agree with each other too, so a few prove no jump
        streaks[:] = 0.0
    else:
        believed, width = judged.copy(), gating.width * (SHORT_SIDE if is_echoing else 1.0)
        has_jumped = judge(views, alone, judged, believed, overruling, streaks, gating.witness, width)
        kept = believed if has_jumped or not is_echoing else kept
    for a in range(count):
        s = work.present[a]
        gating.streaks[s], dropped[s], work.present[left] = streaks[a], judged[a] and not kept[a], s
        left += not dropped[s]
    bear_witness(gating.witness, alone, kept, not has_jumped and bool(gating.streaks.any()))
    if has_jumped:  # a tangent does not reach far, so the belief is widened no more than it must be
        jump = np.empty((n, n))
        let_go(S, work.J, alone, kept, overruling, gating.width, 3.0, jump)
        for j in range(n):
            size = 0.0
            for i in range(n):
                size += jump[i, j] ** 2
            for i in range(n):
                work.stack[i, j], work.stack[n + i, j] = (
                    S[i, j],
                    jump[i, j] / (max(1.0, np.sqrt(size)) if angles[j] else 1.0),
                )
    return left, has_jumped
