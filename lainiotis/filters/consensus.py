"""Which readings to drop. The prediction and the step's readings are judged by each other.

1. Fit the prediction and the readings together. Drop the reading that is furthest from the fit of all
   the rest, and repeat until none is beyond the gate.
2. If that dropped several, do it again without the prediction. Where more readings agree with each
   other than agreed with the prediction, they win: the state has jumped.
3. A sensor that only the prediction contradicts is believed after `PATIENCE` readings in a row, unless the
   readings that were kept meanwhile would have shown so large an error.
4. When the prediction is overruled, what it said of the things that those sensors see is let go.
"""

import numpy as np

from lainiotis.arrays import Array, Mask
from lainiotis.linalg.dense import NOISE, add_transposed, dot
from lainiotis.linalg.factors import CANCELLED
from lainiotis.linalg.triangular import insert, workspace
from lainiotis.native.compiler import helper

PATIENCE = 3
# A reading with more than this share of its own fit has no other reading to check it.
UNCHECKED = 0.999


@helper
def fit_views(views: Array, kept: Mask, priors: int, T: Array, score: Array, leverage: Array) -> None:
    """Fit the kept rows [g, error] of `views`, with unit priors on the first `priors` unknowns.

    Gives each row its error from the fit of the others, in standard deviations, and its leverage.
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
        score[s], leverage[s] = error / np.sqrt(variance) if variance > NOISE else 0.0, share


@helper
def _consensus(views: Array, kept: Mask, priors: int, gate: float, T: Array, score: Array, leverage: Array) -> int:
    """Narrow `kept` down to the rows that agree, and return how many it lost."""
    m, candidates, lost = len(views), kept.copy(), 0
    while True:
        fit_views(views, kept, priors, T, score, leverage)
        worst, highest = -1, gate
        for s in range(m):
            if kept[s] and abs(score[s]) > highest:
                worst, highest = s, abs(score[s])
        if worst < 0:
            break
        for s in range(m):  # rows that barely move the fit cannot be framing each other, so they go together
            if kept[s] and (s == worst or (leverage[s] < 0.1 and abs(score[s]) > max(gate, 0.5 * highest))):
                kept[s], lost = False, lost + 1
    for s in range(m if lost > 1 else 0):
        if candidates[s] and not kept[s] and abs(score[s]) <= gate and leverage[s] < 1.0:
            kept[s], lost = True, lost - 1
    return lost


@helper
def _doubt(witness: Array, h: Array) -> float:
    """The variance that the witnesses leave hᵀx with."""
    weights, variance = np.zeros(len(witness)), 0.0
    for i in range(len(witness)):
        total, terms = h[i], abs(h[i])
        for k in range(i):
            total, terms = total - witness[k, i] * weights[k], terms + abs(witness[k, i] * weights[k])
        if witness[i, i] != 0.0:
            weights[i] = total / witness[i, i]
        elif abs(total) > CANCELLED * terms:
            return np.inf
        variance += weights[i] * weights[i]
    return variance


@helper
def bear_witness(witness: Array, alone: Array, kept: Mask, is_needed: bool) -> None:
    """It is needed while some sensor is on a streak, and the prediction stands."""
    n = len(witness)
    if not is_needed:
        witness[:] = 0.0
        return
    row, work = np.empty(n), workspace(n)
    for s in range(len(alone)):
        if kept[s]:
            for j in range(n):
                row[j] = alone[s, j]
            insert(witness, row, work, n, n)


@helper
def judge(
    views: Array, alone: Array, present: Mask, kept: Mask, overruling: Mask, streaks: Array, witness: Array, gate: float
) -> bool:
    """Set `kept` and `overruling`, and say whether the prediction is overruled.

    `views` is in the prediction's coordinates, and `alone` in the state's own. `witness` is a triangular factor of
    what has been kept since the sensors' `streaks` of contradictions began.
    """
    m, n = len(views), alone.shape[1] - 1
    T, score, leverage = np.empty((views.shape[1] - 1, views.shape[1])), np.empty(m), np.empty(m)
    T_alone, agreeing, disagreement = np.empty((n, n + 1)), present.copy(), np.empty(m)
    lost = _consensus(views, kept, n, gate, T, score, leverage)
    overruling[:] = False
    if lost > 1:
        _consensus(alone, agreeing, 0, gate, T_alone, disagreement, leverage)
        gained, given_up = 0, 0
        for s in range(m):
            agreeing[s] = agreeing[s] and (kept[s] or leverage[s] < UNCHECKED)
            gained += int(agreeing[s] and not kept[s])
            given_up += int(kept[s] and not agreeing[s])
        for s in range(m if gained > max(1, given_up) else 0):
            overruling[s], kept[s] = agreeing[s] and not kept[s], agreeing[s]
    for s in range(m):
        if kept[s]:
            streaks[s] = 0.0
    is_counted = False
    while (present & ~kept).any():
        fit_views(alone, kept, 0, T_alone, disagreement, leverage)
        believed, nearest = -1, np.inf
        for s in range(m):
            if kept[s] or not present[s]:
                continue
            if leverage[s] < np.inf and abs(disagreement[s]) > gate:
                streaks[s] = 0.0  # other readings contradict it too
            elif streaks[s] and not is_counted and abs(alone[s, n]) > gate * np.sqrt(1.0 + _doubt(witness, alone[s])):
                streaks[s], witness[:] = 0.0, 0.0
            elif not is_counted:
                streaks[s] += 1.0
            if streaks[s] > PATIENCE and abs(score[s]) < nearest:
                believed, nearest = s, abs(score[s])
        if believed < 0:
            break
        kept[believed] = overruling[believed] = is_counted = True
    return bool(overruling.any())


@helper
def let_go(
    S: Array, F: Array, alone: Array, kept: Mask, overruling: Mask, gate: float, margin: float, jump: Array
) -> None:
    """Fill `jump`, a factor of the noise that frees all that the overruling sensors would in time determine.

    So it follows each one's h through F. Other sensors of the row join in where their views are tied to those.
    The prediction is widened until its error is one standard deviation, and then by `margin`.
    """
    n, found, widening = len(S), 0, gate
    basis, followed, h, view = np.zeros((n, n)), np.zeros((n, n)), np.empty(n), np.empty(n)
    for turn in range(2 * len(alone)):
        s, is_first = turn % len(alone), turn < len(alone)
        if not kept[s] or overruling[s] != is_first:
            continue
        for i in range(n):
            h[i] = alone[s, i]
        for depth in range(n - found):
            whole, tied = 0.0, 0.0
            for i in range(n):
                view[i] = dot(S[i], h, h)
                whole += view[i] * view[i]
            for k in range(2 * found):  # twice, to be sure of the small rest
                share = dot(basis[k % found], view, h)
                tied += share * share
                for i in range(n):
                    view[i], h[i] = view[i] - share * basis[k % found, i], h[i] - share * followed[k % found, i]
            if is_first and depth == 0:
                widening = max(widening, abs(alone[s, n]) / np.sqrt(whole)) if whole > 0.0 else widening
            rest = dot(view, view, h)
            if not rest > 1e-16 * whole or (depth == 0 and not is_first and tied < 1e-4 * whole):
                break
            for i in range(n):
                basis[found, i], followed[found, i] = view[i] / np.sqrt(rest), h[i] / np.sqrt(rest)
            for i in range(n):
                h[i] = 0.0
            add_transposed(h, F, followed[found], h)
            found += 1
    for j in range(n):
        is_seen = False  # a state that they never see stays as it is
        for k in range(n):
            is_seen |= followed[k, j] != 0.0
        for k in range(n):
            jump[k, j] = 0.0
            for i in range(n if is_seen else 0):
                jump[k, j] += margin * widening * basis[k, i] * S[i, j]
