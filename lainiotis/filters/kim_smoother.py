"""Kim's smoother (1994) for models that switch. It is an approximation, since the exact one has Mᵀ terms.

For each model i at a row and j at the next stop, it makes a Rauch-Tung-Striebel step from j's smoothed belief to i's
filtered one, and weighs the pair by

    p(i, j | all) = p(j | all) p(i | so far) Π_ij / p(j | so far)

That takes the later readings to say nothing of i once j is known.
"""

from collections.abc import Sequence

import numpy as np

from lainiotis.arrays import Array, Indices
from lainiotis.filters.mixing import Members, Switches, centre, spread, weights_into
from lainiotis.filters.nonlinear import NONLINEAR, link_to_state
from lainiotis.filters.nonlinear_bank import fault_in, prepared
from lainiotis.filters.nonlinear_smoother import through
from lainiotis.filters.nonlinear_step import EXTENDED, move_belief
from lainiotis.filters.smoother import horizons
from lainiotis.filters.whitened import FINE, Work
from lainiotis.linalg.angles import wrapped
from lainiotis.linalg.covariance import upper_roots
from lainiotis.linalg.dense import copy, copy_vector, load, set_diagonal
from lainiotis.native.compiler import OverLists, Size
from lainiotis.statespace import Rows
from lainiotis.statespace.bank import Bank
from lainiotis.statespace.nonlinear import Moves


@OverLists
def kim(
    size: Size,
    method: int,
    all_moves: Sequence[Moves],
    switches: Switches,
    following: Indices,
    horizon: Indices,
    filtered: Members,
    factors: Array,
    work: Work,
    scratch: Members,
    out: Members,
) -> tuple[int, int, int, int]:
    """Row t moves to the row following[t], and uses those up to horizon[t]. Returns any fault."""
    n, (rows, models), angles = len(size), filtered.logs.shape, all_moves[0].angles
    x, zero, order = np.empty(n), np.zeros((n, n)), np.ones((2, n), np.int64)
    S, link, N, spare, more = np.empty((n, n)), np.empty((n, n)), np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
    pairs, means, covariances = np.empty((models, models)), np.zeros((models, n)), np.zeros((models, n, n))
    p, weights, away, reached = np.empty(models), np.empty(models), np.empty((models, n)), rows
    order[0] = np.arange(n)
    for target in range(rows - 1, -1, -1):
        reached = horizon[target] + 1 if target < rows - 1 and horizon[target] != horizon[target + 1] else reached
        for t in range(reached - 1, target - 1, -1):
            later = following[t]
            for j in range(models):
                p[j] = np.exp(filtered.logs[t, j])
            for j in range(models if later <= horizon[target] else 0):
                is_possible = (
                    weights_into(weights, j, filtered.logs[t], p, switches.chances, switches.entry[t]) > -np.inf
                )
                for i in range(models):
                    pairs[i, j] = weights[i] * np.exp(scratch.logs[later, j]) if is_possible else 0.0
            for i in range(models):
                total = pairs[i].sum() if later <= horizon[target] else 0.0
                scratch.logs[t, i] = np.log(total) if later <= horizon[target] else filtered.logs[t, i]
                copy_vector(scratch.x[t, i], filtered.x[t, i], size)
                copy(scratch.P[t, i], filtered.P[t, i], size)
                for j in range(models if total > 0.0 else 0):
                    weights[j], moves = pairs[i, j] / total, all_moves[j]
                    copy_vector(means[j], filtered.x[t, i], size)
                    if weights[j] == 0.0:
                        continue
                    copy_vector(x, filtered.x[t, i], size)
                    load(S, factors[t], i, size)
                    set_diagonal(link, 1.0, size)
                    set_diagonal(N, 0.0, size)
                    fault, which = move_belief(
                        method, moves, t, moves.gaps[t], x, S, link, N, t >= 0, t < 0, order, work
                    )
                    if fault:
                        return fault, later, j, which
                    link_to_state(link, S)
                    for a in range(n):
                        means[j, a] = scratch.x[later, j, a] - x[a]
                        means[j, a] = wrapped(means[j, a]) if angles[a] else means[j, a]
                    copy(covariances[j], scratch.P[later, j], size)
                    through(means[j], covariances[j], zero[0], link, N, spare, more, size)
                    copy(S, factors[t, i].T, size)
                    through(means[j], covariances[j], filtered.x[t, i], S, zero, spare, more, size)
                if total > 0.0:
                    centre(scratch.x[t, i], away, weights, means, angles, size)
                    spread(scratch.P[t, i], weights, covariances, away, size)
        reached = target
        for j in range(models):
            out.logs[target, j] = scratch.logs[target, j]
            copy_vector(out.x[target, j], scratch.x[target, j], size)
            copy(out.P[target, j], scratch.P[target, j], size)
    return FINE, 0, 0, 0


def smooth_switching(bank: Bank, start: int, rows: Rows, filtered: Members, method: str, lag: int | None) -> Members:
    """`filtered` has the logarithms of probabilities that add up to 1."""
    (count, models, n), steps, code = filtered.x.shape, rows.steps, NONLINEAR.get(method, EXTENDED)
    is_stop = rows.stops(start)
    following = np.r_[np.flatnonzero(is_stop), count][np.cumsum(is_stop)]
    targets = np.where(following < count, steps[np.minimum(following, count - 1)], steps)
    held = None if rows.held is None else np.vstack([rows.held[1:], rows.held[-1:]])
    ahead = Rows.unobserved(targets, n)._replace(held=held)
    switches, horizon = Switches(*bank.chances(targets - steps), is_stop, steps), horizons(steps, lag)
    factors, out = upper_roots(filtered.P.reshape(-1, n, n)).reshape(filtered.P.shape), Members.blank(count, models, n)
    scratch, reach = (
        (out, 1) if lag is None else (Members.blank(count, models, n), 1 + (horizon - np.arange(count)).mean())
    )
    with prepared(bank, [ahead] * models, steps, code, senses=False) as (moves, _, work, cost):
        fault, row, member, which = kim(
            n,
            int(cost * models * reach),
            code,
            moves,
            switches,
            following,
            horizon,
            filtered,
            factors,
            work,
            scratch,
            out,
        )
    if fault:
        raise fault_in(bank, fault, int(steps[row]), member, which)
    return out
