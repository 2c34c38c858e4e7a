"""Why a Riccati equation has no stabilising solution."""

import numpy as np

from lainiotis.arrays import AnyArray, Array
from lainiotis.errors import NumericalError
from lainiotis.filters.spans import CovarianceSpan

UNREACHED = 1e-13


def refuse_hidden_modes(period: CovarianceSpan, margin: float) -> None:
    """Raise if a mode within `margin` of the unit circle, or beyond it, stands in the way."""
    values, vectors = _unreached_modes(period.F.T, period.O)
    if len(values) and abs(values[worst := np.abs(values).argmax()]) >= 1 - margin:
        raise NumericalError(
            f"the model is not detectable: no sensor sees {describe(values[worst], vectors[:, worst])}, "
            "which does not decay, so there is no steady covariance. Add a sensor that sees it."
        )
    values, vectors = _unreached_modes(period.F, period.P)
    if len(values) and abs(abs(values[worst := np.abs(np.abs(values) - 1).argmin()]) - 1) <= margin:
        raise NumericalError(
            f"there is no stabilising solution: {describe(values[worst], vectors[:, worst])} is on the unit circle "
            "and gets no process noise, so its variance falls for ever. Give it some in Q."
        )


def describe(value: complex, vector: AnyArray) -> str:
    shown = f"{value.real:.6g}" if abs(value.imag) < 1e-6 * abs(value) else f"{value:.6g}"
    return f"the mode with eigenvalue {shown} (mostly state {np.abs(vector).argmax()})"


def _unreached_modes(F: Array, source: Array) -> tuple[AnyArray, AnyArray]:
    """The eigenvalues of F, and its left eigenvectors, that Σ Fᵏ source Fᵏᵀ never reaches."""
    n = len(F)
    with np.errstate(all="ignore"):
        power, reach = F / max(1.0, np.abs(np.linalg.eigvals(F)).max()), source
        for _ in range(n.bit_length()):
            power, reach = power @ power, reach + power @ reach @ power.T
    if not np.isfinite(reach).all():
        return np.zeros(0), np.zeros((n, 0))
    std = np.sqrt(np.abs(reach.diagonal()))
    std[std == 0] = 1.0
    shares, directions = np.linalg.eigh(reach / std[:, None] / std)
    hidden = directions[:, shares < UNREACHED * n]
    scaled = (F * std / std[:, None]).T
    values, vectors = np.linalg.eig(hidden.T @ scaled @ hidden)
    vectors = hidden @ vectors
    is_mode = np.linalg.norm(scaled @ vectors - vectors * values, axis=0) < 1e-6 * np.maximum(1, np.abs(values))
    return values[is_mode], (vectors / std[:, None])[:, is_mode]
