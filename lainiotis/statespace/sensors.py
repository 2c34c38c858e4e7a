"""Weigh the readings: what a model's sensors make of some rows."""

from collections.abc import Sequence

import numpy as np

from lainiotis.arrays import Array, diagonals
from lainiotis.statespace.contributions import end_to_end, summed
from lainiotis.statespace.readings import independent_readings
from lainiotis.statespace.reduction import reduce
from lainiotis.statespace.rows import Rows
from lainiotis.statespace.sensor_tables import SensorTables
from lainiotis.statespace.tables import Contributions, Readings, common_length, stretched


class Sensors(SensorTables):
    def weigh(self, rows: Rows, reduced: bool) -> Readings | Contributions:
        """The rows as evidence for a filter: one reading at a time, or each row's contribution."""
        if rows.reduced is None:
            return (reduce if reduced else independent_readings)(self, rows)
        if not rows.z.shape[1]:
            return rows.reduced
        count = len(rows.steps)
        return summed(end_to_end([rows.reduced, reduce(self, rows)]), np.tile(np.arange(count), 2), count)

    @staticmethod
    def with_noise(H: Array, R: Array, d: Array) -> "Sensors":
        """R is a table of variances or of matrices."""
        if R.ndim == 2:
            return Sensors(H, R, d)
        return Sensors(H, diagonals(R).copy(), d, ((np.arange(H.shape[1]), R),))

    @staticmethod
    def side_by_side(parts: Sequence["Sensors"], n: int, periodic: bool) -> "Sensors":
        if not parts:
            return Sensors(np.zeros((1, 0, n)), np.zeros((1, 0)), np.zeros((1, 0)))
        if len(parts) == 1:
            return parts[0]

        def joined(tables: list[Array]) -> Array:
            length = common_length(map(len, tables), periodic)
            return np.concatenate([stretched(table, length) for table in tables], axis=1)

        H, variance, d = (joined([getattr(part, name) for part in parts]) for name in ("H", "variance", "d"))
        starts = np.cumsum([0] + [part.count for part in parts])
        correlated = [
            (columns + start, R) for part, start in zip(parts, starts, strict=False) for columns, R in part.correlated
        ]
        return Sensors(H, variance, d, tuple(correlated))
