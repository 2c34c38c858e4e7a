"""What the sensors of one step do to a covariance."""

import numpy as np

from lainiotis.arrays import AnyArray, Array, symmetric
from lainiotis.linalg.covariance import correlations, rank_tolerance
from lainiotis.statespace import Sensors


def design(sensors: Sensors, step: int) -> Array:
    H: Array = sensors.H[step % len(sensors.H)]
    return H


def whitened(sensors: Sensors, step: int, M: Array, transpose: bool = False) -> Array:
    """L⁻¹M, or L⁻ᵀM, for R = L Lᵀ."""
    result: Array = M / np.sqrt(sensors.variance[step % len(sensors.variance)])[:, None]
    for columns, R in sensors.correlated:
        from scipy.linalg import solve_triangular

        lower = np.linalg.cholesky(R[step % len(R)])
        result[columns] = solve_triangular(lower, M[columns], lower=True, trans="T" if transpose else "N")
    return result


def noise_times(sensors: Sensors, step: int, M: AnyArray) -> AnyArray:
    """R M"""
    result: AnyArray = sensors.variance[step % len(sensors.variance)][:, None] * M
    for columns, R in sensors.correlated:
        result[columns] = R[step % len(R)] @ M[columns]
    return result


def information(sensors: Sensors, step: int) -> Array:
    """J = HᵀR⁻¹H"""
    white = whitened(sensors, step, design(sensors, step))
    return white.T @ white


def information_factor(sensors: Sensors, step: int) -> Array:
    """U with UᵀU = J, in at most n rows."""
    white = whitened(sensors, step, design(sensors, step))
    return np.asarray(np.linalg.qr(white, mode="r")) if len(white) > white.shape[1] else white


def gain(sensors: Sensors, step: int, P: Array) -> Array:
    """K = P Hᵀ(H P Hᵀ + R)⁻¹, with no m×m matrix unless R is singular."""
    H = design(sensors, step)
    if sensors.has_exact:
        S = symmetric(H @ P @ H.T) + noise_times(sensors, step, np.eye(len(H)))
        std = np.sqrt(np.maximum(S.diagonal(), 0))
        weight = np.divide(1, std, out=np.zeros(len(H)), where=std > 0)
        inverse = np.linalg.pinv(correlations(S * np.outer(std > 0, std > 0)), rank_tolerance(len(H)), hermitian=True)
        exact_gain: Array = (P @ H.T * weight) @ inverse * weight
        return exact_gain
    basis, U = np.linalg.qr(whitened(sensors, step, H))
    try:
        small = np.linalg.solve(np.eye(len(U)) + U @ P @ U.T, U @ P)
    except np.linalg.LinAlgError:
        small = np.linalg.lstsq(np.eye(len(U)) + U @ P @ U.T, U @ P, rcond=None)[0]
    return whitened(sensors, step, basis @ small, transpose=True).T


def conditioned(sensors: Sensors, step: int, P: AnyArray, K: AnyArray) -> AnyArray:
    """Joseph's form, (I − K H) P (I − K H)ᵀ + K R Kᵀ, in which an error in K counts only squared."""
    kept = np.eye(len(P)) - K @ design(sensors, step)
    return symmetric(kept @ P @ kept.T + K @ noise_times(sensors, step, K.T))
