"""Checks of readings, steps and variances."""

from typing import Any

import numpy as np

from lainiotis.arrays import AnyArray, Array, Indices, real_array
from lainiotis.errors import DataError
from lainiotis.statespace import Sensors
from lainiotis.statespace.clock import LAST_STEP


def checked_z(z: Any, m: int | None, owner: str = "model") -> AnyArray:
    """A (T, m) array. With m = None any width will do."""
    array = real_array(z, "z", DataError)
    if array.ndim == 1 and (m in (1, None) or not array.size):
        array = array.reshape(len(array), 1 if m is None else m)
    if array.ndim != 2:
        raise DataError(f"z has shape {array.shape}, but it needs a row for each step and a column for each sensor")
    if m not in (array.shape[1], None):
        hint = "Is it transposed?" if len(array) == m else "Give NaN or null for a missing reading."
        raise DataError(f"z has {array.shape[1]} values in a row, but the {owner} has {m} sensors. {hint}")
    return array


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


def checked_variance(variance: Any, z: AnyArray, sensors: Sensors) -> Array:
    """Variances, with 1 in place of those that belong to no reading."""
    if sensors.correlated:
        raise DataError("variance replaces a diagonal R, but this R is a full matrix")
    array = real_array(variance, "variance", DataError)
    array = array[:, None] if array.ndim == 1 and z.shape[1] == 1 else array
    if array.shape != z.shape:
        raise DataError(f"variance has shape {array.shape}, but z has shape {z.shape}")
    used = np.where(np.isnan(z), 1.0, array.astype(float))
    if (wrong := ~((used > 0) & (used < np.inf))).any():
        row, column = np.argwhere(wrong)[0]
        raise DataError(f"row {row}, column {column}: the variance is {used[row, column]}, not positive and finite")
    return used


def refuse_infinite(z: AnyArray) -> None:
    if (infinite := np.isinf(z)).any():
        row, column = np.argwhere(infinite)[0]
        raise DataError(f"row {row}, column {column}: the reading is infinite. Give NaN or null for a missing one.")


def steps_from(start: int | None, count: int) -> Indices:
    if start is None:
        raise DataError("the rows have no steps. Give start, or each row's step or time.")
    if start + count - 1 > LAST_STEP:
        raise DataError(f"row {count - 1} would be past the last step, 2**62")
    return np.arange(start, start + count)
