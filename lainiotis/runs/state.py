"""All that a filter carries from one step to the next."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array
from lainiotis.errors import NumericalError
from lainiotis.filters.gate import Gate
from lainiotis.statespace import Belief, StateSpace
from lainiotis.statespace.bank import Hypotheses

NO_INPUTS = np.zeros(0)


class FilterState(NamedTuple):
    belief: Belief
    gate: Gate | None = None
    inputs: Array = NO_INPUTS  # the values in force
    hypotheses: Hypotheses | None = None  # of a mixture, whose belief follows from them

    @staticmethod
    def at_start(space: StateSpace) -> "FilterState":
        if bank := space.bank:
            return FilterState(bank.start.as_one(bank.angles), None, np.zeros(len(space.inputs)), bank.start)
        gate = Gate.knowing(space.prior, space.sensors.count) if space.gate else None
        return FilterState(space.prior, gate, np.zeros(len(space.inputs)))

    def entering(self, space: StateSpace, step: int) -> "FilterState":
        """For a revised model that starts at this step. Its gate starts afresh."""
        if space.nonlinear and self.belief.is_diffuse:
            raise NumericalError(f"the formulas that start at step {step} need a state that earlier readings determine")
        return self._replace(gate=Gate.knowing(self.belief, space.sensors.count) if space.gate else None)

    def agrees_with(self, other: "FilterState") -> bool:
        if self.hypotheses and other.hypotheses and not self.hypotheses.agrees_with(other.hypotheses):
            return False
        ours, theirs = self.gate, other.gate
        if ours and theirs:
            is_alike = (ours.streaks == theirs.streaks).all() and all(
                np.allclose(a, b, 1e-9, 0) for a, b in zip(ours[2:], theirs[2:], strict=True)
            )
            if not (is_alike and ours.belief.agrees_with(theirs.belief)):
                return False
        return bool((self.inputs == other.inputs).all()) and self.belief.agrees_with(other.belief)

    def packed(self, space: StateSpace) -> bytes:
        """This is part of the store's format, which docs/architecture.md describes."""
        gate = (*self.gate.belief[1:], *self.gate[1:]) if self.gate else ()
        stop = np.array(divmod(self.belief.step, 2**32) if space.has_stops else ())
        parts = (*self.belief[1:], *gate, self.inputs, stop, *(self.hypotheses[1:] if self.hypotheses else ()))
        return np.concatenate([part.ravel() for part in parts]).astype("<f8").tobytes()

    @staticmethod
    def unpacked(packed: bytes, step: int, space: StateSpace) -> "FilterState":
        numbers, n, m = np.frombuffer(packed, "<f8").astype(float), space.n, space.sensors.count
        sizes = [n, n * n, n * n, *([n, n * n, n * n, m, n * n, 2] if space.gate else []), len(space.inputs)]
        x, S, D, *gate, inputs, stop = np.split(
            np.pad(numbers, (0, max(0, sum(sizes) - len(numbers)))), np.cumsum(sizes)
        )
        step = int(stop[0]) * 2**32 + int(stop[1]) if space.has_stops else step
        belief = Belief(step, x, S.reshape(n, n), D.reshape(n, n))
        if space.bank:
            models = len(space.bank.members)
            means, factors, logs = np.split(stop[2 * space.has_stops :], [models * n, models * n * (n + 1)])
            return FilterState(
                belief, None, inputs, Hypotheses(step, means.reshape(-1, n), factors.reshape(-1, n, n), logs)
            )
        if not gate:
            return FilterState(belief, None, inputs)
        own = Belief(step, gate[0], gate[1].reshape(n, n), gate[2].reshape(n, n))
        return FilterState(belief, Gate(own, gate[3], gate[4].reshape(n, n), gate[5]), inputs)
