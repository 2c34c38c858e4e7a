"""The Lainiotis information filter (TVLIF, TILIF). It carries S = P⁻¹ and y = S x, and needs Q⁻¹.

B = Q⁻¹ + J    Γ = Q⁻¹F    E = FᵀQ⁻¹F    M = Γ (S + E)⁻¹    S⁺ = B − M Γᵀ    y⁺ = M y + j
"""

import numpy as np

from lainiotis.arrays import Array
from lainiotis.kernels.compiler import Kernel, Size, helper
from lainiotis.kernels.dense import (
    add_symmetric,
    add_transposed,
    apply,
    cholesky,
    copy,
    copy_vector,
    dot,
    inner_product,
    load,
    new_matrix,
    new_vector,
    outer_product,
    product,
    set_diagonal,
    whiten,
)
from lainiotis.kernels.layout import Contributions, Motion, Tally, Track
from lainiotis.kernels.steps import has_settled, innovate, move_mean, record


@helper
def _invert(out: Array, A: Array, C: Array, work: Array, size: Size) -> tuple[float, float]:
    """A⁻¹ of a positive definite A. Returns log det A and the strain."""
    copy(C, A, size)
    log_det = cholesky(C, size)
    set_diagonal(work, 1.0, size)
    whiten(work, C, size)
    inner_product(out, work, work, size)
    strain = 1.0
    for i in range(len(size)):
        strain = max(strain, A[i, i] * out[i, i])
    return log_det, strain if np.isfinite(log_det) else np.inf


@Kernel
def information(
    size: Size, motion: Motion, contributions: Contributions, mean: Array, covariance: Array, track: Track
) -> Tally:
    n, entries = len(size), len(motion.F)
    x, y, predicted, scratch = new_vector(size), new_vector(size), new_vector(size), new_vector(size)
    P, S, S_ahead, M, F = new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size)
    U, J, C, work, more = new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size)
    anchor = new_matrix(size)
    Q_inverse, Gamma, E = np.empty((entries, n, n)), np.empty((entries, n, n)), np.empty((entries, n, n))
    Q_log_det = np.full(entries, np.nan)
    copy_vector(x, mean, size)
    P_log_det, strain = _invert(S, covariance, C, work, size)
    S_log_det, deviance = -P_log_det, 0.0
    moved, seen, streak, settled, log_det = -1, -1, 0, False, 0.0
    apply(y, S, x, size)
    for t in range(len(motion.entry)):
        if motion.entry[t] != moved:
            moved, streak, settled = motion.entry[t], 0, False
            load(F, motion.F, moved, size)
            if np.isnan(Q_log_det[moved]):
                Q_log_det[moved], effort = _invert(Q_inverse[moved], motion.Q[moved], C, work, size)
                strain = max(strain, effort)
                product(Gamma[moved], Q_inverse[moved], F, size)
                inner_product(E[moved], F, Gamma[moved], size)
        if contributions.entry[t] != seen:
            seen, streak, settled = contributions.entry[t], 0, False
            load(U, contributions.U, seen, size)
            inner_product(J, U, U, size)
        if not settled:
            add_symmetric(S_ahead, S, 1.0, E[moved], size)
            sum_log_det, effort = _invert(more, S_ahead, C, work, size)
            product(M, Gamma[moved], more, size)
            outer_product(work, M, Gamma[moved], size)
            add_symmetric(S_ahead, Q_inverse[moved], -1.0, work, size)
            for i in range(n):
                lost = Q_inverse[moved, i, i] / S_ahead[i, i]
                strain = max(strain, effort * lost if lost > 0.0 else np.inf)
            add_symmetric(S, S_ahead, 1.0, J, size)
            ahead_log_det = S_log_det - Q_log_det[moved] - sum_log_det
            S_log_det, effort = _invert(P, S, C, work, size)
            log_det, strain, streak = S_log_det - ahead_log_det, max(strain, effort), streak + 1
            settled = has_settled(P, anchor, streak, size)
        copy_vector(predicted, x, size)
        move_mean(predicted, F, motion, t, scratch, size)
        apply(scratch, M, y, size)
        copy_vector(y, scratch, size)
        add_transposed(y, S_ahead, motion.b[motion.b_entry[t]], size)
        add_transposed(y, U, contributions.u[t], size)
        apply(x, P, y, size)
        innovate(scratch, U, x, contributions, t, size)
        deviance += log_det + dot(scratch, scratch, size)
        for i in range(n):
            predicted[i] -= x[i]
        apply(scratch, S_ahead, predicted, size)
        deviance += dot(scratch, predicted, size)
        record(track, t, x, P, size)
    copy_vector(mean, x, size)
    copy(covariance, P, size)
    return Tally(len(motion.entry), deviance, 0, strain, -1)
