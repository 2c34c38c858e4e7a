"""The Lainiotis information filter (TVLIF, TILIF). It carries S = P⁻¹ and y = S x, and needs Q⁻¹.

B = Q⁻¹ + J    Γ = Q⁻¹F    E = FᵀQ⁻¹F    M = Γ (S + E)⁻¹    S⁺ = B − M Γᵀ    y⁺ = M y + j
"""

import numpy as np

from lainiotis.arrays import Array
from lainiotis.filters.covariance_form import has_settled, innovate, move_mean, record
from lainiotis.filters.method import Method, Needs, Report, Segment, Trajectory
from lainiotis.linalg import dense
from lainiotis.native.compiler import Kernel, Size, helper
from lainiotis.native.primitives import new_matrix, new_vector
from lainiotis.statespace import Contributions, Motion


@helper
def _invert(out: Array, A: Array, C: Array, work: Array, size: Size) -> tuple[float, float]:
    """A⁻¹ of a positive definite A. Returns log det A and the amplification."""
    dense.copy(C, A, size)
    log_det = dense.cholesky(C, size)
    dense.set_diagonal(work, 1.0, size)
    dense.whiten(work, C, size)
    dense.inner_product(out, work, work, size)
    amplification = 1.0
    for i in range(len(size)):
        amplification = max(amplification, A[i, i] * out[i, i])
    return log_det, amplification if np.isfinite(log_det) else np.inf


@Kernel
def information(
    size: Size, motion: Motion, contributions: Contributions, mean: Array, covariance: Array, trajectory: Trajectory
) -> Report:
    n, entries = len(size), len(motion.F)
    x, y, predicted, scratch = new_vector(size), new_vector(size), new_vector(size), new_vector(size)
    P, S, S_ahead, M, F = new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size)
    U, J, C, work, more = new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size)
    anchor = new_matrix(size)
    Q_inverse, Gamma, E = np.empty((entries, n, n)), np.empty((entries, n, n)), np.empty((entries, n, n))
    Q_log_det = np.full(entries, np.nan)
    dense.copy_vector(x, mean, size)
    P_log_det, amplification = _invert(S, covariance, C, work, size)
    S_log_det, deviance = -P_log_det, 0.0
    moved, seen, streak, settled, log_det = -1, -1, 0, False, 0.0
    dense.apply(y, S, x, size)
    for t in range(len(motion.entry)):
        if motion.entry[t] != moved:
            moved, streak, settled = motion.entry[t], 0, False
            dense.load(F, motion.F, moved, size)
            if np.isnan(Q_log_det[moved]):
                Q_log_det[moved], effort = _invert(Q_inverse[moved], motion.Q[moved], C, work, size)
                amplification = max(amplification, effort)
                dense.product(Gamma[moved], Q_inverse[moved], F, size)
                dense.inner_product(E[moved], F, Gamma[moved], size)
        if contributions.entry[t] != seen:
            seen, streak, settled = contributions.entry[t], 0, False
            dense.load(U, contributions.U, seen, size)
            dense.inner_product(J, U, U, size)
        if not settled:
            dense.add_symmetric(S_ahead, S, 1.0, E[moved], size)
            sum_log_det, effort = _invert(more, S_ahead, C, work, size)
            dense.product(M, Gamma[moved], more, size)
            dense.outer_product(work, M, Gamma[moved], size)
            dense.add_symmetric(S_ahead, Q_inverse[moved], -1.0, work, size)
            for i in range(n):
                lost = Q_inverse[moved, i, i] / S_ahead[i, i]
                amplification = max(amplification, effort * lost if lost > 0.0 else np.inf)
            dense.add_symmetric(S, S_ahead, 1.0, J, size)
            ahead_log_det = S_log_det - Q_log_det[moved] - sum_log_det
            S_log_det, effort = _invert(P, S, C, work, size)
            log_det, amplification, streak = S_log_det - ahead_log_det, max(amplification, effort), streak + 1
            settled = has_settled(P, anchor, streak, size)
        dense.copy_vector(predicted, x, size)
        move_mean(predicted, F, motion, t, scratch, size)
        dense.apply(scratch, M, y, size)
        dense.copy_vector(y, scratch, size)
        dense.add_transposed(y, S_ahead, motion.b[motion.b_entry[t]], size)
        dense.add_transposed(y, U, contributions.u[t], size)
        dense.apply(x, P, y, size)
        innovate(scratch, U, x, contributions, t, size)
        deviance += log_det + dense.dot(scratch, scratch, size)
        for i in range(n):
            predicted[i] -= x[i]
        dense.apply(scratch, S_ahead, predicted, size)
        deviance += dense.dot(scratch, predicted, size)
        record(trajectory, t, x, P, size)
    dense.copy_vector(mean, x, size)
    dense.copy(covariance, P, size)
    return Report(len(motion.entry), deviance, 0, amplification, -1)


def _run(segment: Segment, x: Array, P: Array, trajectory: Trajectory) -> Report:
    return information(len(x), segment.work, segment.motion, segment.contributions, x, P, trajectory)


METHOD = Method("lainiotis-information", _run, ("TILIF", "TVLIF"), Needs.R_INVERSE | Needs.Q_INVERSE, lead_in=2)
