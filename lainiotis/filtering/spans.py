"""Spans of time: a stretch as one step, whatever the state at its start."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, read_only
from lainiotis.filtering.advance import in_square_root_form
from lainiotis.filtering.belief import Belief
from lainiotis.filtering.stretch import Stretch, blank_track
from lainiotis.kernels.layout import Motion, Readings
from lainiotis.kernels.spans import span_of_rows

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
    def of(stretch: Stretch) -> "Span":
        """No sensor may be exact."""
        n, readings = stretch.n, stretch.readings
        F, c, S, Uu = np.eye(n), np.zeros(n), np.zeros((n, n)), np.zeros((n, n + 1))
        deviance = span_of_rows(n, 3 * stretch.work, stretch.motion, readings, F, c, S, Uu)
        loglik = stretch.loglik(deviance, int(np.count_nonzero(readings.z == readings.z)))
        return Span(int(stretch.steps[-1]), F, c, S, Uu, loglik)

    def is_usable(self) -> bool:
        """Not where an unstable mode with no noise has made F so large that F x₀ + c would cancel."""
        return all(np.isfinite(part).all() for part in self[1:]) and np.abs(self.F.diagonal()).max() < LARGEST_GROWTH

    def forgets(self) -> bool:
        """Whether its end is free of its start."""
        std = np.sqrt(np.einsum("ij,ij->j", self.S, self.S))
        has_decayed = self.is_usable() and np.abs(self.F.diagonal()).max() < FORGOTTEN
        return has_decayed and bool((np.abs(self.F) @ (std + np.abs(self.c)) <= FORGOTTEN * std).all())

    def as_stretch(self) -> Stretch:
        """Two rows with the same effect: one that reads x₀, and one that moves on from it."""
        n, two = len(self.c), np.arange(2)
        zero = np.zeros((n, n))
        G = np.stack([zero, self.S])
        motion = Motion(np.stack([np.eye(n), self.F]), G, G, two, np.stack([zero[0], self.c]), two)
        z = np.stack([self.Uu[:, n], np.full(n, np.nan)])
        readings = Readings(self.Uu[None, :, :n].copy(), two * 0, np.ones((1, n)), two * 0, read_only(z))
        return Stretch(np.full(2, self.step), motion, readings)

    def after(self, belief: Belief) -> tuple[Belief, float]:
        """Merge a belief, which is a span that starts from nothing, with this one. Also gives the log-likelihood."""
        end, tally = in_square_root_form(belief, self.as_stretch(), 2, blank_track(0, len(self.c)))
        return end, self.loglik - 0.5 * tally.deviance
