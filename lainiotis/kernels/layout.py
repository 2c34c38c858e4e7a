"""The arrays that kernels take and give. T counts rows, n states, m sensors and K table entries.

A matrix that seldom changes is held once in a table, and each row has an index into that table.
Kernels repeat work only when the index changes.
"""

from typing import NamedTuple

from lainiotis.arrays import AnyArray, Array, Indices


class Motion(NamedTuple):
    """How the state gets from the row before to each row: x ← F x + b + Gᵀw, with w ~ N(0, I)."""

    F: Array  # (K, n, n)
    Q: Array  # (K, n, n)
    G: Array  # (K, n, n), upper triangular, GᵀG = Q
    entry: Indices  # (T,)
    b: Array  # (K', n)
    b_entry: Indices  # (T,)


class Readings(NamedTuple):
    """Sensors with independent noise. NaN in z is no reading, and a variance of 0 is an exact one."""

    H: Array  # (K, m, n)
    entry: Indices  # (T,)
    variance: Array  # (K', m)
    variance_entry: Indices  # (T,)
    z: AnyArray  # (T, m), read-only


class Contributions(NamedTuple):
    """What readings say about the state, whatever their number: U x = u + noise of unit variance.

    J = UᵀU and j = Uᵀu. They follow from this form, while the reverse would lose digits for good.
    """

    U: Array  # (K, n, n), upper triangular
    log_det: Array  # (K,), log det R over the sensors that reported
    reported: Array  # (K,), how many did
    entry: Indices  # (T,)
    u: Array  # (T, n)
    residual: Array  # (T,), the squared whitened error about the readings' own least-squares fit


class Track(NamedTuple):
    """Where a kernel writes each row's estimate. With no rows, it keeps the last estimate only."""

    x: Array  # (T, n)
    P: Array  # (T, n, n)


class Tally(NamedTuple):
    """What a kernel reports of its pass."""

    rows: int  # the rows done
    deviance: float  # Σ log det S + innovationᵀ S⁻¹ innovation
    used: int  # the readings in that sum, which kernels over contributions leave at 0
    strain: float  # the largest factor by which a subtraction magnified rounding errors
    clash: int  # the first row at which exact sensors contradict each other, or -1
