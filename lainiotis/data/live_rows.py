"""One row of a live filter, on its way through the door."""

from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from lainiotis.arrays import AnyArray, real_array
from lainiotis.data.checks import refuse_infinite
from lainiotis.data.containers import has_names, is_moment, named_values
from lainiotis.data.door import record_for
from lainiotis.data.names import Match, positions
from lainiotis.errors import DataError
from lainiotis.schema import fields
from lainiotis.schema.mixture import with_bank
from lainiotis.statespace import Group, Rows, Sensors, StateSpace, at_steps


def row_for(space: StateSpace, row: Any, step: int, variance: Any, u: Any, H: Any, R: Any) -> tuple[StateSpace, Rows]:
    """One row of a live filter, and the model for it, with the row's own H and R."""
    if R is not None and variance is not None:
        raise DataError("give either variance or R")
    if H is not None or R is not None:
        space = _with_own_sensors(space, step, H, R, variance is not None)
    row, variance, u = (
        _one_row(value, group, name)
        for value, group, name in (
            (row, space.all_sensors, "the row"),
            (variance, space.all_sensors, "variance"),
            (u, space.all_inputs, "u"),
        )
    )
    u = np.full((1, len(space.inputs)), np.nan) if u is None and space.inputs else u
    rows = record_for(
        space, np.full((1, space.sensors.count), np.nan) if row is None else row, [step], variance, u
    ).rows
    refuse_infinite(rows.z)
    return space, rows


def labelled_row(space: StateSpace, row: Any, u: Any) -> tuple[Any, Any, Any, Any]:
    """A row's readings, as a dict if they have names, its inputs, and its time and step if it has them."""
    if getattr(row, "shape", (0, 0))[:1] == (1,) and (hasattr(row, "columns") or hasattr(row, "column_names")):
        row = (row if hasattr(row, "iloc") else row.to_pandas()).astype(object).iloc[0]  # a frame of one row
    if not has_names(row):
        return row, u, None, None
    values, reserved = {str(name): value for name, value in named_values(row).items()}, space.column_names
    time = row.name if hasattr(row, "iloc") else values.pop("Index", None) if hasattr(row, "_fields") else None
    time = time if is_moment(time) or isinstance(time, timedelta) else None
    for name in [name for name, value in values.items() if name not in reserved and is_moment(value)]:
        moment = values.pop(name)
        time = moment if time is None else time
    step = None if "step" in reserved else values.pop("step", None)
    if own := {name: values.pop(name) for name in space.inputs if name in values}:
        if u is not None:
            raise DataError(f"the input {next(iter(own))!r} is in the row, and u is given too")
        u = [own.get(name) for name in space.inputs]
    return values, u, time, step


def labelled_vector(x: Any, names: tuple[str, ...]) -> Any:
    """By name if it has every one of these."""
    values = {str(name): value for name, value in named_values(x).items()} if has_names(x) else {}
    return [values[name] for name in names] if values.keys() >= set(names) else x


def in_order(values: dict[str, Any], group: Group) -> list[Any]:
    """A row may name only the sensors that it has readings of."""
    found, listed = list(values), [*values.values(), None]
    known = {name.casefold() for name in group.names or group.labels}
    order = positions(found, group, Match.SOME if known >= {name.casefold() for name in found} else Match.LOOSE)
    return listed[:-1] if order is None else [listed[j] for j in order]


def _one_row(value: Any, group: Group, name: str) -> AnyArray | None:
    if value is None:
        return None
    if has_names(value):
        value = in_order({str(key): each for key, each in named_values(value).items()}, group)
    array = real_array(value, name, DataError)
    if sum(length > 1 for length in array.shape) > 1 or array.ndim > 2:
        raise DataError(f"{name} has shape {array.shape}, but {group.size}")
    return array.reshape(1, -1)


def _with_own_sensors(space: StateSpace, step: int, H: Any, R: Any, has_variance: bool) -> StateSpace:
    """An H with another number of rows is for other sensors, which have no offsets and need an R."""
    if space.bank:
        members = tuple(_with_own_sensors(member, step, H, R, has_variance) for member in space.bank.members)
        return replace(with_bank(replace(space.bank, members=members)), stop_at=space.stop_at)
    sensors, at = space.sensors, np.array([step])
    space.check_step(step, sensors)
    table = at_steps(sensors.H, at) if H is None else fields.matrices(H, "H", space.n)
    m, is_known = table.shape[1], table.shape[1] == sensors.count
    if R is None and not (is_known or has_variance):
        raise DataError(f"H has {m} rows and the model has {sensors.count} sensors, so give R too")
    if R is None and is_known:
        own = Sensors(table, sensors.variance, sensors.d, sensors.correlated)
    else:
        given = fields.covariances(1.0 if R is None else R, "R", m, "sensors")
        own = Sensors.with_noise(table, given, at_steps(sensors.d, at) if is_known else np.zeros((1, m)))
    if len(table) > 1 or (R is not None and len(own.variance) > 1):
        raise DataError("H and R are for this row only, so each must be one matrix")
    clusters = space.clusters if is_known else (Group("all", slice(None), own, None),)
    nonlinear, noise = space.nonlinear, space.noise if R is None and is_known else None
    if nonlinear and H is not None:  # it takes the place of any h
        angles = nonlinear.sensor_angles if is_known else np.zeros(m, bool)
        nonlinear = replace(
            nonlinear, h=None, sections=np.zeros(m, np.int64), ranges=np.zeros(m, bool), sensor_angles=angles
        )
    return replace(space, sensors=own, clusters=clusters, nonlinear=nonlinear, noise=noise)
