"""The two interfaces for a model that is not linear. What they give is expanded about the belief, row by row."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices, Mask
from lainiotis.errors import DataError
from lainiotis.formulas.functions import Formulas
from lainiotis.formulas.program import Program
from lainiotis.statespace.belief import Belief
from lainiotis.statespace.clock import LAST_STEP
from lainiotis.statespace.contributions import blank_contributions
from lainiotis.statespace.dynamics import Dynamics, motion_through
from lainiotis.statespace.jumps import NO_ROWS
from lainiotis.statespace.readings import marginal_readings
from lainiotis.statespace.rows import Rows
from lainiotis.statespace.sensors import Sensors
from lainiotis.statespace.tables import Motion, Readings, entries_at, stretched

# An f without dt is applied at every step of a gap, so a gap may cost this many operations.
GAP_WORK = 2**32


class Moves(NamedTuple):
    """How the state gets from its last stop to each row."""

    is_stop: Mask  # (T,). The other rows are forecasts, and change nothing after them.
    gaps: Indices  # (T,), the steps since the last stop
    to_next: Indices  # (T,), for a row that is no stop, the steps to the next one, or 0
    held: Array  # (T + 1, inputs)
    angles: Mask  # (n,)
    dt: float
    crosses_gaps: bool  # whether f goes from stop to stop at once
    noise_has_dt: bool
    tables: Motion  # for linear dynamics, and otherwise with no rows
    program: Program  # section 1 gives f, and section 2 the rows of a factor of the noise


class Sensing(NamedTuple):
    """Each row's readings. A sensor reads its formula if it has one, and otherwise H x."""

    readings: Readings  # with each sensor's own variance
    section: Indices  # (m,), of its formula in the program, or 0
    angles: Mask  # (m,)
    first: Indices  # (m,), the first sensor that its noise is tied to, which may be itself
    shared: Array  # (K, m, most tied), its covariances with the sensors from that one on
    shared_entry: Indices  # (T,)
    reduced: Readings  # the contribution of any further linear clusters
    program: Program


@dataclass(frozen=True, eq=False)
class Nonlinear:
    angles: Mask  # (n,)
    sensor_angles: Mask  # (m,)
    sections: Indices  # (m,), as in `Sensing`
    ranges: Mask  # (m,), the sensors that read a distance
    f: Formulas | None = None
    h: Formulas | None = None
    crosses_gaps: bool = False
    noise_has_dt: bool = False
    dt: float = 1.0
    gap_work: int = GAP_WORK

    @property
    def move_work(self) -> int:
        n = len(self.angles)
        return 3 * (n + 2) ** 3 + (0 if self.f is None else 5 * len(self.f.program.operations))

    @property
    def row_work(self) -> int:
        n, m = len(self.angles), len(self.sections)
        return self.move_work + 4 * m * (n + 2) ** 2 + (0 if self.h is None else 5 * len(self.h.program.operations))

    @property
    def longest_gap(self) -> int:
        return LAST_STEP if self.f is None or self.crosses_gaps else max(1, self.gap_work // self.move_work)

    def work_of(self, moves: Moves) -> int:
        between = 0 if self.f is None or self.crosses_gaps else int(moves.gaps.sum())
        return len(moves.gaps) * self.row_work + between * self.move_work

    def move(
        self, dynamics: Dynamics, belief: Belief, rows: Rows, program: Program, origins: Indices | None = None
    ) -> Moves:
        """A mixture has stops of its own, so it gives the step that each row is reached from."""
        steps, count = rows.steps, len(rows.steps)
        is_stop = rows.stops(belief.step) if self.crosses_gaps and origins is None else np.ones(count, bool)
        to_next = np.zeros(count, np.int64)
        if origins is not None:
            gaps = steps - origins
        elif is_stop.all():
            gaps = np.diff(steps, prepend=belief.step)
        else:
            stops, before = np.r_[belief.step, steps[is_stop]], np.cumsum(is_stop) - is_stop
            gaps, to_next = steps - stops[before], np.maximum(np.r_[stops[1:], 0][before] - steps, 0)
        if count and gaps.max() > self.longest_gap:
            raise DataError(
                f"step {steps[gaps.argmax()]} comes {gaps.max():,} steps after the last, but an f without dt is "
                f"applied at every step, and may cross {self.longest_gap:,} at a time. Write f with dt."
            )
        tables = dynamics.move(belief, rows, origins) if self.f is None else motion_through(dynamics, 0, NO_ROWS)
        held = np.empty((count + 1, 0)) if rows.held is None else np.ascontiguousarray(rows.held)
        return Moves(
            is_stop, gaps, to_next, held, self.angles, self.dt, self.crosses_gaps, self.noise_has_dt, tables, program
        )

    def weigh(self, sensors: Sensors, rows: Rows, program: Program) -> Sensing:
        count, (_, m, n) = len(rows.steps), sensors.H.shape
        first, widest = np.arange(m), max((len(columns) for columns, _ in sensors.correlated), default=0)
        shared = np.zeros((len(sensors.variance) if widest else 1, m, widest))
        for columns, R in sensors.correlated:
            first[columns], shared[:, columns, : len(columns)] = columns[0], stretched(R, len(shared))
        rows = rows if rows.z.shape[1] == m else Rows(rows.steps, np.full((count, m), np.nan), reduced=rows.reduced)
        seen = rows.reduced or blank_contributions(0, 1, n)
        return Sensing(
            marginal_readings(sensors, rows),
            self.sections,
            self.sensor_angles,
            first,
            shared,
            entries_at(rows.steps, shared),
            seen.as_readings(),
            program,
        )
