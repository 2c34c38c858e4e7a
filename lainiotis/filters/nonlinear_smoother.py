"""The Rauch-Tung-Striebel smoother of the nonlinear filters, with each method's own cross-covariance.

It goes back through the links that the filter left, in the coordinates ξ, so it inverts nothing. The iterated
smoother repeats that with f and h expanded along the smoothed path, which is Gauss-Newton on the whole path.
"""

from collections.abc import Callable

import numpy as np

from lainiotis.arrays import EPSILON, Array, Indices, Mask, diagonals
from lainiotis.errors import NumericalError
from lainiotis.filters.gate import Gate
from lainiotis.filters.method import Trajectory
from lainiotis.filters.nonlinear import Links, Passed, pass_over
from lainiotis.filters.smoother import NOISY, horizons, no_hindsight
from lainiotis.linalg.angles import wrap, wrapped
from lainiotis.linalg.dense import add_symmetric, apply, copy, copy_vector, outer_product, product, set_diagonal, store
from lainiotis.linalg.triangular import insert, workspace
from lainiotis.native.compiler import Size, any_size, helper
from lainiotis.statespace import Belief, Rows, StateSpace
from lainiotis.statespace.nonlinear import Moves

MOST_PASSES = 40
# The path has settled when a whole step would move no state by more than this many standard deviations.
STILL = 1e-5


def nothing_later(n: int) -> Array:
    """The mean of a stop's ξ, above its covariance, above its slope on the ξ of the last stop of all."""
    return np.vstack([np.zeros(n), np.eye(n), np.eye(n)])


def as_links(hindsight: Array, belief: Belief) -> Array:
    """The linear smoother's equations U x = u, as what they say about this belief's ξ."""
    U, u = hindsight[NOISY, :, :-1], hindsight[NOISY, :, -1]
    views, sizes, directions = np.linalg.svd(U @ belief.S.T)
    mean = directions.T @ (sizes / (1 + sizes**2) * (views.T @ (u - U @ belief.x)))
    return np.vstack([mean, directions.T / (1 + sizes**2) @ directions, np.eye(len(u))])


def as_equations(later: Array, belief: Belief) -> Array:
    """The other way. Where ξ's variance has fallen from 1 to v, that is a reading of variance v / (1 − v)."""
    n, hindsight = len(belief.x), no_hindsight(len(belief.x))
    variances, directions = np.linalg.eigh(later[1 : n + 1])
    variances = np.clip(variances, EPSILON**2, 1 - EPSILON)
    weights, scales = np.sqrt(1 / variances - 1), np.sqrt(belief.variances) + (belief.variances == 0)
    U = weights[:, None] * directions.T @ np.linalg.pinv((belief.S / scales).T, rcond=1e-13) / scales
    row, work = np.empty(n + 1), workspace(n + 1)
    for equation in np.column_stack([U, U @ belief.x + directions.T @ later[0] / (variances * weights)]):
        row[:] = equation
        insert(hindsight[NOISY], row, work, n, n + 1)
    return hindsight


@helper
def through(mean: Array, V: Array, c: Array, J: Array, N: Array, spare: Array, more: Array, size: Size) -> None:
    """mean ← c + J mean, and V ← J V Jᵀ + N."""
    apply(more[0], J, mean, size)
    for i in range(len(size)):
        mean[i] = c[i] + more[0, i]
    product(spare, J, V, size)
    outer_product(more, spare, J, size)
    add_symmetric(V, more, 1.0, N, size)


