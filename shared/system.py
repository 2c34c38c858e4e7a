"""A system of the service: its model, and the form in which its rows are kept."""

import functools
import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import orjson

from lainiotis.arrays import Array, Indices
from lainiotis.schema.model import Model, state_space
from lainiotis.statespace import Contributions, StateSpace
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

    @property
    def space(self) -> StateSpace:
        return state_space(self.model)

    @property
    def keeps_readings(self) -> bool:
        """Late data can change what a gate drops, so a gated system cannot keep contributions only."""
        return self.model.gate is not None

    @property
    def merges_spans(self) -> bool:
        """Whether a span still holds when the state before it changes. With a gate or held inputs it may not."""
        return not self.keeps_readings and not self.space.inputs

    def shape(self, source: int) -> Shape:
        n = self.model.n
        if source == INPUTS:
            return Shape(len(self.space.inputs), 1)
        if source < 0:
            return Shape(0, n if source == DYNAMICS_SOURCES["b"] else n * n)
        if self.keeps_readings:  # the readings; and their variances and H, with NaN for the model's own
            size = self.model.clusters[source].size
            return Shape(size, size * (1 + n))
        return Shape(n + 1, n * (n + 1) // 2 + 2)  # u and the residual; and U's upper triangle, log det R and the count

    @cached_property
    def row_weight(self) -> int:
        model = self.model
        return (
            model.n**2 // 4
            + 8
            + 240 // max(1, len(model.clusters))
            + (model.m * self.keeps_readings + len(self.space.inputs)) // 4
        )

    @cached_property
    def block_rows(self) -> int:
        """So few that a block from every cluster fits in one replay."""
        return min(LONGEST_BLOCK, max(4, REPLAY_WEIGHT // (self.row_weight * max(1, len(self.model.clusters)))))

    def source_name(self, source: int) -> str:
        if source >= 0:
            return f"cluster {self.model.clusters[source].name!r}"
        return next((name for name, number in DYNAMICS_SOURCES.items() if number == source), "the inputs")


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
