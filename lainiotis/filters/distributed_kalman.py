"""The central processor of the distributed Kalman filter (DKRES), over the clusters' summed J and j.

x⁻ = F x + b    P⁻ = F P Fᵀ + Q    P⁺ = (I + P⁻J)⁻¹ P⁻    x⁺ = x⁻ + P⁺(j − J x⁻)
"""

from lainiotis.arrays import Array
from lainiotis.filters.covariance_form import condition, has_settled, innovate, move_covariance, move_mean, record
from lainiotis.filters.method import Method, Report, Segment, Trajectory
from lainiotis.linalg.dense import add_transposed, copy, copy_vector, dot, load, whiten_vector
from lainiotis.native.compiler import Kernel, Size
from lainiotis.native.primitives import new_matrix, new_vector
from lainiotis.statespace import Contributions, Motion


@Kernel
def distributed_kalman(
    size: Size, motion: Motion, contributions: Contributions, mean: Array, covariance: Array, trajectory: Trajectory
) -> Report:
    x, error = new_vector(size), new_vector(size)
    P, F, Q, U = new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size)
    C, B, anchor, work = new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size)
    copy_vector(x, mean, size)
    copy(P, covariance, size)
    deviance, amplification = 0.0, 1.0
    moved, seen, streak, settled, log_det = -1, -1, 0, False, 0.0
    for t in range(len(motion.entry)):
        if motion.entry[t] != moved:
            moved, streak, settled = motion.entry[t], 0, False
            load(F, motion.F, moved, size)
            load(Q, motion.Q, moved, size)
        if contributions.entry[t] != seen:
            seen, streak, settled = contributions.entry[t], 0, False
            load(U, contributions.U, seen, size)
        if not settled:
            amplification = max(amplification, move_covariance(P, F, Q, work, B, size))
            log_det, effort = condition(P, U, C, B, work, size)
            amplification, streak = max(amplification, effort), streak + 1
            settled = has_settled(P, anchor, streak, size)
        move_mean(x, F, motion, t, error, size)
        innovate(error, U, x, contributions, t, size)
        whiten_vector(error, C, size)
        add_transposed(x, B, error, size)
        deviance += log_det + dot(error, error, size)
        record(trajectory, t, x, P, size)
    copy_vector(mean, x, size)
    copy(covariance, P, size)
    return Report(len(motion.entry), deviance, 0, amplification, -1)


def _run(segment: Segment, x: Array, P: Array, trajectory: Trajectory) -> Report:
    return distributed_kalman(len(x), segment.work, segment.motion, segment.contributions, x, P, trajectory)


METHOD = Method("distributed-kalman", _run, ("DKRES", "DKRES"))
