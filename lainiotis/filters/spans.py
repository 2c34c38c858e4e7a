"""Spans of time: many steps as one, whatever the state at their start.

In the sources' terms P_n = SᵀS, O_n = UᵀU and η = Uᵀu.
"""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, read_only, symmetric, transposed
from lainiotis.filters.covariance_form import move_mean
from lainiotis.filters.method import Segment, Trajectory
from lainiotis.filters.square_root import in_square_root_form
from lainiotis.linalg.dense import load, product
from lainiotis.linalg.factors import VANISHED, move_factor, observe
from lainiotis.linalg.triangular import insert, workspace
from lainiotis.native.compiler import Kernel, Size
from lainiotis.native.primitives import new_matrix, new_vector
from lainiotis.statespace import Belief, Motion, Readings

FORGOTTEN = 1e-20
LARGEST_GROWTH = 1e3


class Span(NamedTuple):
    """From the state x₀ it ends at N(F x₀ + c, SᵀS), and its readings say U x₀ = u with unit noise."""

    step: int
    F: Array
    c: Array
    S: Array
    Uu: Array  # [U u]
    loglik: float  # the part that is free of x₀

    @staticmethod
    def of(segment: Segment) -> "Span":
        """No sensor may be exact."""
        n, readings = segment.n, segment.readings
        F, c, S, Uu = np.eye(n), np.zeros(n), np.zeros((n, n)), np.zeros((n, n + 1))
        deviance = span_of_rows(n, 3 * segment.work, segment.motion, readings, F, c, S, Uu)
        loglik = segment.loglik(deviance, int(np.count_nonzero(readings.z == readings.z)))
        return Span(int(segment.steps[-1]), F, c, S, Uu, loglik)

    def is_usable(self) -> bool:
        """Not where an unstable mode with no noise has made F so large that F x₀ + c would cancel."""
        return all(np.isfinite(part).all() for part in self[1:]) and np.abs(self.F.diagonal()).max() < LARGEST_GROWTH

    def forgets(self) -> bool:
        """Whether its end is free of its start."""
        std = np.sqrt(np.einsum("ij,ij->j", self.S, self.S))
        has_decayed = self.is_usable() and np.abs(self.F.diagonal()).max() < FORGOTTEN
        return has_decayed and bool((np.abs(self.F) @ (std + np.abs(self.c)) <= FORGOTTEN * std).all())

    def as_segment(self) -> Segment:
        """Two rows with the same effect: one that reads x₀, and one that moves on from it."""
        n, two = len(self.c), np.arange(2)
        zero = np.zeros((n, n))
        G = np.stack([zero, self.S])
        motion = Motion(np.stack([np.eye(n), self.F]), G, G, two, np.stack([zero[0], self.c]), two)
        z = np.stack([self.Uu[:, n], np.full(n, np.nan)])
        readings = Readings(self.Uu[None, :, :n].copy(), two * 0, np.ones((1, n)), two * 0, read_only(z))
        return Segment(np.full(2, self.step), motion, readings)

    def after(self, belief: Belief) -> tuple[Belief, float]:
        """Merge a belief, which is a span that starts from nothing, with this one. Also gives the log-likelihood."""
        end, report, *_ = in_square_root_form(belief, self.as_segment(), 2, Trajectory.blank(0, len(self.c)))
        return end, self.loglik - 0.5 * report.deviance


@Kernel
def span_of_rows(size: Size, motion: Motion, readings: Readings, F: Array, c: Array, S: Array, Uu: Array) -> float:
    """Merge each row into the span (F, c, S, [U u]). Returns the part of the deviance that is free of x₀."""
    n = len(size)
    h, gain, row, work = new_vector(size), new_vector(size), np.empty(n + 1), workspace(n + 1)
    step, spare = new_matrix(size), new_matrix(size)
    deviance = 0.0
    for t in range(len(motion.entry)):
        load(step, motion.F, motion.entry[t], size)
        move_mean(c, step, motion, t, h, size)
        move_factor(S, step, motion.G, motion.entry[t], spare, h, work, size)
        product(spare, step, F, size)
        for i in range(n):
            for j in range(n):
                F[i, j] = 0.0 if abs(spare[i, j]) < VANISHED else spare[i, j]
        for s in range(readings.z.shape[1]):
            error = readings.z[t, s]
            if np.isnan(error):
                continue
            for j in range(n):
                h[j], row[j] = readings.H[readings.entry[t], s, j], 0.0
                error -= h[j] * c[j]
            for i in range(n):
                for j in range(n):
                    row[j] += h[i] * F[i, j]
            std = np.sqrt(readings.variance[readings.variance_entry[t], s])
            spread, weight = observe(S, spare, False, h, std, gain, spare, work, size)
            for i in range(n):
                c[i] += gain[i] * error
                for j in range(n):
                    F[i, j] -= gain[i] * row[j]
            for j in range(n):
                row[j] *= weight
            row[n] = error * weight
            insert(Uu, row, work, n, n + 1)
            deviance += 2.0 * np.log(spread) + row[n] ** 2
    return deviance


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
