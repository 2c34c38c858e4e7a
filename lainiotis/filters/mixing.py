"""What the filters over several models share. By Lainiotis's partition theorem, if one of them holds throughout,

    p_j ∝ p_j(0) Π_k N(innovation_j(k); 0, S_j(k))      x = Σ p_j x_j      P = Σ p_j (P_j + (x_j − x)(x_j − x)ᵀ)

If they switch, then before each move model j starts from the mixture of all, with weights p_i Π_ij. That is the
interacting multiple model filter (IMM) of Blom and Bar-Shalom.
"""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices, Mask
from lainiotis.filters.method import Trajectory
from lainiotis.linalg.angles import wrapped
from lainiotis.native.compiler import Size, helper
from lainiotis.statespace import Rows
from lainiotis.statespace.bank import Bank, Hypotheses

FAINT = 1e-200


class Switches(NamedTuple):
    """How the models get from the last stop to each row."""

    chances: Array  # (K, M, M)
    entry: Indices  # (T,), or −1 where nothing can switch
    is_stop: Mask  # (T,)
    origins: Indices  # (T,), the step of the stop before

    @staticmethod
    def of(bank: Bank, start: int, rows: Rows) -> "Switches":
        is_stop = rows.stops(start) if bank.has_stops else np.ones(len(rows.steps), bool)
        stops = np.r_[start, rows.steps[is_stop]]
        origins = stops[:-1] if is_stop.all() else stops[np.cumsum(is_stop) - is_stop]
        return Switches(*bank.chances(rows.steps - origins), is_stop, origins)

    def last_stop(self, start: int, steps: Indices) -> int:
        return start if not len(steps) else int(steps[-1] if self.is_stop[-1] else self.origins[-1])


class Members(NamedTuple):
    """Each model's own belief at each row. It may have no rows."""

    x: Array  # (T, M, n)
    P: Array  # (T, M, n, n)
    logs: Array  # (T, M)

    @staticmethod
    def blank(count: int, models: int, n: int) -> "Members":
        return Members(np.zeros((count, models, n)), np.zeros((count, models, n, n)), np.full((count, models), -np.inf))

    def at(self, rows: slice) -> "Members":
        return Members(self.x[rows], self.P[rows], self.logs[rows])


class Mixed(NamedTuple):
    """Where a kernel writes."""

    trajectory: Trajectory
    probabilities: Array  # (T, M)
    predicted: Members
    members: Members  # after each row's readings

    def at(self, rows: slice) -> "Mixed":
        return Mixed(self.trajectory.at(rows), self.probabilities[rows], self.predicted.at(rows), self.members.at(rows))


class Weighed(NamedTuple):
    end: Hypotheses
    loglik: float


@helper
def weights_into(weights: Array, j: int, logs: Array, p: Array, chances: Array, entry: int) -> float:
    """Set each model's share of model j after a switch, and give the logarithm of its probability."""
    total, top = 0.0, 0.0
    for i in range(len(weights)):
        weights[i] = p[i] * chances[entry, i, j]
        total += weights[i]
    if total < FAINT:
        total, top = 0.0, -np.inf
        for i in range(len(weights)):
            weights[i] = logs[i] + np.log(chances[entry, i, j])
            top = max(top, weights[i])
        if top == -np.inf:
            return top
        for i in range(len(weights)):
            weights[i] = np.exp(weights[i] - top)
            total += weights[i]
    for i in range(len(weights)):
        weights[i] /= total
    return float(top + np.log(total))


@helper
def normalise(logs: Array, p: Array) -> float:
    """Make them probabilities, and give the logarithm of what they added up to."""
    top, total = -np.inf, 0.0
    for j in range(len(logs)):
        top = max(top, logs[j])
    for j in range(len(logs)):
        logs[j] -= top
        p[j] = np.exp(logs[j]) if not logs[j] < -746.0 else 0.0
        total += p[j]
    excess, share = np.log(total), 1.0 / total
    for j in range(len(logs)):
        logs[j], p[j] = logs[j] - excess, p[j] * share
    return float(top + excess)


@helper
def centre(mean: Array, away: Array, weights: Array, x: Array, angles: Mask, size: Size) -> None:
    """The weighted mean of the rows of x, and how far each is from it. Angles are taken about the heaviest."""
    heaviest = 0
    for j in range(len(weights)):
        heaviest = j if weights[j] > weights[heaviest] else heaviest
    for i in range(len(size)):
        shift = 0.0
        for j in range(len(weights)):
            away[j, i] = wrapped(x[j, i] - x[heaviest, i]) if angles[i] else x[j, i] - x[heaviest, i]
            shift += weights[j] * away[j, i]
        for j in range(len(weights)):
            away[j, i] -= shift
        mean[i] = wrapped(x[heaviest, i] + shift) if angles[i] else x[heaviest, i] + shift


@helper
def spread(out: Array, weights: Array, P: Array, away: Array, size: Size) -> None:
    """Σ p (P + away awayᵀ)"""
    for a in range(len(size)):
        for b in range(len(size)):
            out[a, b] = 0.0
    for j in range(len(weights)):
        if weights[j] > 0.0:
            for a in range(len(size)):
                for b in range(len(size)):
                    out[a, b] += weights[j] * (P[j, a, b] + away[j, a] * away[j, b])


@helper
def keep(members: Members, t: int, j: int, x: Array, P: Array, log: float, size: Size) -> None:
    if members.x.shape[0]:
        members.logs[t, j] = log
        for a in range(len(size)):
            members.x[t, j, a] = x[a]
            for b in range(len(size)):
                members.P[t, j, a, b] = P[a, b]
