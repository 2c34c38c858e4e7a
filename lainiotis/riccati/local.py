"""The local processors of the two distributed Riccati solutions. Each knows one cluster's sensors only."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, symmetric
from lainiotis.model.plant import Dynamics, Sensors
from lainiotis.riccati import sensing

# A cluster that sees part of the state only has a local covariance that grows for ever. What it sends
# does not depend on that covariance, so it starts afresh before rounding would show.
LARGEST_STRAIN = 1e3


class Nominal(NamedTuple):
    P_n: Array  # (I − K_n H) Q
    K_n: Array  # Q Hᵀ(H Q Hᵀ + R)⁻¹
    J: Array  # P_n⁻¹ − Q⁻¹, in the form that holds for a singular Q too


def local_lainiotis(dynamics: Dynamics, sensors: Sensors, step: int) -> Nominal:
    """DLRES: no recursion."""
    _, Q = dynamics.into(step)
    K = sensing.gain(sensors, step, Q)
    return Nominal(sensing.conditioned(sensors, step, Q, K), K, sensing.information(sensors, step))


def local_kalman(dynamics: Dynamics, sensors: Sensors, P: Array, start: int, count: int) -> tuple[Array, Array]:
    """DKRES: `count` steps of the cluster's own Kalman recursion. Gives its last P and each step's contribution.

    With S = I + U P⁻Uᵀ and the gain K, P⁻¹(k|k) − P⁻¹(k|k−1) = Uᵀ(S⁻¹ + U K) U, which needs neither inverse.
    """
    sent, factors = np.empty((count, len(P), len(P))), {}
    for step in range(start, start + count):
        F, Q = dynamics.into(step)
        entry = (step % len(sensors.H), step % len(sensors.variance))
        if entry not in factors:
            factors[entry] = sensing.information_factor(sensors, step)
        U, P = factors[entry], F @ P @ F.T + Q
        if not np.sum(U**2 @ P.diagonal()) < LARGEST_STRAIN * (1 + np.sum(U**2 @ Q.diagonal())):
            P = Q
        precision = np.linalg.inv(np.eye(len(U)) + U @ P @ U.T)
        K = P @ U.T @ precision
        sent[step - start] = symmetric(U.T @ (precision + U @ K) @ U)
        P = symmetric(P - K @ U @ P) if P.trace() < 1e200 else Q
    return P, sent
