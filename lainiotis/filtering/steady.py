"""The steady-state filters (SSKF, SSLF): x⁺ = A x + B z with the converged covariance, from the first row on."""

import numpy as np

from lainiotis.arrays import Array
from lainiotis.errors import NumericalError
from lainiotis.filtering.advance import Pass
from lainiotis.filtering.belief import Belief
from lainiotis.filtering.rows import Rows
from lainiotis.filtering.stretch import Stretch
from lainiotis.kernels.layout import Track
from lainiotis.kernels.steady import linear_recursion
from lainiotis.model.plant import Plant
from lainiotis.riccati.auto import solve_automatically
from lainiotis.riccati.doubling import nominal_span


def _kalman_gains(F: Array, Q: Array, J: Array, P_before: Array, P: Array) -> tuple[Array, Array]:
    """A = (I − K H) F, and B with B j = K z."""
    return F - P @ J @ F, P


def _lainiotis_gains(F: Array, Q: Array, J: Array, P_before: Array, P: Array) -> tuple[Array, Array]:
    """A = F_n (I + P O_n)⁻¹, and B with B j = (K_n + A P K_m) z."""
    F_n, P_n, O_n = nominal_span(F, Q, J)
    A = np.asarray(np.linalg.solve(np.eye(len(F)) + O_n @ P_before, F_n.T).T, float)
    return A, P_n + A @ P_before @ F_n.T


GAINS = {"steady-kalman": _kalman_gains, "steady-lainiotis": _lainiotis_gains}


def filter_steadily(plant: Plant, rows: Rows, method: str, track: Track) -> Pass:
    n, period, count = plant.n, plant.period, len(rows.steps)
    if not count:
        return Pass(Belief.prior(plant), 0.0, method)
    start = Belief.of_covariance(0, plant.x0, np.eye(n))
    solution, stretch = solve_automatically(plant), Stretch.of_rows(plant, start, rows, reduced=True)
    motion, seen, phase = stretch.motion, stretch.contributions, rows.steps % period
    A, b, x = np.zeros((period, n, n)), motion.b[motion.b_entry], track.x
    b[0] += motion.F[motion.entry[0]] @ plant.x0  # the first row has a prediction, and no row before it
    sets = [slice(first, None, period) for first in range(min(period, count))]
    factors = [seen.U[seen.entry[alike.start]] for alike in sets]
    with np.errstate(all="ignore"):
        for alike, U in zip(sets, factors, strict=True):
            k, (F, Q) = phase[alike.start], plant.dynamics.into(int(rows.steps[alike.start]))
            A[k], B = GAINS[method](F, Q, U.T @ U, solution.filtered[k - 1], solution.filtered[k])
            x[alike] = b[alike] + (seen.u[alike] - b[alike] @ U.T) @ (U @ B.T)
            track.P[alike] = solution.filtered[k]
        linear_recursion(n, count * n * n, A, phase, x)
        earlier, deviance = np.vstack([np.zeros(n), x[:-1]]), 0.0
        for alike, U in zip(sets, factors, strict=True):
            F, _ = plant.dynamics.into(int(rows.steps[alike.start]))
            C = np.linalg.cholesky(np.eye(n) + U @ solution.predicted[phase[alike.start]] @ U.T)
            errors = (seen.u[alike] - (earlier[alike] @ F.T + b[alike]) @ U.T) @ np.linalg.inv(C).T
            deviance += np.sum(errors**2) + 2 * len(errors) * np.log(C.diagonal()).sum()
    if not np.isfinite(x[-1]).all():
        raise NumericalError("the estimate overflows")
    return Pass(
        Belief.of_covariance(int(rows.steps[-1]), x[-1].copy(), track.P[-1]), stretch.loglik(deviance, 0), method
    )
