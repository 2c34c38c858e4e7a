"""Readings become rows here, whichever route they came by."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from lainiotis.arrays import AnyArray, Array, Indices, real_array
from lainiotis.data.checks import checked_step, checked_steps, checked_variance, checked_z, refuse_infinite, steps_from
from lainiotis.data.containers import Labelled, labelled
from lainiotis.data.frames import Calendar
from lainiotis.data.names import Match
from lainiotis.errors import DataError, warn
from lainiotis.schema.model import Model, state_space
from lainiotis.statespace import Group, Rows, StateSpace
from lainiotis.statespace.jumps import NO_ROWS


class DatedRows(NamedTuple):
    rows: Rows
    calendar: Calendar | None = None
    order: Indices | None = None  # the given row that each row was, if they had to be sorted


def record_for(space: StateSpace, z: Any, steps: Any = None, variance: Any = None, u: Any = None) -> DatedRows:
    """A whole record, by rising step."""
    given, rows = _unplaced(space, space.all_sensors, z, variance, u)
    count, times, spacing, order = len(rows.z), given.times, None, None
    if space.inputs and rows.u is None and count:
        warn(f"the model has inputs ({', '.join(space.inputs[:8])}) but none came, so they are taken as 0. Give u=.")
    if steps is not None:
        counted, times = checked_steps(steps, count), None if space.clock else times
    elif times is not None and (given.steps is None or given.table):
        from lainiotis.data.placing import placed  # it loads pandas

        counted, spacing = placed(space, times, given.table)
    else:
        counted = np.arange(count) if given.steps is None else checked_steps(given.steps, count)
    rows = rows._replace(steps=counted)
    if (steps is not None or times is not None or given.steps is not None) and (
        falls := counted[1:] <= counted[:-1]
    ).any():
        if steps is not None or len(np.unique(counted)) < count:
            row = int(falls.argmax()) + 1
            raise DataError(f"steps must rise, but row {row} has step {counted[row]} after step {counted[row - 1]}")
        rows, times = rows.take(order := np.argsort(counted)), None if times is None else times[order]
    if count:
        space.check_step(int(rows.steps[-1]), space.sensors)
    if rows.variance is not None:
        rows = rows._replace(variance=space.variance_at(rows.steps, rows.variance))
    return DatedRows(rows, None if times is None else Calendar(times.rename(times.name or "time"), spacing), order)


def batch_for(
    space: StateSpace,
    group: Group,
    z: Any,
    start: Any = None,
    steps: Any = None,
    variance: Any = None,
    H: Any = None,
    u: Any = None,
) -> Rows:
    """Rows for the service, in their own order, and with NaN for a variance that is the model's.

    A row's step never depends on the other rows.
    """
    given, rows = _unplaced(space, group, z, variance, u)
    if start is not None and steps is not None:
        raise DataError("give either start, the step of the first row, or steps")
    off_grid = None
    if start is None and steps is None:
        steps, off_grid = _own_steps(space, given, z)
    first, count = None if start is None else checked_step(start), len(rows.z)
    counted = steps_from(first, count) if steps is None else checked_steps(steps, count)
    if H is not None and any(each.needs_state for each in (space.clusters if group.name is None else [group])):
        raise DataError("H is for linear sensors, and these have formulas or angles")
    if H is not None and (H := real_array(H, "H", DataError)).shape != (*rows.z.shape, space.n):
        raise DataError(f"H has shape {H.shape}, but it needs a {rows.z.shape[1]}×{space.n} matrix for each row")
    return rows._replace(steps=counted, H=H, off_grid=off_grid)


def values_for(group: Group, given: Labelled) -> AnyArray:
    """(T, m), in the order of the sensors."""
    values, m = given.columns(group), group.sensors.count
    if given.match != Match.LOOSE and values.shape[1] != m:
        named = f" ({', '.join(given.names[:20])})" if given.names else ""
        raise DataError(f"there are {values.shape[1]} columns of readings{named}, but {group.size}")
    return checked_z(values, m, group.size, "u" if group.are_inputs else "z")


def _unplaced(space: StateSpace, group: Group, z: Any, variance: Any, u: Any) -> tuple[Labelled, Rows]:
    """All but the steps."""
    reserved = space.column_names
    given, columns = labelled(z, reserved), None
    if not group.are_inputs:
        given, columns = given.split(space.all_inputs, group.names or ())
    values = values_for(group, given)
    if variance is not None:
        variance = checked_variance(_beside(given, variance, "variance", reserved).columns(group), values, space, group)
    if u is not None and not space.inputs:
        raise DataError("u is given, but the model has no inputs. Give it inputs and B.")
    if columns := columns if u is None else _beside(given, u, "u", reserved):
        u = values_for(space.all_inputs, columns).astype(float)
        if len(u) != len(values):
            raise DataError(f"u has {len(u)} rows, but z has {len(values)}")
        refuse_infinite(u, "input")
    return given, Rows(NO_ROWS, values, variance, u=u)


def _beside(given: Labelled, other: Any, name: str, reserved: Collection[str]) -> Labelled:
    """Values that go with the readings. Where both have times, they are paired by those."""
    own = labelled(other, reserved)
    if own.times is None or given.times is None or own.times.equals(given.times):
        return own
    try:
        rows = own.times.get_indexer(given.times) if own.times.is_unique else [-1]
    except TypeError:
        rows = [-1]
    if len(own.times) != len(given.times) or -1 in rows:
        raise DataError(f"{name} has other times than z. Join them into one frame, with NaN where either has no value.")
    return own._replace(z=own.z.take(rows, axis=0))


def _own_steps(space: StateSpace, given: Labelled, z: Any) -> tuple[Any, Array | None]:
    """And for dates, the seconds by which each was rounded."""
    if given.times is None or (given.steps is not None and not given.table):
        return z.index.to_numpy() if given.steps is None and hasattr(z, "iloc") else given.steps, None
    dates = given.times
    if not isinstance(dates, np.ndarray):
        from lainiotis.data.times import as_dates

        dates = as_dates(dates)
    if given.table and dates is None and space.dt is None:
        return given.steps, None
    if space.dt is not None and dates is None:  # elapsed times, which count from 0 so that all batches agree
        seconds = given.times.total_seconds() if given.times.dtype.kind == "m" else given.times
        return np.floor(np.asarray(seconds, float) / space.dt + 0.5), None
    if space.clock is None:
        raise DataError("times need the model's t0 and dt. Give start or steps, or create the system with those two.")
    steps = space.clock.steps(dates)
    return steps, (dates - space.clock.times(steps)) / np.timedelta64(1, "s")


def own_record(z: Any, steps: Any = None) -> tuple[DatedRows, dict[str, Any]]:
    """A record that has no model, and the fields that one would take from it: its sensors' names and its clock."""
    given, about = labelled(z), dict[str, Any]()
    values = checked_z(given.columns(None), None)
    if given.table:
        about = {"dt": given.table.dt, "t0": given.table.t0}
    elif given.times is not None and steps is None and given.steps is None:
        from lainiotis.data.placing import own_clock

        about = own_clock(given.times)
    m = values.shape[1] or 1
    space = state_space(Model(F=1, Q=1, H=np.ones((m, 1)), R=1, **about))
    names = given.z.columns if hasattr(given.z, "columns") else given.names
    if names is not None and all(isinstance(name, str) and name for name in names) and len(set(names)) == m:
        about["sensors"] = list(names)
    return record_for(space, given._replace(z=values, names=None), steps), about
