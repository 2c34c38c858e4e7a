"""The fields of a model's linear dynamics, its prior and its inputs, checked together."""

from collections.abc import Collection
from typing import Any

import numpy as np

from lainiotis.arrays import Array, read_only, symmetric
from lainiotis.errors import ModelError, warn
from lainiotis.linalg.covariance import full
from lainiotis.linalg.exponential import discretise
from lainiotis.linalg.powers import sum_of_powers
from lainiotis.schema import fields
from lainiotis.statespace.dynamics import Continuous
from lainiotis.statespace.tables import common_length

# Tables of different periods are written out over their common period, up to this many numbers.
LARGEST_COMMON_TABLE = 2**23
UNUSED_X0 = (
    "x0 has no effect without P0, since the start is then taken as unknown. Give P0: how sure x0 is, or 0 if exact."
)


def transition(given: dict[str, Any], dt: float | None) -> tuple[Array, Array, Continuous | None]:
    if "A" not in given and "Qc" not in given:
        F = fields.matrices(given.get("F"), "F")
        return F, full(fields.covariances(given.get("Q"), "Q", F.shape[1], "states")), None
    if "F" in given or "Q" in given:
        raise ModelError("give either F and Q, or the continuous-time A and Qc, not some of each")
    if dt is None:
        raise ModelError("A and Qc need dt, the seconds in a step")
    A = fields.matrices(given.get("A"), "A")
    Qc = full(fields.covariances(given.get("Qc"), "Qc", A.shape[1], "states"))
    if max(len(A), len(Qc)) > 1:
        raise ModelError("A and Qc must be constant. For dynamics that change, give F and Q for each step.")
    with np.errstate(all="ignore"):
        growth, Q = discretise(A[0], Qc[0], dt)
    if not (np.isfinite(growth).all() and np.isfinite(Q).all()):
        raise ModelError("A overflows within one step of dt")
    return (np.eye(len(Q)) + growth)[None], Q[None], Continuous(A[0], Qc[0], dt, growth)


def prior(given: dict[str, Any], n: int) -> tuple[Array, Array | None]:
    x0 = fields.vectors(given.get("x0"), "x0", n, "states")
    if len(x0) > 1:
        raise ModelError(f"x0 must be one vector of {n} values")
    if "P0" not in given and x0.any():
        warn(UNUSED_X0)
    P0 = fields.prior_covariance(given.get("P0", np.inf), "P0", n)
    return x0[0], None if np.isinf(P0.diagonal()).all() else P0


def inputs_of(
    given: dict[str, Any], n: int, sensors: Collection[str], has_formulas: bool
) -> tuple[tuple[str, ...] | None, Array | None]:
    """Their names, and B."""
    names = fields.names(given["inputs"], "inputs") if "inputs" in given else ()
    if clash := set(names) & set(sensors):
        raise ModelError(f"{min(clash)!r} is both an input and a sensor, so a column of that name could be either")
    if "B" not in given:
        if names and not has_formulas:
            raise ModelError("inputs do nothing without B or a formula that uses them")
        return names or None, None
    B = fields.input_matrix(given["B"], n, len(names))
    return names or tuple(f"u{k}" for k in range(B.shape[1])), read_only(B)


def check_common_period(lengths: list[int], periodic: bool, n: int, m: int) -> None:
    period = common_length(lengths, periodic)
    if period > max(lengths) and period * n * (n + m) > LARGEST_COMMON_TABLE:
        raise ModelError(f"the periodic fields only repeat together after {period} steps, which is too long")


def is_stationary(P0: Any) -> bool:
    return isinstance(P0, str) and P0 == "stationary"


def stationary(F: Array, Q: Array) -> Array:
    """The covariance that the state settles at with no sensors."""
    if (found := sum_of_powers(F, Q)) is None:
        raise ModelError('P0 is "stationary", but the dynamics do not decay, so there is no such covariance')
    return symmetric(found[0])