@any_size
def _back(
    size: Size,
    links: Links,
    is_stop: Mask,
    angles: Mask,
    horizon: Indices,
    later: Array,
    filtered: Trajectory,
    out: Trajectory,
) -> None:
    """`later` comes in for the last stop, and leaves for the one before the rows. Row t uses those to horizon[t]."""
    n, rows = len(size), len(is_stop)
    x, mean, V, slope = np.empty(n), later[0], later[1 : n + 1], later[n + 1 :]
    zero, P, St, spare, more = np.zeros((n, n)), np.empty((n, n)), np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
    reached, following = rows - 1, -1  # `mean` and V are for the last stop up to `reached`
    for t in range(rows - 1, -2, -1):
        if 0 <= t < rows - 1 and horizon[t] != horizon[t + 1]:
            reached, mean[:] = horizon[t], 0.0
            set_diagonal(V, 1.0, size)
        anchor = t if t < 0 or is_stop[t] else following if following <= horizon[t] else -1
        while reached > anchor and (anchor >= 0 or t < 0):
            if is_stop[reached]:
                through(mean, V, links.c[reached], links.J[reached], links.N[reached], spare, more, size)
                product(spare, links.J[reached], slope, size)
                copy(slope, spare, size)
            reached -= 1
        if t < 0:
            break
        if anchor < 0:
            x[:] = 0.0
            set_diagonal(P, 1.0, size)
        else:
            copy_vector(x, mean, size)
            copy(P, V, size)
        for row in (anchor, t):
            if row < 0:
                continue
            if not is_stop[row] and anchor >= 0:
                for j in range(n):
                    x[j] = wrapped(x[j] - links.c[t, j]) if angles[j] else x[j] - links.c[t, j]
                through(x, P, zero[0], links.J[t], links.N[t], spare, more, size)
            copy(St, filtered.P[row].T, size)
            through(x, P, filtered.x[row], St, zero, spare, more, size)
            if anchor == t:
                following = t
                break
        for j in range(n):
            out.x[t, j] = wrapped(x[j]) if angles[j] else x[j]
        store(out.P, t, P, size)


def smooth_over(
    space: StateSpace,
    belief: Belief,
    gate: Gate | None,
    rows: Rows,
    method: str,
    trajectory: Trajectory,
    lag: int | None,
    later: Array,
) -> Passed:
    """Fill `trajectory`. `later` is about the last stop, and is changed to be about `belief`."""
    count, n, last = len(rows.steps), space.n, later.copy()
    filtered, horizon = Trajectory.blank(count, n), horizons(rows.steps, lag)

    def smoothed(method: str, path: Array | None = None) -> tuple[Passed, Array]:
        done = pass_over(space, belief, gate, rows, method, filtered, ["links"], path)
        later[:], reach = last, 1 + int((horizon - np.arange(count)).mean()) if count and lag is not None else 2
        _back(
            n,
            6 * reach * count * n**3,
            done.out.links,
            done.moves.is_stop,
            done.moves.angles,
            horizon,
            later,
            filtered,
            trajectory,
        )
        return done, np.vstack([belief.x + later[0] @ belief.S, trajectory.x])

    first, path = smoothed(method)
    if method == "iterated" and lag is None and count:
        _settle(lambda at: smoothed("extended", at)[1], path, trajectory, first.moves)
        for row in np.flatnonzero(first.moves.is_stop)[-1:]:  # a forecast goes on from the path's end
            end = Belief.of_covariance(first.belief.step, trajectory.x[row].copy(), trajectory.P[row])
            return first._replace(belief=end)
    return first


def _settle(smoothed_along: Callable[[Array], Array], path: Array, trajectory: Trajectory, moves: Moves) -> None:
    """A step counts if the next one is shorter, and is halved if not. With a singular Q a path has no cost."""
    best, shortest, share = Trajectory(trajectory.x.copy(), trajectory.P.copy()), np.inf, 1.0
    step, std = np.zeros(path.shape), np.sqrt(np.maximum(diagonals(best.P), 0))[moves.is_stop]
    for _ in range(MOST_PASSES):
        trial = path + share * step
        try:
            following = wrap(smoothed_along(trial) - trial, moves.angles)
            sizes = np.divide(following[1:][moves.is_stop], std, out=np.zeros(std.shape), where=std > 0)
        except NumericalError:
            following, sizes = step, np.full(1, np.inf)
        if np.linalg.norm(sizes) < shortest:
            path, step, shortest, share = trial, following, float(np.linalg.norm(sizes)), min(1.0, 2 * share)
            best.x[:], best.P[:] = trajectory
            if np.abs(sizes).max(initial=0) < STILL:
                break
        elif (share := share / 2) < 1e-2 or shortest == np.inf:
            break
    trajectory.x[:], trajectory.P[:] = (
        best.x if shortest < 1 or shortest == np.inf else wrap(path[1:], moves.angles),
        best.P,
    )
