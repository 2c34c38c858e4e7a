"""Users' readings, checked once."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lainiotis.arrays import AnyArray, Array, Indices, real_array
from lainiotis.errors import DataError
from lainiotis.model.clock import LAST_STEP
from lainiotis.model.plant import Sensors


class Rows(NamedTuple):
    steps: Indices  # (T,), rising
    z: AnyArray  # (T, m) of any real type, NaN where there is no reading
    variance: Array | None = None  # (T, m), in place of the model's R
    H: Array | None = None  # (T, m, n), in place of the model's H

    def take(self, rows: slice | AnyArray) -> "Rows":
        variance, H = (None if part is None else part[rows] for part in (self.variance, self.H))
        return Rows(self.steps[rows], self.z[rows], variance, H)

    def of_columns(self, columns: slice | Indices) -> "Rows":
        variance, H = (None if part is None else part[:, columns] for part in (self.variance, self.H))
        return Rows(self.steps, self.z[:, columns], variance, H)


def checked_rows(sensors: Sensors, z: Any, steps: Any = None, variance: Any = None) -> Rows:
    z = checked_z(z, sensors.count)
    counted = np.arange(len(z)) if steps is None else checked_steps(steps, len(z))
    if steps is not None and (falls := counted[1:] <= counted[:-1]).any():
        row = int(falls.argmax()) + 1
        raise DataError(f"steps must rise, but row {row} has step {counted[row]} after step {counted[row - 1]}")
    return Rows(counted, z, None if variance is None else checked_variance(variance, z, sensors))


def in_order_of(names: Sequence[str] | None, z: Any) -> Any:
    """A DataFrame whose columns are the sensors' names is read by name, and anything else by position."""
    if names and hasattr(z, "iloc") and z.ndim == 2:
        labels = {str(label): label for label in z.columns}
        if all(name in labels for name in names):
            return z[[labels[name] for name in names]]
        if any(name in labels and name != str(z.columns[min(k, z.shape[1] - 1)]) for k, name in enumerate(names)):
            absent = next(name for name in names if name not in labels)
            if not absent.isdigit():
                raise DataError(f"z has columns named for some sensors, but none for {absent!r}")
    return z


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
