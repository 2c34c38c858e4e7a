"""Covariances that may be singular, in tables of (K, n) variances or (K, n, n) matrices."""

import numpy as np

from lainiotis.arrays import EPSILON, Array, Indices, Mask, diagonals, transposed
from lainiotis.linalg.factors import CANCELLED


def upper_roots(table: Array) -> Array:
    """Upper triangular G with GᵀG = P, for each P of a table."""
    try:
        lower = np.linalg.cholesky(table)
        if (diagonals(lower) ** 2 > 1e-10 * diagonals(table)).all():
            return np.ascontiguousarray(transposed(lower))
    except np.linalg.LinAlgError:
        pass
    rows, _ = pivoted_roots(table)
    return triangulated(rows)


def pivoted_roots(table: Array) -> tuple[Array, Indices]:
    """Cholesky's factorisation with the largest remaining share of variance first.

    Gives rows G with GᵀG = P, which are zero beyond P's rank, and the pivot of each row.
    """
    entries, size = np.arange(len(table)), table.shape[-1]
    rest, rows, pivots = correlations(table), np.zeros(table.shape), np.zeros((len(table), size), np.int64)
    taken = np.zeros((len(table), size), bool)
    for k in range(size):
        pivot = pivots[:, k] = np.where(taken, -np.inf, diagonals(rest)).argmax(axis=1)
        share = rest[entries, pivot, pivot]
        alive = share > rank_tolerance(size)
        if alive.any():
            rows[:, k] = rest[entries, pivot] * ~taken * (alive / np.sqrt(np.where(alive, share, 1)))[:, None]
            rest -= rows[:, k, :, None] * rows[:, k, None, :]
        taken[entries, pivot] = True
    return rows * np.sqrt(diagonals(table))[:, None, :], pivots


def correlations(table: Array) -> Array:
    """Covariances on their own scales, so that no judgement of them depends on the units."""
    std = np.sqrt(diagonals(table))
    std = np.where(std > 0, std, 1.0)
    scaled: Array = table / std[..., :, None] / std[..., None, :]
    return scaled


def is_singular(table: Array) -> bool:
    """Whether any entry of a table is singular, up to rounding."""
    if table.ndim == 2:
        return not table.all()
    return bool(np.linalg.eigvalsh(correlations(table)).min() <= rank_tolerance(table.shape[-1]))


def rank_tolerance(size: int) -> float:
    return 32 * size * EPSILON


def full(table: Array) -> Array:
    """A table as matrices."""
    return table if table.ndim == 3 else table[:, :, None] * np.eye(table.shape[1])


def reaches(D: Array, H: Array) -> Mask:
    """Whether the undetermined directions D, (K, n, n), reach each row of H, (K or 1, m, n)."""
    seen, terms = np.abs(D @ transposed(H)), np.abs(D) @ transposed(np.abs(H))
    found: Mask = (seen > CANCELLED * terms).any(axis=1)
    return found


def mark_undetermined(x: Array, P: Array, D: Array) -> None:
    """In the first len(D) rows, a state that D reaches has no mean and an infinite variance."""
    rows, states = np.nonzero(D.any(axis=1))
    x[rows, states] = P[rows, states] = P[rows, :, states] = np.nan
    P[rows, states, states] = np.inf


def triangulated(factors: Array) -> Array:
    """Upper triangular factors of the same covariances."""
    return np.ascontiguousarray(np.linalg.qr(factors, mode="r"))
