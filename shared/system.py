"""A system of the service: its model, and the form in which its rows are kept."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import orjson

from lainiotis.arrays import Array, Indices
from lainiotis.filters.methods import for_method
from lainiotis.schema.mixture import AnyModel, members_of, model_of, space_of, with_bank
from lainiotis.statespace import Contributions, Sensors, StateSpace
from shared import limits
from shared.blocks import DYNAMICS_SOURCES, INPUTS, Block, Shape
from shared.messages import Refusal, SystemRef

# The weight of the stored rows that are fused at a time. A weight is about a count of numbers in memory.
REPLAY_WEIGHT = 2**20
LONGEST_BLOCK = 2048


class Definition(NamedTuple):
    """A system as it is stored."""

    ref: SystemRef
    method: str
    model: bytes  # JSON


@dataclass(frozen=True)
class System:
    ref: SystemRef
    method: str
    model: AnyModel

    @staticmethod
    def of(definition: Definition) -> "System":
        return System(definition.ref, definition.method, model_of(orjson.loads(definition.model)))

    @cached_property
    def space(self) -> StateSpace:
        return _within_limits(space_of(self.model), self.method)

    @cached_property
    def unreduced(self) -> dict[int, int]:
        """The clusters whose readings are kept, each with its place among them.

        Late data can change what a gate drops, where a formula is expanded, and the inputs that an R follows.
        """
        kept = [
            k for k, each in enumerate(self.space.clusters) if self.space.gate or each.needs_state or each.needs_inputs
        ]
        return {source: place for place, source in enumerate(kept)}

    @cached_property
    def fused_space(self) -> StateSpace:
        """What the filter reads. Beside those clusters it takes the others' contributions, so it leaves them out."""
        bank = self.space.bank
        if len(self.unreduced) == len(self.space.clusters) or not (self.unreduced or self.space.nonlinear or bank):
            return self.space
        members = tuple(
            space_of(model.replace(clusters=[model.clusters[source] for source in self.unreduced]))
            for model in members_of(self.model)
        )
        return _within_limits(with_bank(replace(bank, members=members)) if bank else members[0], self.method)

    @cached_property
    def variants(self) -> list[list[int]]:
        """For each cluster, which of its contributions each model takes. Models that weigh it alike share one."""
        kinds = self.space.bank.cluster_kinds if self.space.bank else [[0]] * len(self.space.clusters)
        return [[sorted(set(own)).index(kind) for kind in own] for own in kinds]

    @cached_property
    def reduced_alike(self) -> dict[tuple[int, ...], list[int]]:
        """The reduced clusters by their variants. Those with the same have blocks of one shape."""
        alike: dict[tuple[int, ...], list[int]] = {}
        for source, own in enumerate(self.variants):
            if source not in self.unreduced:
                alike.setdefault(tuple(own), []).append(source)
        return alike

    def sensors_of(self, source: int) -> list[Sensors]:
        """One for each of a source's contributions."""
        if source == INPUTS:
            return [self.space.all_inputs.sensors]
        own = self.variants[source]
        return [self.space.members[own.index(k)].clusters[source].sensors for k in range(max(own) + 1)]

    @property
    def merges_spans(self) -> bool:
        """Whether a span still holds when the state before it changes."""
        return not (self.unreduced or self.space.inputs or self.space.nonlinear or self.space.bank)

    def shape(self, source: int) -> Shape:
        n = self.model.n
        if source == INPUTS:
            return Shape(len(self.space.inputs), 1)
        if source < 0:
            return Shape(0, n if source == DYNAMICS_SOURCES["b"] else n * n)
        if source in self.unreduced:  # the readings; and their variances and H, with NaN for the model's own
            size = self.space.clusters[source].sensors.count
            return Shape(size, size * (1 + n))
        count = max(self.variants[source]) + 1  # times u and the residual; and U's triangle, log det R and the count
        return Shape(count * (n + 1), count * (n * (n + 1) // 2 + 2))

    @cached_property
    def row_weight(self) -> int:
        space, readings = self.space, sum(self.space.clusters[source].sensors.count for source in self.unreduced)
        one = space.n**2 // 4 + 8 + 240 // max(1, len(space.clusters)) + (readings + len(space.inputs)) // 4
        return one * max((max(own) + 1 for own in self.variants), default=1)

    @cached_property
    def block_rows(self) -> int:
        """So few that a block from every cluster fits in one replay."""
        return min(LONGEST_BLOCK, max(4, REPLAY_WEIGHT // (self.row_weight * max(1, len(self.space.clusters)))))

    def source_name(self, source: int) -> str:
        if source >= 0:
            return f"cluster {self.space.clusters[source].name!r}"
        return next((name for name, number in DYNAMICS_SOURCES.items() if number == source), "the inputs")


def _within_limits(space: StateSpace, method: str) -> StateSpace:
    if space.bank:
        return with_bank(replace(space.bank, members=tuple(_within_limits(own, method) for own in space.members)))
    space = for_method(space, method)
    return replace(space, nonlinear=replace(space.nonlinear, gap_work=limits.GAP_WORK)) if space.nonlinear else space


def check_name(name: str, of: str) -> None:
    if not re.fullmatch(r"\w[\w .:+@()-]{0,127}(?<! )", name):
        raise Refusal(
            422,
            f"the {of} name {name!r:.80} is not allowed. A name has up to 128 letters, digits, spaces "
            "and _ . : + @ ( ) -, and begins with a letter, a digit or _.",
        )


@functools.cache
def _upper_triangle(n: int) -> Indices:
    return np.flatnonzero(np.triu(np.ones((n, n))))


def packed_contributions(variants: Sequence[Contributions]) -> tuple[Indices, Array, Array]:
    """A block's entries, values and table, with the variants side by side."""
    n, entry, used = variants[0].u.shape[1], variants[0].entry, list[Any]([slice(None)])
    if len(variants) > 1:
        combined, entry = np.unique([seen.entry for seen in variants], axis=1, return_inverse=True)
        used = list(combined)
    values, table = [], []
    for seen, own in zip(variants, used, strict=True):
        triangles = seen.U[own].reshape(-1, n * n).take(_upper_triangle(n), axis=1)
        values += [seen.u, seen.residual[:, None]]
        table += [triangles, seen.log_det[own, None], seen.reported[own, None]]
    return entry.ravel(), np.concatenate(values, axis=1), np.concatenate(table, axis=1)


def unpacked_contributions(block: Block, n: int, variant: int = 0) -> Contributions:
    """No row may be withdrawn."""
    width = n * (n + 1) // 2 + 2
    table, values = block.table[:, variant * width :][:, :width], block.records["values"][:, variant * (n + 1) :]
    U = np.zeros((len(table), n * n))
    U[:, _upper_triangle(n)] = table[:, :-2]
    tables = U.reshape(-1, n, n), table[:, -2].copy(), table[:, -1].copy()
    return Contributions(*tables, block.records["entry"].astype(np.int64), values[:, :n].copy(), values[:, n].copy())
