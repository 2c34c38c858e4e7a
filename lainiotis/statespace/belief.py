"""What is known of the state at one step."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import EPSILON, Array
from lainiotis.linalg.covariance import mark_undetermined, upper_roots

AGREEMENT = 1e-13


class Belief(NamedTuple):
    """N(x, SᵀS + κ DᵀD) in the limit of an infinite κ: D spans what is not yet determined."""

    step: int
    x: Array
    S: Array
    D: Array

    @staticmethod
    def of_covariance(step: int, x: Array, P: Array) -> "Belief":
        """An infinite variance makes that state diffuse."""
        if (unknown := np.isinf(P)).any():
            P = np.where(unknown, 0.0, P)
        return Belief(step, x, upper_roots(P[None])[0], unknown.astype(float))

    @property
    def is_diffuse(self) -> bool:
        return bool(self.D.any())

    @property
    def undetermined(self) -> int:
        """How many directions are."""
        return int(self.D.any(axis=1).sum())

    @property
    def variances(self) -> Array:
        variances: Array = np.einsum("ij,ij->j", self.S, self.S)
        return variances

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.x).all() and np.isfinite(self.variances).all() and np.isfinite(self.D).all())

    def moments(self) -> tuple[Array, Array]:
        """x and P as users see them."""
        x, P = self.x.copy(), self.S.T @ self.S
        if self.is_diffuse:
            mark_undetermined(x[None], P[None], self.D[None])
        return x, P

    def agrees_with(self, other: "Belief") -> bool:
        """Whether the two differ by no more than rounding, in every direction's own standard deviation."""
        if self.step != other.step or self.is_diffuse or other.is_diffuse:
            return False
        std = np.sqrt(self.variances)
        if not std.all() or (np.abs(self.x - other.x) > AGREEMENT * std + 8 * EPSILON * np.abs(self.x)).any():
            return False
        try:
            ratio = np.linalg.solve((self.S / std).T, (other.S / std).T)
        except np.linalg.LinAlgError:
            return False
        return bool(np.abs(ratio @ ratio.T - np.eye(len(std))).max() < 100 * AGREEMENT)
