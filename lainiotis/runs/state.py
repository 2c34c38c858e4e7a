"""All that a filter carries from one step to the next."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array
from lainiotis.filters.gate import Gate
from lainiotis.statespace import Belief, StateSpace

NO_INPUTS = np.zeros(0)


class FilterState(NamedTuple):
    belief: Belief
    gate: Gate | None = None
    inputs: Array = NO_INPUTS  # the values in force

    @staticmethod
    def at_start(space: StateSpace) -> "FilterState":
        gate = Gate.knowing(space.prior, space.sensors.count) if space.gate else None
        return FilterState(space.prior, gate, np.zeros(len(space.inputs)))

    def agrees_with(self, other: "FilterState") -> bool:
        ours, theirs = self.gate, other.gate
        if ours and theirs and not ((ours.history == theirs.history).all() and ours.belief.agrees_with(theirs.belief)):
            return False
        return bool((self.inputs == other.inputs).all()) and self.belief.agrees_with(other.belief)

    def packed(self) -> bytes:
        """This is part of the store's format, which docs/architecture.md describes."""
        parts = [*self.belief[1:], *((*self.gate.belief[1:], self.gate.history) if self.gate else ()), self.inputs]
        return np.concatenate([part.ravel() for part in parts]).astype("<f8").tobytes()

    @staticmethod
    def unpacked(packed: bytes, step: int, space: StateSpace) -> "FilterState":
        def belief(numbers: Array) -> Belief:
            S, D = numbers[n:size].reshape(2, n, n)
            return Belief(step, numbers[:n], S, D)

        numbers, n, gate = np.frombuffer(packed, "<f8").astype(float), space.n, None
        size, end = n + 2 * n * n, len(numbers) - len(space.inputs)
        if space.gate:
            gate = Gate.knowing(belief(numbers[size:]), space.sensors.count)
            gate.history.ravel()[: end - 2 * size] = numbers[2 * size : end]  # version 1 has the streaks only
        return FilterState(belief(numbers), gate, numbers[end:])
