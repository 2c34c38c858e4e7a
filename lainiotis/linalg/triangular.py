"""Triangular systems built up by Givens rotations, which stay accurate whatever the rows' and columns' scales."""

import numpy as np

from lainiotis.arrays import Array
from lainiotis.linalg.dense import NOISE
from lainiotis.native.compiler import helper, routine

BOUND, COSINE, SINE = 0, 1, 2


@helper
def workspace(width: int) -> Array:
    """For `insert`: the sizes of the terms behind each entry of the row, and the rotations that it made."""
    return np.empty((3, width))


@helper
def length(a: float, b: float) -> float:
    squared = a * a + b * b
    return float(np.sqrt(squared) if 1e-280 < squared < 1e280 else np.hypot(a, b))


@helper
def insert(T: Array, row: Array, work: Array, unknowns: int, width: int, is_exact: bool = False) -> None:
    """Rotate `row` into the upper triangular T, so that TᵀT grows by row rowᵀ.

    Columns past `unknowns` are right-hand sides, and `row` keeps their residuals. An entry that has
    cancelled to rounding error counts as 0, so T has as many nonzero rows as the system has rank. In an exact
    equation even a trace of an unknown would count, so there every entry is cleared of rounding error.
    """
    for j in range(width):
        work[BOUND, j] = abs(row[j])
    for i in range(unknowns):
        work[COSINE, i], work[SINE, i] = 1.0, 0.0
        if abs(row[i]) <= NOISE * work[BOUND, i] < np.inf:
            continue
        pivot = length(T[i, i], row[i])
        c, s = T[i, i] / pivot, row[i] / pivot
        T[i, i], work[COSINE, i], work[SINE, i] = pivot, c, s
        for j in range(i + 1, width):
            old, new = T[i, j], row[j]
            merged = c * old + s * new
            T[i, j] = 0.0 if abs(merged) < 2e-15 * abs(c * old) else merged
            row[j] = c * new - s * old
            work[BOUND, j] = abs(c) * work[BOUND, j] + abs(s * old)
            if is_exact and j < unknowns:
                T[i, j] = 0.0 if abs(merged) <= NOISE * abs(c * old) else merged
                row[j] = 0.0 if abs(row[j]) <= NOISE * work[BOUND, j] else row[j]


@helper
def eliminate(E: Array, row: Array, unknowns: int, width: int) -> None:
    """Use the exact triangular equations E to remove their leading unknowns from `row`."""
    for i in range(unknowns):
        if E[i, i] != 0.0 and row[i] != 0.0:
            ratio, row[i] = row[i] / E[i, i], 0.0
            for j in range(i + 1, width):
                rest = row[j] - ratio * E[i, j]
                row[j] = 0.0 if j < unknowns and abs(rest) <= NOISE * abs(row[j]) else rest


@routine
def reflect(A: Array, rows: int, unknowns: int, width: int) -> None:
    """Make the first columns of A upper triangular by Householder reflections, which keep AᵀA.

    It takes a root for each column, where `insert` takes one for each entry.
    """
    for k in range(unknowns):
        below = 0.0
        for i in range(k + 1, rows):
            below += A[i, k] * A[i, k]
        if below == 0.0:
            continue
        top = A[k, k]
        pivot = np.sqrt(top * top + below)
        pivot = -pivot if top > 0.0 else pivot
        lead = top - pivot
        scale = 1.0 / (pivot * lead)
        for j in range(k + 1, width):
            share = lead * A[k, j]
            for i in range(k + 1, rows):
                share += A[i, k] * A[i, j]
            share *= scale
            A[k, j] += share * lead
            for i in range(k + 1, rows):
                A[i, j] += share * A[i, k]
        A[k, k] = pivot
        for i in range(k + 1, rows):
            A[i, k] = 0.0
