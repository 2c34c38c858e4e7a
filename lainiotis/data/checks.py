"""Checks of readings, steps and variances."""

from typing import Any

import numpy as np

from lainiotis.arrays import AnyArray, Array, Indices, real_array
from lainiotis.errors import DataError
from lainiotis.statespace import Group, StateSpace
from lainiotis.statespace.clock import LAST_STEP


def checked_z(z: Any, m: int | None, size: str = "", name: str = "z") -> AnyArray:
    """A (T, m) array. With m = None any width will do. `size` says what has m columns."""
    array = real_array(_without_empty_rows(z, m), name, DataError)
    array = array[:, :, 0] if array.ndim == 3 and array.shape[2] == 1 else array
    if array.ndim == 1 and (m in (1, None) or not array.size):
        array = array.reshape(len(array), 1 if m is None else m)
    if array.ndim != 2:
        kind = "sensor" if name == "z" else "input"
        raise DataError(
            f"{name} has shape {array.shape}, but it needs a row for each step and a column for each {kind}"
        )
    if m not in (array.shape[1], None):
        hint = "Is it transposed?" if len(array) == m else "Give NaN or null for a missing reading."
        raise DataError(f"{name} has {array.shape[1]} values in a row, but {size}. {hint}")
    return array


def _without_empty_rows(rows: Any, m: int | None) -> Any:
    """None stands for a whole row of NaN."""
    if isinstance(rows, np.ndarray) and rows.dtype == object and rows.ndim == 1:
        rows = list(rows)
    if not isinstance(rows, list | tuple) or not any(row is None for row in rows):
        return rows
    first = next((row for row in rows if row is not None), np.empty(m or 1))
    empty = np.full(np.shape(np.array(first, object)), np.nan)
    return [empty if row is None else row for row in rows]


def checked_steps(steps: Any, count: int) -> Indices:
    array = real_array(steps, "steps", DataError)
    if array.shape != (count,):
        raise DataError(f"steps has shape {array.shape}, but there are {count} rows")
    exact_up_to = 2**53 if array.dtype.kind == "f" else LAST_STEP
    with np.errstate(invalid="ignore", over="ignore"):
        wrong = ~((array >= 0) & (array <= np.int64(exact_up_to)) & (array % 1 == 0))
    if wrong.any():
        row = int(wrong.argmax())
        raise DataError(f"row {row}: the step is {array[row]}, but steps are whole numbers from 0 to 2**62")
    return array.astype(np.int64)


def checked_step(step: Any) -> int:
    is_plain = type(step) is int and 0 <= step <= LAST_STEP
    return int(step if is_plain else checked_steps([step], 1)[0])


def checked_variance(variance: Any, z: AnyArray, space: StateSpace, group: Group) -> Array:
    """(T, m), NaN where the model's holds: for a missing reading, and for a cluster that has no variances in a row."""
    array = real_array(_without_empty_rows(variance, 1), "variance", DataError)
    array = array[:, :, 0] if array.ndim == 3 and array.shape[2] == 1 else array
    shaped = array[:, None] if array.ndim == 1 else array
    if shaped.shape not in ((), z.shape, (len(z), 1)):
        raise DataError(
            f"variance has shape {array.shape}, but z has shape {z.shape}. Give one for each reading or row."
        )
    given, present = np.broadcast_to(shaped, z.shape).astype(float), ~np.isnan(z)
    is_own = present & ~np.isnan(given)
    for cluster in space.clusters if group.name is None else [group._replace(columns=slice(None))]:
        if cluster.sensors.correlated and is_own[:, cluster.columns].any():
            raise DataError(
                f"variance replaces a diagonal R, but that of the cluster {cluster.name!r} is a full matrix. "
                "Give NaN or null as its variances."
            )
        is_own[:, cluster.columns] = present[:, cluster.columns] & is_own[:, cluster.columns].any(axis=1)[:, None]
    if (wrong := is_own & ~((given > 0) & (given < np.inf))).any():
        row, column = np.argwhere(wrong)[0]
        raise DataError(f"row {row}, column {column}: the variance is {given[row, column]}, not positive and finite")
    return np.where(is_own, given, np.nan)


def refuse_infinite(z: AnyArray, what: str = "reading") -> None:
    if (infinite := np.isinf(z)).any():
        row, column = np.argwhere(infinite)[0]
        raise DataError(f"row {row}, column {column}: the {what} is infinite. Give NaN or null for a missing one.")


def steps_from(start: int | None, count: int) -> Indices:
    if start is None:
        raise DataError("the rows have no steps. Give start, or each row's step or time.")
    if start + count - 1 > LAST_STEP:
        raise DataError(f"row {count - 1} would be past the last step, 2**62")
    return np.arange(start, start + count)
