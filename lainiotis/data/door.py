"""Readings become rows here, whichever route they came by."""

from typing import Any

import numpy as np

from lainiotis.arrays import AnyArray, Array, Indices, real_array
from lainiotis.data.checks import checked_steps, checked_variance, checked_z, refuse_infinite, steps_from
from lainiotis.data.containers import Match, labelled
from lainiotis.data.table import Table
from lainiotis.errors import DataError
from lainiotis.statespace import Group, Rows, StateSpace


def record_for(space: StateSpace, z: Any, steps: Any = None, variance: Any = None) -> Rows:
    """A whole record, by rising step."""
    values = values_for(space.all_sensors, z)
    steps = z.steps if steps is None and isinstance(z, Table) else steps
    counted = np.arange(len(values)) if steps is None else checked_steps(steps, len(values))
    if steps is not None and (falls := counted[1:] <= counted[:-1]).any():
        row = int(falls.argmax()) + 1
        raise DataError(f"steps must rise, but row {row} has step {counted[row]} after step {counted[row - 1]}")
    if len(counted):
        space.check_step(int(counted[-1]), space.sensors)
    return Rows(counted, values, _variance(space.all_sensors, variance, values))


def row_for(space: StateSpace, z: Array, step: int, variance: Any) -> Rows:
    """One row of a live filter, from `values_of_row`."""
    if z.ndim != 1:
        raise DataError(f"the row has shape {z.shape}, but it must be {space.sensors.count} readings")
    variance = None if variance is None else np.atleast_1d(real_array(variance, "variance", DataError))[None]
    rows = record_for(space, z[None], [step], variance)
    refuse_infinite(rows.z)
    return rows


def values_of_row(row: Any) -> Array:
    return np.atleast_1d(real_array(row, "the row", DataError).astype(float))


def batch_for(
    space: StateSpace, group: Group, z: Any, start: Any = None, steps: Any = None, variance: Any = None, H: Any = None
) -> Rows:
    """Rows for the service, in their own order. A row's step never depends on the other rows."""
    given, values = labelled(z), values_for(group, z)
    if start is not None and steps is not None:
        raise DataError("give either start, the step of the first row, or steps")
    if start is None and steps is None:
        steps = given.steps if given.times is None else steps_at(space, given.times)
    first = None if start is None else int(checked_steps([start], 1)[0])
    counted = steps_from(first, len(values)) if steps is None else checked_steps(steps, len(values))
    if H is not None and (H := real_array(H, "H", DataError)).shape != (*values.shape, space.n):
        raise DataError(f"H has shape {H.shape}, but it needs a {values.shape[1]}×{space.n} matrix for each row")
    return Rows(counted, values, _variance(group, variance, values), H)


def values_for(group: Group, z: Any) -> AnyArray:
    """(T, m), in the order of the sensors."""
    given, m = labelled(z), group.sensors.count
    values = given.columns(group.names)
    if given.match != Match.LOOSE and values.shape[1] != m:
        named = f" ({', '.join(given.names[:20])})" if given.names else ""
        raise DataError(f"there are {values.shape[1]} columns of readings{named} for {m} sensors")
    return checked_z(values, m, group.owner)


def steps_at(space: StateSpace, times: AnyArray) -> Indices:
    if space.clock is None:
        raise DataError("times need the model's t0 and dt. Give start or steps, or create the system with those two.")
    return space.clock.steps(times)


def _variance(group: Group, variance: Any, z: AnyArray) -> Array | None:
    return None if variance is None else checked_variance(labelled(variance).columns(group.names), z, group.sensors)
