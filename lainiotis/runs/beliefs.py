"""A subsystem's belief at each of many rows, and what follows from it."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, symmetric, transposed
from lainiotis.linalg.covariance import mark_undetermined, reaches
from lainiotis.linalg.dense import NOISE
from lainiotis.statespace import Belief, Motion


class Beliefs(NamedTuple):
    """The first len(D) rows are undetermined in the directions D, and x and P are their finite parts."""

    x: Array  # (T, n)
    P: Array  # (T, n, n)
    D: Array  # (K, n, n)
    probabilities: Array | None = None  # (T, models)

    def shown(self) -> tuple[Array, Array]:
        """As users see them. They are changed in place."""
        if len(self.D):
            mark_undetermined(self.x, self.P, self.D)
        return self.x, self.P

    def predictions(self, start: Belief, motion: Motion) -> "Beliefs":
        """Before each row's readings, if these are the beliefs after them."""
        count, F = len(self.x), motion.F[motion.entry]
        x, P = np.vstack([start.x, self.x])[:count], np.concatenate([[start.S.T @ start.S], self.P])[:count]
        D = np.concatenate([[start.D], self.D])[: count * start.is_diffuse]
        moved, terms = D @ transposed(F[: len(D)]), np.abs(D) @ transposed(np.abs(F[: len(D)]))
        x, P = np.einsum("kij,kj->ki", F, x) + motion.b[motion.b_entry], symmetric(F @ P @ transposed(F))
        return Beliefs(x, P + motion.Q[motion.entry], np.where(np.abs(moved) > 10 * NOISE * terms, moved, 0.0))

    def means_of(self, H: Array) -> Array:
        """H x, for H of (T or 1, m, n). It has a value wherever it is determined, even if x has none."""
        means: Array = self.x @ H[0].T if len(H) == 1 else np.einsum("kmn,kn->km", H, self.x)
        means[: len(self.D)][reaches(self.D, H[: len(self.D)])] = np.nan
        return means

    def variances_of(self, H: Array) -> Array:
        """The diagonal of H P Hᵀ."""
        (m, n), count = H.shape[1:], len(self.x)
        if len(H) == 1 and m > n:
            variances = self.P.reshape(count, n * n) @ (H[0, :, :, None] * H[0, :, None, :]).reshape(m, n * n).T
        else:
            variances = np.sum(H @ self.P * H, axis=2)
        variances[: len(self.D)][reaches(self.D, H[: len(self.D)])] = np.inf
        return np.asarray(np.maximum(variances, 0.0))
