"""The steady-state filters (SSKF, SSLF): x⁺ = A x + B z with the converged covariance, from the first row on."""

import numpy as np

from lainiotis.arrays import Array, Indices
from lainiotis.errors import NumericalError
from lainiotis.filters.method import Filtered, Method, Needs, Segment, Trajectory
from lainiotis.filters.spans import nominal_span
from lainiotis.native.compiler import Kernel, Size
from lainiotis.statespace import Belief, Rows, StateSpace


def _kalman_gains(F: Array, Q: Array, J: Array, P_before: Array, P: Array) -> tuple[Array, Array]:
    """A = (I − K H) F, and B with B j = K z."""
    return F - P @ J @ F, P


def _lainiotis_gains(F: Array, Q: Array, J: Array, P_before: Array, P: Array) -> tuple[Array, Array]:
    """A = F_n (I + P O_n)⁻¹, and B with B j = (K_n + A P K_m) z."""
    F_n, P_n, O_n = nominal_span(F, Q, J)
    A = np.asarray(np.linalg.solve(np.eye(len(F)) + O_n @ P_before, F_n.T).T, float)
    return A, P_n + A @ P_before @ F_n.T


GAINS = {"steady-kalman": _kalman_gains, "steady-lainiotis": _lainiotis_gains}


def filter_steadily(
    space: StateSpace, rows: Rows, method: str, predicted: Array, filtered: Array, trajectory: Trajectory
) -> tuple[Belief, Filtered]:
    """Given the Riccati equation's solution over one period. Also gives the prediction for the first row."""
    n, period, count = space.n, space.period, len(rows.steps)
    if not count:
        return space.prior, Filtered(space.prior, 0.0, method, np.empty((0, n, n)))
    start = Belief.of_covariance(0, space.x0, np.eye(n))
    segment = Segment.of_rows(space, start, rows, reduced=True)
    motion, seen, phase = segment.motion, segment.contributions, rows.steps % period
    A, b, x = np.zeros((period, n, n)), motion.b[motion.b_entry], trajectory.x
    b[0] += motion.F[motion.entry[0]] @ space.x0  # the first row has a prediction, and no row before it
    sets = [slice(first, None, period) for first in range(min(period, count))]
    factors = [seen.U[seen.entry[alike.start]] for alike in sets]
    with np.errstate(all="ignore"):
        for alike, U in zip(sets, factors, strict=True):
            k, (F, Q) = phase[alike.start], space.dynamics.into(int(rows.steps[alike.start]))
            A[k], B = GAINS[method](F, Q, U.T @ U, filtered[k - 1], filtered[k])
            x[alike] = b[alike] + (seen.u[alike] - b[alike] @ U.T) @ (U @ B.T)
            trajectory.P[alike] = filtered[k]
        linear_recursion(n, count * n * n, A, phase, x)
        earlier, deviance = np.vstack([np.zeros(n), x[:-1]]), 0.0
        for alike, U in zip(sets, factors, strict=True):
            F, _ = space.dynamics.into(int(rows.steps[alike.start]))
            C = np.linalg.cholesky(np.eye(n) + U @ predicted[phase[alike.start]] @ U.T)
            errors = (seen.u[alike] - (earlier[alike] @ F.T + b[alike]) @ U.T) @ np.linalg.inv(C).T
            deviance += np.sum(errors**2) + 2 * len(errors) * np.log(C.diagonal()).sum()
    if not np.isfinite(x[-1]).all():
        raise NumericalError("the estimate overflows")
    first, last = (
        Belief.of_covariance(int(rows.steps[0]), b[0], predicted[phase[0]]),
        Belief.of_covariance(int(rows.steps[-1]), x[-1].copy(), trajectory.P[-1]),
    )
    return first, Filtered(last, segment.loglik(deviance, 0), method, np.empty((0, n, n)))


@Kernel
def linear_recursion(size: Size, A: Array, entry: Indices, x: Array) -> None:
    """x[t] += A x[t − 1] in place, where x comes in holding each step's B z."""
    for t in range(1, len(x)):
        for i in range(len(size)):
            total = x[t, i]
            for j in range(len(size)):
                total += A[entry[t], i, j] * x[t - 1, j]
            x[t, i] = total


STEADY = [
    Method(name, None, (acronym, None), Needs.R_INVERSE | Needs.PERIODIC)
    for name, acronym in zip(GAINS, ("SSKF", "SSLF"), strict=True)
]
