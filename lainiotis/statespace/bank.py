"""Several models of one system, and what is known under each."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices, Mask, transposed
from lainiotis.linalg.angles import wrap
from lainiotis.statespace.belief import Belief
from lainiotis.statespace.rows import Rows
from lainiotis.statespace.sensors import Sensors
from lainiotis.statespace.tables import at_steps

if TYPE_CHECKING:
    from lainiotis.statespace.space import StateSpace


class Hypotheses(NamedTuple):
    """The belief under each of M models, and the logarithm of that model's probability."""

    step: int
    x: Array  # (M, n)
    S: Array  # (M, n, n)
    logs: Array  # (M,)

    def belief(self, member: int) -> Belief:
        return Belief(self.step, self.x[member], self.S[member], np.zeros(self.S.shape[1:]))

    def as_one(self, angles: Mask) -> Belief:
        return Belief.of_covariance(self.step, *merged(np.exp(self.logs), self.x, transposed(self.S) @ self.S, angles))

    def all_at(self, belief: Belief, probabilities: Array | None) -> "Hypotheses":
        """With one belief for every model, and the same probabilities unless others are given."""
        count = len(self.logs)
        with np.errstate(divide="ignore"):
            logs = self.logs if probabilities is None else np.log(probabilities)
        return Hypotheses(belief.step, np.tile(belief.x, (count, 1)), np.tile(belief.S, (count, 1, 1)), logs)

    def agrees_with(self, other: "Hypotheses") -> bool:
        possible = np.flatnonzero(self.logs > -np.inf).tolist()
        return np.allclose(self.logs, other.logs, 1e-13, 1e-12) and all(
            self.belief(j).agrees_with(other.belief(j)) for j in possible
        )


@dataclass(frozen=True, eq=False)
class Bank:
    members: "tuple[StateSpace, ...]"
    prior: Array  # (M,)
    switching: Array | None  # (M, M), from the row's model to the column's

    @cached_property
    def start(self) -> Hypotheses:
        x, S = (np.array([member.prior[part] for member in self.members]) for part in (1, 2))
        with np.errstate(divide="ignore"):
            return Hypotheses(0, x, S, np.log(self.prior))

    @cached_property
    def angles(self) -> Mask:
        model = self.members[0].nonlinear
        return np.zeros(self.members[0].n, bool) if model is None else model.angles

    @cached_property
    def has_stops(self) -> bool:
        """Mixing at an empty row would change what follows it, so such a row is only a forecast."""
        return self.switching is not None or any(member.has_stops for member in self.members)

    @cached_property
    def sensor_kinds(self) -> list[int]:
        """For each member, the first one that weighs readings as it does."""
        return _firsts(id(member) if member.noise else _key(member.sensors) for member in self.members)

    @cached_property
    def cluster_kinds(self) -> list[list[int]]:
        """The same for each cluster."""
        clusters = zip(*(member.clusters for member in self.members), strict=True)
        return [_firsts(_key(own.sensors) for own in alike) for alike in clusters]

    def rows_of(self, member: int, rows: Rows) -> Rows:
        """With that model's contributions, and its own variances and H in place of NaN."""
        space = self.members[member]
        rows = (
            rows._replace(reduced=rows.reduced_by_model[member], reduced_by_model=()) if rows.reduced_by_model else rows
        )
        if rows.variance is not None:
            rows = rows._replace(variance=space.variance_at(rows.steps, rows.variance))
        if rows.H is not None:
            rows = rows._replace(H=np.where(np.isnan(rows.H), at_steps(space.sensors.H, rows.steps), rows.H))
        return space.with_noise(rows)

    def chances(self, gaps: Indices) -> tuple[Array, Indices]:
        """A table of the powers of `switching`, and each gap's entry in it, or −1 where nothing can switch."""
        count, entry = len(self.members), np.full(len(gaps), -1)
        if self.switching is None:
            return np.empty((0, count, count)), entry
        entry[gaps == 1] = 0
        lengths, which = np.unique(gaps[gaps > 1], return_inverse=True)
        entry[gaps > 1], powers, square = which + 1, np.tile(np.eye(count), (len(lengths), 1, 1)), self.switching
        for bit in range(int(lengths.max(initial=0)).bit_length()):
            has_bit = lengths >> bit & 1 == 1
            powers[has_bit] = powers[has_bit] @ square
            square = square @ square
            square /= square.sum(axis=1, keepdims=True)  # or rounding would double each time
        return np.concatenate([self.switching[None], powers]), entry


def merged_means(weights: Array, values: Array, angles: Mask) -> tuple[Array, Array]:
    """The mean of (…, M, k) values, and how far each is from it. Angles are averaged about the heaviest model's."""
    centre = np.take_along_axis(values, weights.argmax(axis=-1)[..., None, None], axis=-2)
    away = np.where(weights[..., None] > 0, wrap(values - centre, angles), 0.0)
    shift = weights[..., None, :] @ away
    return wrap(centre + shift, angles)[..., 0, :], away - shift


def merged(weights: Array, x: Array, P: Array, angles: Mask) -> tuple[Array, Array]:
    """Σ p x, and Σ p (P + (x − mean)(x − mean)ᵀ)."""
    mean, away = merged_means(weights, x, angles)
    return mean, np.einsum("...j,...jab->...ab", weights, P) + transposed(away * weights[..., None]) @ away


def _key(sensors: Sensors) -> Hashable:
    tables = [sensors.H, sensors.variance, sensors.d, *(part for tied in sensors.correlated for part in tied)]
    return tuple((table.shape, table.tobytes()) for table in tables)


def _firsts(keys: Iterable[Hashable]) -> list[int]:
    seen: dict[Hashable, int] = {}
    return [seen.setdefault(key, k) for k, key in enumerate(keys)]
