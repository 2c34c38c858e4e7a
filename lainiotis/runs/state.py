"""All that the filter carries from one step to the next."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array
from lainiotis.filters.gate import Gate
from lainiotis.statespace import Belief, StateSpace


class FilterState(NamedTuple):
    belief: Belief
    gate: Gate | None

    @staticmethod
    def at_start(space: StateSpace) -> "FilterState":
        return FilterState(space.prior, Gate.at_start(space) if space.gate else None)

    def agrees_with(self, other: "FilterState") -> bool:
        ours, theirs = self.gate, other.gate
        if ours and theirs and not ((ours.streaks == theirs.streaks).all() and ours.belief.agrees_with(theirs.belief)):
            return False
        return self.belief.agrees_with(other.belief)

    def packed(self) -> bytes:
        """x, S and D as float64, then the gate's own and its streaks. This is part of the store's format."""
        parts = [*self.belief[1:], *((*self.gate.belief[1:], self.gate.streaks) if self.gate else ())]
        return np.concatenate([part.ravel() for part in parts]).astype("<f8").tobytes()

    @staticmethod
    def unpacked(packed: bytes, step: int, n: int) -> "FilterState":
        def belief(numbers: Array) -> Belief:
            S, D = numbers[n:size].reshape(2, n, n)
            return Belief(step, numbers[:n], S, D)

        numbers, size = np.frombuffer(packed, "<f8").astype(float), n + 2 * n * n
        gate = Gate(belief(numbers[size:]), numbers[2 * size :].astype(np.int64)) if len(numbers) > size else None
        return FilterState(belief(numbers), gate)
