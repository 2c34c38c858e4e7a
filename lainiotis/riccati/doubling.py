"""Doubling: a span of time merged with itself reaches step 2ᵏ in k merges."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, symmetric, transposed
from lainiotis.kernels.doubling import FORGOTTEN, MAX_DOUBLINGS

LAPACK_STATES = 24


class CovarianceSpan(NamedTuple):
    """The map from a covariance X to P + F (I + X O)⁻¹ X Fᵀ."""

    F: Array
    P: Array
    O: Array


def nominal_span(F: Array, Q: Array, J: Array) -> CovarianceSpan:
    """One step of the Lainiotis recursion: W = (I + Q J)⁻¹, F_n = W F, P_n = W Q, O_n = FᵀJ W F."""
    n = F.shape[-1]
    both = np.linalg.solve(np.eye(n) + Q @ J, np.concatenate([F, Q], axis=-1))
    return CovarianceSpan(both[..., :n], symmetric(both[..., n:]), symmetric(transposed(F) @ J @ both[..., :n]))


def merge(first: CovarianceSpan, second: CovarianceSpan) -> CovarianceSpan:
    """With D = (I + P₁O₂)⁻¹: F = F₂ D F₁, P = F₂ D P₁ F₂ᵀ + P₂, O = F₁ᵀ O₂ D F₁ + O₁."""
    D = _inverse(np.eye(first.F.shape[-1]) + first.P @ second.O)
    F_D = second.F @ D
    return CovarianceSpan(
        F_D @ first.F,
        symmetric(F_D @ first.P @ transposed(second.F)) + second.P,
        symmetric(transposed(first.F) @ (second.O @ D) @ first.F) + first.O,
    )


def _inverse(matrices: Array) -> Array:
    """LAPACK's own inversion takes a quarter fewer operations than NumPy's solve against I, and no copies."""
    if matrices.ndim > 2 or len(matrices) < LAPACK_STATES:
        return np.asarray(np.linalg.inv(matrices), float)
    from scipy.linalg.lapack import dgetrf, dgetri

    factors, pivots, is_singular = dgetrf(matrices.T, overwrite_a=True)
    if is_singular:
        raise np.linalg.LinAlgError
    return np.asarray(dgetri(factors, pivots, lwork=32 * len(factors), overwrite_lu=True)[0].T, float)


def double(span: CovarianceSpan) -> tuple[Array, int] | None:
    """The span's stabilising fixed point and the merges that it took, or None if P = 0 does not lead there."""
    with np.errstate(all="ignore"):
        for doublings in range(1, MAX_DOUBLINGS + 1):
            try:
                span = merge(span, span)
            except np.linalg.LinAlgError:
                return None
            if not np.isfinite(span.P.trace()):
                return None
            if has_forgotten(span.F, span.P.diagonal()):
                return span.P, doublings
    return None


def has_forgotten(F: Array, variances: Array) -> bool:
    """Whether F is negligible on the states' own scales."""
    if not np.abs(F.diagonal()).max() < FORGOTTEN:
        return False
    std = np.sqrt(np.abs(variances))
    return bool((np.abs(F) @ std <= FORGOTTEN * std)[std > 0].all() and np.abs(F[std == 0][:, std == 0]).sum() < 1)


def sum_of_powers(F: Array, Q: Array, variances: Array | None = None) -> tuple[Array, int] | None:
    """Σ Fᵏ Q Fᵏᵀ, which is doubling with no sensors. `variances` gives the scales if Q is not a covariance."""
    with np.errstate(all="ignore"):
        for doublings in range(1, MAX_DOUBLINGS + 1):
            Q, F = Q + symmetric(F @ Q @ F.T), F @ F
            if not np.isfinite(Q).all():
                return None
            if has_forgotten(F, Q.diagonal() if variances is None else variances):
                return Q, doublings
    return None
