"""A system of the service: its model, and the form in which its rows are kept."""

import functools
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import orjson

from lainiotis.arrays import Array, Indices
from lainiotis.filters.methods import for_method
from lainiotis.schema.model import Model, state_space
from lainiotis.statespace import Contributions, StateSpace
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
    model: Model

    @staticmethod
    def of(definition: Definition) -> "System":
        return System(definition.ref, definition.method, Model(**orjson.loads(definition.model)))

    @cached_property
    def space(self) -> StateSpace:
        return _within_limits(state_space(self.model), self.method)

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
        if len(self.unreduced) == len(self.space.clusters) or not (self.unreduced or self.space.nonlinear):
            return self.space
        own = self.model.replace(clusters=[self.model.clusters[source] for source in self.unreduced])
        return _within_limits(state_space(own), self.method)

    @property
    def merges_spans(self) -> bool:
        """Whether a span still holds when the state before it changes."""
        return not (self.unreduced or self.space.inputs or self.space.nonlinear)

    def shape(self, source: int) -> Shape:
        n = self.model.n
        if source == INPUTS:
            return Shape(len(self.space.inputs), 1)
        if source < 0:
            return Shape(0, n if source == DYNAMICS_SOURCES["b"] else n * n)
        if source in self.unreduced:  # the readings; and their variances and H, with NaN for the model's own
            size = self.model.clusters[source].size
            return Shape(size, size * (1 + n))
        return Shape(n + 1, n * (n + 1) // 2 + 2)  # u and the residual; and U's upper triangle, log det R and the count

    @cached_property
    def row_weight(self) -> int:
        model, readings = self.model, sum(self.space.clusters[source].sensors.count for source in self.unreduced)
        return model.n**2 // 4 + 8 + 240 // max(1, len(model.clusters)) + (readings + len(self.space.inputs)) // 4

    @cached_property
    def block_rows(self) -> int:
        """So few that a block from every cluster fits in one replay."""
        return min(LONGEST_BLOCK, max(4, REPLAY_WEIGHT // (self.row_weight * max(1, len(self.model.clusters)))))

    def source_name(self, source: int) -> str:
        if source >= 0:
            return f"cluster {self.model.clusters[source].name!r}"
        return next((name for name, number in DYNAMICS_SOURCES.items() if number == source), "the inputs")


def _within_limits(space: StateSpace, method: str) -> StateSpace:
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


def packed_contributions(seen: Contributions) -> tuple[Array, Array]:
    """A block's values and table."""
    n = seen.u.shape[1]
    triangles = seen.U.reshape(-1, n * n).take(_upper_triangle(n), axis=1)
    table = np.concatenate([triangles, seen.log_det[:, None], seen.reported[:, None]], axis=1)
    return np.concatenate([seen.u, seen.residual[:, None]], axis=1), table


def unpacked_contributions(block: Block, n: int) -> Contributions:
    """No row may be withdrawn."""
    U, values = np.zeros((len(block.table), n * n)), block.records["values"]
    U[:, _upper_triangle(n)] = block.table[:, :-2]
    tables = U.reshape(-1, n, n), block.table[:, -2].copy(), block.table[:, -1].copy()
    return Contributions(*tables, block.records["entry"].astype(np.int64), values[:, :n].copy(), values[:, n].copy())
