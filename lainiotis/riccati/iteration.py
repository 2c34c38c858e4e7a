"""When a step-by-step recursion has converged."""

import itertools
from collections.abc import Iterator

import numpy as np

from lainiotis.arrays import Array, diagonals
from lainiotis.errors import NumericalError
from lainiotis.riccati.solution import relative_change

TOLERANCE = 1e-13
# A change below this that has stopped shrinking is the recursion's own rounding.
ROUNDING = 1e-9
MAX_ITERATIONS = 100_000


def converge(recursion: Iterator[Array], period: int, method: str, limit: int) -> tuple[Array, int]:
    """The last period of covariances, and the steps taken.

    Each is compared with the one from a third fewer periods, so a slow drift is not taken for convergence.
    """
    anchor, last_change, due = None, np.inf, 1
    with np.errstate(all="ignore"):
        for periods in range(1, max(limit // period, 8) + 1):
            try:
                latest = np.array(list(itertools.islice(recursion, period)))
            except np.linalg.LinAlgError:
                break
            if periods < due:
                continue
            if not np.isfinite(latest).all():
                break
            if anchor is not None:
                change = relative_change(latest - anchor, diagonals(latest))
                if periods > latest.shape[1] and (change < TOLERANCE or last_change <= change < ROUNDING):
                    return latest, periods * period
                last_change = change
            anchor, due = latest, periods + 1 + periods // 2
        else:
            raise NumericalError(f"{method} did not converge in {limit} steps. Use auto or doubling.")
    raise NumericalError(f"{method} broke down in rounding errors on this model. Use auto.")
