"""A run of rows with all that a filter needs to pass over them."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Indices, read_only
from lainiotis.filtering.belief import Belief
from lainiotis.filtering.motion import motion_from
from lainiotis.filtering.readings import independent_readings
from lainiotis.filtering.reduction import blank_contributions, contributions_at, reduce
from lainiotis.filtering.rows import Rows
from lainiotis.kernels.layout import Contributions, Motion, Readings, Track
from lainiotis.model.plant import Plant

LOG_TWO_PI = float(np.log(2 * np.pi))


class Stretch(NamedTuple):
    steps: Indices
    motion: Motion
    evidence: Readings | Contributions
    period: int = 1

    @staticmethod
    def of_rows(plant: Plant, belief: Belief, rows: Rows, reduced: bool) -> "Stretch":
        """For a filter that has come as far as `belief`."""
        evidence = (reduce if reduced else independent_readings)(plant.sensors, rows)
        return Stretch(rows.steps, motion_from(plant.dynamics, belief, rows.steps), evidence, plant.period)

    @staticmethod
    def unobserved(steps: Indices, motion: Motion) -> "Stretch":
        return Stretch(steps, motion, blank_contributions(len(steps), 1, motion.F.shape[1]))

    @property
    def n(self) -> int:
        return int(self.motion.F.shape[1])

    @property
    def readings(self) -> Readings:
        """A contribution is n readings of unit variance."""
        seen = self.evidence
        if isinstance(seen, Readings):
            return seen
        return Readings(seen.U, seen.entry, np.ones((1, self.n)), np.zeros(len(seen.u), np.int64), read_only(seen.u))

    @property
    def contributions(self) -> Contributions:
        assert isinstance(self.evidence, Contributions)
        return self.evidence

    @property
    def work(self) -> int:
        """About the multiply-adds in one pass."""
        m = self.evidence.z.shape[1] if isinstance(self.evidence, Readings) else self.n
        return len(self.steps) * (self.n + 1) ** 2 * 3 * (self.n + m)

    def take(self, rows: slice) -> "Stretch":
        motion, seen = self.motion, self.evidence
        motion = motion._replace(entry=motion.entry[rows], b_entry=motion.b_entry[rows])
        if isinstance(seen, Readings):
            seen = seen._replace(entry=seen.entry[rows], variance_entry=seen.variance_entry[rows], z=seen.z[rows])
        else:
            seen = contributions_at(seen, rows)
        return Stretch(self.steps[rows], motion, seen, self.period)

    def loglik(self, deviance: float, used: int) -> float:
        """Complete a kernel's deviance with the terms that do not depend on the state."""
        seen = self.evidence
        if isinstance(seen, Readings):
            return -0.5 * float(deviance + used * LOG_TWO_PI)
        with np.errstate(all="ignore"):
            constant = (seen.log_det + seen.reported * LOG_TWO_PI)[seen.entry].sum()
            return -0.5 * float(deviance + seen.residual.sum() + constant)


def blank_track(count: int, n: int) -> Track:
    return Track(np.empty((count, n)), np.empty((count, n, n)))


def track_at(track: Track, rows: slice) -> Track:
    return Track(track.x[rows], track.P[rows])
