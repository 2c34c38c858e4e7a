"""The iterated Kalman filter: Gauss-Newton on each step's posterior. It moves as the extended filter does.

The prior stays, and the point at which h is expanded moves to the least of |ξ|² + Σ error² / variance.
A step that does not lower that is halved.
"""

from lainiotis.arrays import Array
from lainiotis.filters.extended import tangents
from lainiotis.filters.method import Method, Needs
from lainiotis.filters.whitened import Work, decorrelate, solve
from lainiotis.native.compiler import helper, routine
from lainiotis.statespace.nonlinear import Sensing

MOST_ROUNDS = 50
# It stops when a whole step would lower the cost by less than this, which is 10⁻⁵ standard deviations.
SETTLED = 1e-10


@helper
def _cost(equations: Array, count: int, xi: Array, n: int, is_of_step: bool) -> float:
    """Of the point ξ, or else the gain of the step ξ. An exact sensor counts as a very sharp one."""
    cost = 0.0
    for i in range(n):
        cost += xi[i] * xi[i]
    w = equations.shape[1] - 2
    for a in range(count):
        error, reach = 0.0 if is_of_step else equations[a, w], 0.0
        for i in range(n):
            error, reach = error - equations[a, i] * xi[i], reach + equations[a, i] ** 2
        variance = equations[a, w + 1] or 1e-10 * reach
        cost += error * error / variance if variance else 0.0
    return cost


@routine
def iterate(rounds: int, sensing: Sensing, t: int, count: int, x: Array, S: Array, work: Work) -> tuple[float, int]:
    """From the equations at the prediction. Sets μ and C, and returns what `solve` does."""
    n, rows = len(x), count + (len(x) if len(sensing.reduced.entry) else 0)
    best, step, trial, shared = work.spare[3], work.spare[4], work.spare[5], sensing.shared[sensing.shared_entry[t]]
    for i in range(n):
        best[i] = 0.0
    lowest, deviance, unmet = _cost(work.equations, rows, best, n, False), 0.0, -1
    for _ in range(rounds):
        deviance, unmet = solve(work.equations, rows, work.C, work.mu, work.spare)
        for i in range(n):
            step[i] = work.mu[i] - best[i]
        promise, share = _cost(work.equations, rows, step, n, True), 1.0
        if promise <= SETTLED:
            return deviance, unmet
        while share * share * promise > SETTLED and share > 1e-9:
            for j in range(n):
                trial[j], work.away[j] = best[j] + share * step[j], 0.0
                for i in range(j + 1):
                    work.away[j] -= S[i, j] * trial[i]
                work.point[j] = x[j] - work.away[j]
            if tangents(sensing, t, count, S, work) < 0:
                decorrelate(sensing.first, shared, work.present, count, work.equations, work.mixing)
                cost = _cost(work.equations, rows, trial, n, False)
                if cost <= lowest - 0.1 * share * promise:
                    lowest = cost
                    break
            share *= 0.5
        else:
            break
        for i in range(n):
            best[i] = trial[i]
    for i in range(n):
        work.mu[i] = best[i]
    return deviance, unmet


METHOD = Method("iterated", None, (None, None), Needs.START)
