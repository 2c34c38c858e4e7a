"""Exact discretisation of dx = A x dt + noise of intensity Qc."""

import numpy as np

from lainiotis.arrays import Array, symmetric


def discretise(A: Array, Qc: Array, dt: float) -> tuple[Array, Array]:
    """F − I and Q over `dt`.

    A Taylor series over a short piece of dt is doubled up to the whole. Each entry is then accurate on
    its own scale, and F − I keeps the digits that F would lose when dt is small.
    """
    reach = np.abs(A).sum(axis=1).max() * dt
    halvings = max(0, int(np.frexp(reach)[1]) + 1) if np.isfinite(reach) else 0
    h = np.ldexp(dt, -halvings)
    growth = growth_term = A * h
    Q = Q_term = Qc * h
    for order in range(2, 20 + 2 * min(len(A), 10)):
        growth_term = growth_term @ A * (h / order)
        Q_term = symmetric(A @ Q_term) * (2 * h / order)
        growth, Q = growth + growth_term, Q + Q_term
    for _ in range(halvings):
        F = np.eye(len(A)) + growth
        growth, Q = doubled(growth), symmetric(F @ Q @ F.T) + Q
    return growth, Q


def doubled(growth: Array) -> Array:
    """F² − I from F − I."""
    result: Array = 2 * growth + growth @ growth
    return result
