"""What a filter takes and gives, and its line in the table of methods."""

import enum
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices
from lainiotis.statespace import Belief, Contributions, Motion, Readings, Rows, StateSpace
from lainiotis.statespace.contributions import contributions_at
from lainiotis.statespace.tables import LOG_TWO_PI


class Segment(NamedTuple):
    """Consecutive rows, moved and weighed: all that a filter needs to pass over them."""

    steps: Indices
    motion: Motion
    evidence: Readings | Contributions
    period: int = 1

    @staticmethod
    def of_rows(space: StateSpace, belief: Belief, rows: Rows, reduced: bool) -> "Segment":
        """For a filter that has come as far as `belief`."""
        return Segment(rows.steps, space.dynamics.move(belief, rows), space.sensors.weigh(rows, reduced), space.period)

    @property
    def n(self) -> int:
        return int(self.motion.F.shape[1])

    @property
    def readings(self) -> Readings:
        return self.evidence if isinstance(self.evidence, Readings) else self.evidence.as_readings()

    @property
    def contributions(self) -> Contributions:
        assert isinstance(self.evidence, Contributions)
        return self.evidence

    @property
    def has_exact(self) -> bool:
        return isinstance(self.evidence, Readings) and not self.evidence.variance.all()

    @property
    def work(self) -> int:
        """About the multiply-adds in one pass."""
        m = self.evidence.z.shape[1] if isinstance(self.evidence, Readings) else self.n
        return len(self.steps) * (self.n + 1) ** 2 * 3 * (self.n + m)

    def take(self, rows: slice) -> "Segment":
        motion, seen = self.motion, self.evidence
        motion = motion._replace(entry=motion.entry[rows], b_entry=motion.b_entry[rows])
        if isinstance(seen, Readings):
            seen = seen._replace(entry=seen.entry[rows], variance_entry=seen.variance_entry[rows], z=seen.z[rows])
        else:
            seen = contributions_at(seen, rows)
        return Segment(self.steps[rows], motion, seen, self.period)

    def loglik(self, deviance: float, used: int) -> float:
        """Complete a kernel's deviance with the terms that do not depend on the state."""
        seen = self.evidence
        return -0.5 * float(deviance + (used * LOG_TWO_PI if isinstance(seen, Readings) else seen.deviance()))


class Trajectory(NamedTuple):
    """Where a kernel writes each row's estimate. With no rows, it keeps the last estimate only.

    While the state is undetermined, these are the finite parts of the belief.
    """

    x: Array  # (T, n)
    P: Array  # (T, n, n)

    @staticmethod
    def blank(count: int, n: int) -> "Trajectory":
        return Trajectory(np.empty((count, n)), np.empty((count, n, n)))

    def at(self, rows: slice) -> "Trajectory":
        return Trajectory(self.x[rows], self.P[rows])


class Report(NamedTuple):
    """What a kernel reports of its pass."""

    rows: int  # the rows done
    deviance: float  # Σ log det S + innovationᵀ S⁻¹ innovation
    used: int  # the readings in that sum, which kernels over contributions leave at 0
    amplification: float  # the largest factor by which a subtraction magnified rounding errors
    clash: int  # the first row at which exact sensors contradict each other, or -1


class Filtered(NamedTuple):
    """The outcome of a segment."""

    belief: Belief
    loglik: float
    method: str
    D: Array  # (K, n, n), what is undetermined in the first K rows of the trajectory


class Needs(enum.Flag):
    """What an algorithm asks of the model and the data."""

    NOTHING = 0
    R_INVERSE = enum.auto()
    Q_INVERSE = enum.auto()
    CONSTANT = enum.auto()  # a model that does not vary, and no gaps
    PERIODIC = enum.auto()  # the same, but the model may repeat
    START = enum.auto()  # a point to start from. Only these methods take a model that is not linear.


class Method(NamedTuple):
    """A line in the table of methods."""

    name: str
    # In covariance form. It updates x and P in place. The square-root, steady and nonlinear forms are driven apart.
    recursion: Callable[[Segment, Array, Array, Trajectory], Report] | None
    acronyms: tuple[str | None, str | None]  # in the sources, for a constant model and for one that varies
    needs: Needs = Needs.R_INVERSE
    reduced: bool = True  # whether it runs on contributions rather than on readings
    lead_in: int = 0  # the first rows, which it cannot take itself
