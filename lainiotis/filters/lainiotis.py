"""The centralized Lainiotis filter (TVLF, TILF), over the sensors' own readings.

    A = (H Q Hᵀ + R)⁻¹    K_n = Q HᵀA    K_m = FᵀHᵀA    P_n = Q − K_n H Q    F_n = F − K_n H F    O_n = K_m H F
    G = F_n (I + P O_n)⁻¹    x⁺ = K_n z + G (x + P K_m z)    P⁺ = P_n + G P F_nᵀ

A is applied one sensor at a time, which is its LDLᵀ factorisation without the m×m matrix.
"""

import numpy as np

from lainiotis.arrays import Array
from lainiotis.filters.covariance_form import condition, has_settled, move_covariance, move_mean, record
from lainiotis.filters.kalman import take_sensor
from lainiotis.filters.method import Method, Report, Segment, Trajectory
from lainiotis.linalg.dense import add_transposed, apply, copy, copy_vector, dot, load, store, whiten_vector
from lainiotis.linalg.triangular import insert, workspace
from lainiotis.native.compiler import Kernel, Size, helper
from lainiotis.native.primitives import new_matrix, new_vector
from lainiotis.statespace import Motion, Readings


@helper
def _nominal(
    motion: Motion, readings: Readings, t: int, P_n: Array, F_n: Array, Z: Array, gains: Array, size: Size
) -> tuple[float, float]:
    """P_n, F_n and Z with ZᵀZ = O_n, for the sensors of row t. Returns log det(H Q Hᵀ + R) and the amplification.

    Each sensor's row of `gains` gets its column of K_n and of K_m, and the precision of its innovation.
    """
    n = len(size)
    h, Ph, before, view, work = np.empty(n), np.empty(n), np.empty(n), np.empty(n), workspace(n)
    load(P_n, motion.Q, motion.entry[t], size)
    load(F_n, motion.F, motion.entry[t], size)
    Z[:] = 0.0
    for i in range(n):
        before[i] = P_n[i, i]
    log_det, amplification = 0.0, 1.0
    for s in range(readings.z.shape[1]):
        gains[s, 2 * n] = 0.0
        if np.isnan(readings.z[t, s]):
            continue
        for i in range(n):
            h[i], view[i] = readings.H[readings.entry[t], s, i], 0.0
        variance, effort = take_sensor(P_n, h, readings.variance[readings.variance_entry[t], s], before, Ph, size)
        log_det, amplification = log_det + np.log(variance), max(amplification, effort)
        add_transposed(view, F_n, h, size)
        gains[s, 2 * n] = 1.0 / variance
        for i in range(n):
            gains[s, i], gains[s, n + i] = Ph[i] / variance, view[i] / variance
            for j in range(n):
                F_n[i, j] -= gains[s, i] * view[j]
        for i in range(n):
            view[i] /= np.sqrt(variance)
        insert(Z, view, work, n, n)
    return log_det, amplification


@helper
def _is_kept(motion: Motion, readings: Readings, t: int, earlier: int) -> bool:
    if earlier < 0:
        return False
    same = (motion.entry[t] == motion.entry[earlier]) & (readings.entry[t] == readings.entry[earlier])
    same &= readings.variance_entry[t] == readings.variance_entry[earlier]
    for s in range(readings.z.shape[1]):
        same &= np.isnan(readings.z[t, s]) == np.isnan(readings.z[earlier, s])
    return bool(same)


@Kernel
def lainiotis(
    size: Size, motion: Motion, readings: Readings, period: int, mean: Array, covariance: Array, trajectory: Trajectory
) -> Report:
    n, (rows, m) = len(size), readings.z.shape
    x, eta, shift, scratch = new_vector(size), new_vector(size), new_vector(size), new_vector(size)
    P, F, P_n, F_n, Z = new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size)
    C, B, anchor, work = new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size)
    more = new_matrix(size)
    kept, gains, kept_log_det = np.empty((3 * period, n, n)), np.empty((period, m, 2 * n + 1)), np.empty(period)
    copy_vector(x, mean, size)
    copy(P, covariance, size)
    deviance, used, amplification, streak, settled, log_det = 0.0, 0, 1.0, 0, False, 0.0
    for t in range(rows):
        place = t % period
        if not _is_kept(motion, readings, t, t - period):
            kept_log_det[place], effort = _nominal(motion, readings, t, P_n, F_n, Z, gains[place], size)
            amplification, streak, settled = max(amplification, effort), 0, False
            load(F, motion.F, motion.entry[t], size)
            for offset, matrix in enumerate((P_n, F_n, Z)):
                store(kept, 3 * place + offset, matrix, size)
        elif period > 1:
            streak, settled = 0, False
            load(F, motion.F, motion.entry[t], size)
            for offset, matrix in enumerate((P_n, F_n, Z)):
                load(matrix, kept, 3 * place + offset, size)
        if not settled:
            log_det, effort = condition(P, Z, C, B, work, size)
            amplification = max(amplification, effort, move_covariance(P, F_n, P_n, work, more, size))
            streak += 1
            settled = has_settled(P, anchor, streak, size)
        move_mean(x, F, motion, t, scratch, size)
        for i in range(n):
            eta[i] = 0.0
        for s in range(m):
            if not np.isnan(readings.z[t, s]):
                error = readings.z[t, s]
                for i in range(n):
                    error -= readings.H[readings.entry[t], s, i] * x[i]
                for i in range(n):
                    x[i] += gains[place, s, i] * error
                    eta[i] += gains[place, s, n + i] * error
                deviance, used = deviance + error * gains[place, s, 2 * n] * error, used + 1
        # With η = Zᵀy, the shift (I + P O_n)⁻¹ P η is Bᵀ C⁻¹ y, and no large terms cancel.
        for i in range(n):
            total = eta[i]
            for k in range(i):
                total -= Z[k, i] * scratch[k]
            scratch[i] = total / Z[i, i] if Z[i, i] != 0.0 else 0.0
            shift[i] = 0.0
        deviance += kept_log_det[place] + log_det - dot(scratch, scratch, size)
        whiten_vector(scratch, C, size)
        deviance += dot(scratch, scratch, size)
        add_transposed(shift, B, scratch, size)
        apply(scratch, F_n, shift, size)
        for i in range(n):
            x[i] += scratch[i]
        record(trajectory, t, x, P, size)
    copy_vector(mean, x, size)
    copy(covariance, P, size)
    return Report(rows, deviance, used, amplification, -1)


def _run(segment: Segment, x: Array, P: Array, trajectory: Trajectory) -> Report:
    return lainiotis(len(x), segment.work, segment.motion, segment.readings, segment.period, x, P, trajectory)


METHOD = Method("lainiotis", _run, ("TILF", "TVLF"), reduced=False)
