"""The gate as a pass of its own, which only says what to drop."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Indices, Mask
from lainiotis.filtering.belief import Belief
from lainiotis.filtering.readings import marginal_readings
from lainiotis.filtering.rows import Rows
from lainiotis.kernels.gate import gate_rows
from lainiotis.kernels.layout import Motion
from lainiotis.model.plant import Plant, Sensors


class Gate(NamedTuple):
    belief: Belief  # its own, which takes no account of correlated noise
    streaks: Indices  # (m,), how often in a row each sensor alone has contradicted the prediction

    @staticmethod
    def at_start(plant: Plant) -> "Gate":
        return Gate(Belief.prior(plant), np.zeros(plant.sensors.count, np.int64))

    def judge(self, sensors: Sensors, motion: Motion, rows: Rows, width: float) -> tuple["Gate", Rows, Mask]:
        """The gate after these rows, the rows without what it dropped, and where that was."""
        x, S, D = (part.copy() for part in self.belief[1:])
        streaks, dropped = self.streaks.copy(), np.zeros(rows.z.shape, bool)
        if not len(rows.steps):
            return self, rows, dropped
        work = 4 * (rows.z.size + len(rows.z)) * (len(x) + 2) ** 2
        gate_rows(len(x), work, motion, marginal_readings(sensors, rows), width, x, S, D, streaks, dropped)
        kept = rows._replace(z=np.where(dropped, np.nan, rows.z))
        return Gate(Belief(int(rows.steps[-1]), x, S, D), streaks), kept, dropped
