"""The Lainiotis filter in Chandrasekhar form (CTLF), for a constant model with no gaps.

Only the factors of the increment P⁺ − P = Y S Yᵀ are updated, at its rank ρ:

    Y⁺ = F_n (I + P⁺O_n)⁻¹ Y    S⁺ = S + S Yᵀ O_n (I + P O_n)⁻¹ Y S

With no sensors O_n = 0, and this is Y⁺ = F Y, S⁺ = S.
"""

import numpy as np

from lainiotis.arrays import EPSILON, Array
from lainiotis.filters.covariance_form import condition, has_settled, innovate, move_covariance, move_mean, record
from lainiotis.filters.distributed_lainiotis import move_and_correct, nominal
from lainiotis.filters.method import Method, Needs, Report, Segment, Trajectory
from lainiotis.linalg.dense import add_symmetric, cholesky, copy, load, outer_product, product, whiten
from lainiotis.native.compiler import Kernel, Size, helper
from lainiotis.native.primitives import new_matrix, new_vector
from lainiotis.statespace import Contributions, Motion


@Kernel
def first_increment(size: Size, motion: Motion, contributions: Contributions, P: Array, increment: Array) -> float:
    """P⁺ − P by the Lainiotis recursion. Returns the amplification."""
    P_n, F_n, Z, C, B = new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size)
    F, U = motion.F[motion.entry[0]], contributions.U[contributions.entry[0]]
    work = new_matrix(size)
    load(P_n, motion.Q, motion.entry[0], size)
    amplification = nominal(F, U, P_n, F_n, Z, C, B, size)[1]
    copy(increment, P, size)
    amplification = max(amplification, condition(increment, Z, C, B, work, size)[1])
    move_covariance(increment, F_n, P_n, work, B, size)
    add_symmetric(increment, increment, -1.0, P, size)
    return amplification


@helper
def _whitened(C: Array, columns: Array) -> Array:
    """C⁻¹ times an n×ρ matrix."""
    out = columns.copy()
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = out[i, j]
            for k in range(i):
                total -= C[i, k] * out[k, j]
            out[i, j] = total * C[i, i]
    return out


@Kernel
def chandrasekhar(
    size: Size,
    motion: Motion,
    contributions: Contributions,
    Y: Array,
    S: Array,
    x: Array,
    P: Array,
    trajectory: Trajectory,
) -> Report:
    n = len(size)
    error, scratch = new_vector(size), new_vector(size)
    P_n, F_n, Z, C_n, B_n = new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size)
    C, B, anchor = new_matrix(size), new_matrix(size), new_matrix(size)
    F, U = motion.F[motion.entry[0]], contributions.U[contributions.entry[0]]
    load(P_n, motion.Q, motion.entry[0], size)
    nominal_log_det, amplification = nominal(F, U, P_n, F_n, Z, C_n, B_n, size)
    largest = np.zeros(n)
    deviance, settled, log_det, ZY = 0.0, False, 0.0, np.dot(Z, Y)
    for t in range(len(motion.entry)):
        if not settled:
            product(B, Z, P, size)
            outer_product(C, B, Z, size)
            for i in range(n):
                C[i, i] += 1.0
                largest[i] = max(largest[i], P[i, i])
            log_det = cholesky(C, size)
            whiten(B, C, size)
            if t > 0:
                Y = np.dot(F_n, Y - np.dot(B.T, _whitened(C, ZY)))
                ZY = np.dot(Z, Y)
            add_symmetric(P, P, 1.0, np.dot(np.dot(Y, S), Y.T), size)
            VS = np.dot(_whitened(C, ZY), S)
            S = S + np.dot(VS.T, VS)
            for i in range(n):  # P is a running sum, so it keeps the rounding errors of its largest value
                if largest[i] > amplification * P[i, i]:
                    amplification = largest[i] / P[i, i] if P[i, i] > 0.0 else np.inf
            settled = has_settled(P, anchor, t + 1, size)
        move_mean(x, F, motion, t, error, size)
        innovate(error, U, x, contributions, t, size)
        deviance += nominal_log_det + log_det + move_and_correct(x, error, F_n, C_n, B_n, C, B, scratch, size)
        record(trajectory, t, x, P, size)
    return Report(len(motion.entry), deviance, 0, amplification, -1)


def factor_increment(increment: Array, P: Array) -> tuple[Array, Array]:
    """Y and S with Y S Yᵀ = increment, at its rank."""
    std = np.sqrt(np.maximum(P.diagonal(), (P + increment).diagonal()))
    std[std == 0] = 1.0
    values, vectors = np.linalg.eigh(increment / std[:, None] / std)
    kept = np.abs(values) > len(P) * EPSILON
    kept[np.abs(values).argmax()] = True
    return np.ascontiguousarray(std[:, None] * vectors[:, kept]), np.diag(values[kept])


def _run(segment: Segment, x: Array, P: Array, trajectory: Trajectory) -> Report:
    n, increment = len(x), np.empty(P.shape)
    amplification = first_increment(n, n**3, segment.motion, segment.contributions, P, increment)
    if not np.isfinite(increment).all():
        return Report(0, np.nan, 0, np.inf, -1)
    Y, S = factor_increment(increment, P)
    report = chandrasekhar(n, segment.work, segment.motion, segment.contributions, Y, S, x, P, trajectory)
    return report._replace(amplification=max(amplification, report.amplification))


METHOD = Method("chandrasekhar", _run, ("CTLF", None), Needs.R_INVERSE | Needs.CONSTANT, lead_in=1)
