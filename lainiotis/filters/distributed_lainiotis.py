"""The central processor of the distributed Lainiotis filter (DLRES), over the clusters' summed J and j.

    W = (I + Q J)⁻¹    P_n = W Q    F_n = W F    O_n = FᵀJ W F
    x⁺ = P_n j + F_n (I + P O_n)⁻¹ (x + P FᵀWᵀj)    P⁺ = P_n + F_n (I + P O_n)⁻¹ P F_nᵀ

The mean is taken about the prediction F x + b, which is the same line and keeps large coordinates exact.
"""

import numpy as np

from lainiotis.arrays import Array
from lainiotis.filters.covariance_form import condition, has_settled, innovate, move_covariance, move_mean, record
from lainiotis.filters.method import Method, Report, Segment, Trajectory
from lainiotis.linalg import dense
from lainiotis.native.compiler import Kernel, Size, helper
from lainiotis.native.primitives import new_matrix, new_vector
from lainiotis.statespace import Contributions, Motion


@helper
def nominal(
    F: Array, U: Array, P_n: Array, F_n: Array, Z: Array, C_n: Array, B_n: Array, size: Size
) -> tuple[float, float]:
    """Turn Q, given in `P_n`, into P_n, F_n and Z with ZᵀZ = O_n. Returns what `condition` does."""
    log_det, amplification = condition(P_n, U, C_n, B_n, Z, size)
    dense.product(Z, U, F, size)
    dense.whiten(Z, C_n, size)
    dense.inner_product(F_n, B_n, Z, size)
    for i in range(len(size)):
        for j in range(len(size)):
            F_n[i, j] = F[i, j] - F_n[i, j]
    return log_det, amplification


@helper
def move_and_correct(
    x: Array, error: Array, F_n: Array, C_n: Array, B_n: Array, C: Array, B: Array, work: Array, size: Size
) -> float:
    """Add to the prediction x what its `error` implies, and return the innovation's squared length."""
    dense.whiten_vector(error, C_n, size)
    dense.add_transposed(x, B_n, error, size)
    dense.whiten_vector(error, C, size)
    misfit = dense.dot(error, error, size)
    for i in range(len(size)):
        work[i] = 0.0
    dense.add_transposed(work, B, error, size)
    dense.apply(error, F_n, work, size)
    for i in range(len(size)):
        x[i] += error[i]
    return misfit


@Kernel
def distributed_lainiotis(
    size: Size,
    motion: Motion,
    contributions: Contributions,
    period: int,
    mean: Array,
    covariance: Array,
    trajectory: Trajectory,
) -> Report:
    n = len(size)
    x, error, scratch = new_vector(size), new_vector(size), new_vector(size)
    P, F, U, anchor, work = new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size)
    P_n, F_n, Z, C_n, B_n = new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size)
    C, B, more = new_matrix(size), new_matrix(size), new_matrix(size)
    # The nominal quantities are kept for each place in the period, and made anew only when their inputs change.
    kept, kept_log_det, kept_for = np.empty((5 * period, n, n)), np.empty(period), np.full((period, 2), -1)
    dense.copy_vector(x, mean, size)
    dense.copy(P, covariance, size)
    deviance, amplification = 0.0, 1.0
    moved, seen, streak, settled, log_det, nominal_log_det = -1, -1, 0, False, 0.0, 0.0
    for t in range(len(motion.entry)):
        if motion.entry[t] != moved or contributions.entry[t] != seen:
            moved, seen, streak, settled = motion.entry[t], contributions.entry[t], 0, False
            dense.load(F, motion.F, moved, size)
            dense.load(U, contributions.U, seen, size)
            place = t % period
            if kept_for[place, 0] == moved and kept_for[place, 1] == seen:
                for offset, matrix in enumerate((P_n, F_n, Z, C_n, B_n)):
                    dense.load(matrix, kept, 5 * place + offset, size)
                nominal_log_det = kept_log_det[place]
            else:
                dense.load(P_n, motion.Q, moved, size)
                nominal_log_det, effort = nominal(F, U, P_n, F_n, Z, C_n, B_n, size)
                amplification = max(amplification, effort)
                if period > 1:
                    for offset, matrix in enumerate((P_n, F_n, Z, C_n, B_n)):
                        dense.store(kept, 5 * place + offset, matrix, size)
                    kept_log_det[place], kept_for[place, 0], kept_for[place, 1] = nominal_log_det, moved, seen
        if not settled:
            log_det, effort = condition(P, Z, C, B, work, size)
            amplification = max(amplification, effort, move_covariance(P, F_n, P_n, work, more, size))
            streak += 1
            settled = has_settled(P, anchor, streak, size)
        move_mean(x, F, motion, t, error, size)
        innovate(error, U, x, contributions, t, size)
        deviance += nominal_log_det + log_det + move_and_correct(x, error, F_n, C_n, B_n, C, B, scratch, size)
        record(trajectory, t, x, P, size)
    dense.copy_vector(mean, x, size)
    dense.copy(covariance, P, size)
    return Report(len(motion.entry), deviance, 0, amplification, -1)


def _run(segment: Segment, x: Array, P: Array, trajectory: Trajectory) -> Report:
    period = min(segment.period, len(segment.steps))
    return distributed_lainiotis(len(x), segment.work, segment.motion, segment.contributions, period, x, P, trajectory)


METHOD = Method("distributed-lainiotis", _run, ("DLRES", "DLRES"))
