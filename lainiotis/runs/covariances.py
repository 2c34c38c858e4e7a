"""`covariances`: a filter's P, which needs no data."""

import itertools

import numpy as np

from lainiotis.arrays import Array, diagonals
from lainiotis.errors import DataError, MethodError
from lainiotis.riccati.local import InProcess
from lainiotis.riccati.solution import relative_change
from lainiotis.riccati.solve import SOLVERS, TRUSTED, by_scan, check_solver
from lainiotis.runs import batch
from lainiotis.schema.model import Model, state_space


def covariances(model: Model, count: int, method: str = "auto") -> Array:
    """P(k|k) for k = 0 … count − 1, from P0, with every sensor reporting. The model may vary."""
    space = state_space(model)
    check_solver(method, space)
    if not isinstance(count, int | np.integer) or count < 0:
        raise DataError(f"count is {count!r:.40}, but it must be a whole number, 0 or more")
    silent = model.replace(
        gate=None, x0=None, b=None, inputs=None, B=None, clusters=[c.to_dict() | {"d": None} for c in model.clusters]
    )
    exact = batch.filter(silent, np.zeros((count, model.m), np.int8)).P
    determined = np.flatnonzero(np.isfinite(diagonals(exact)).all(axis=1))
    if method == "auto" or len(determined) < 2:
        return exact
    start, P = int(determined[0]) + 1, exact.copy()
    try:
        with np.errstate(all="ignore"):
            if method == "doubling":
                P[start:] = by_scan(space, P[start - 1], start, count)
            else:
                recursion = SOLVERS[method].recursion(space, InProcess(space), P[start - 1], start)
                P[start:] = list(itertools.islice(recursion, count - start))
            if relative_change(P[start:] - exact[start:], diagonals(exact[start:])) < TRUSTED:
                return P
    except np.linalg.LinAlgError:
        pass
    raise MethodError(f"{method} would lose most of its digits on this model. Use auto.")
