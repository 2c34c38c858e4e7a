"""Sums over the powers of a stable matrix, by doubling."""

import numpy as np

from lainiotis.arrays import Array, symmetric

# Beyond 2⁵⁰ steps, a mode on the unit circle could die of rounding alone.
MAX_DOUBLINGS = 50
# The span has forgotten its start once F, on the states' own scales, is below this. F enters P squared.
FORGOTTEN = 1e-9


def has_forgotten(F: Array, variances: Array) -> bool:
    """Whether F is negligible on the states' own scales."""
    if not np.abs(F.diagonal()).max() < FORGOTTEN:
        return False
    std = np.sqrt(np.abs(variances))
    return bool((np.abs(F) @ std <= FORGOTTEN * std)[std > 0].all() and np.abs(F[std == 0][:, std == 0]).sum() < 1)


def sum_of_powers(F: Array, Q: Array, variances: Array | None = None) -> tuple[Array, int] | None:
    """Σ Fᵏ Q Fᵏᵀ. `variances` gives the scales if Q is not a covariance."""
    with np.errstate(all="ignore"):
        for doublings in range(1, MAX_DOUBLINGS + 1):
            Q, F = Q + symmetric(F @ Q @ F.T), F @ F
            if not np.isfinite(Q).all():
                return None
            if has_forgotten(F, Q.diagonal() if variances is None else variances):
                return Q, doublings
    return None
