"""A table with no model, in the order of time."""

from typing import Any, NamedTuple

import numpy as np

from lainiotis.arrays import AnyArray, Array, Indices
from lainiotis.data.checks import refuse_infinite
from lainiotis.data.containers import Labelled, labelled
from lainiotis.data.door import own_record
from lainiotis.errors import DataError, warn

MOST_COLUMNS, LARGEST = 5000, 1e140


class Record(NamedTuple):
    z: Array
    steps: Indices
    names: list[str]
    about: dict[str, Any]  # the fields that a model takes from it
    order: Indices | None  # the given row that each row was, if they were sorted
    index: Any  # the given rows' labels, and the columns', if it had any
    columns: Any

    @property
    def seconds(self) -> float | None:
        """In a step, if the times are dates."""
        return self.about.get("dt") if self.about.get("t0") else None

    def as_given(self, values: AnyArray) -> AnyArray:
        return values if self.order is None else values[np.argsort(self.order)]


def record_of(z: Any, steps: Any, most_columns: int = MOST_COLUMNS) -> Record:
    (rows, calendar, order), about = own_record(given := _measured(z), steps)
    values = np.asarray(rows.z, float)
    refuse_infinite(values)
    if values.shape[1] > most_columns:
        raise DataError(f"there are {values.shape[1]} columns, but the limit is {most_columns}. Each row is one time.")
    if np.isnan(values).all():
        raise DataError("there are no readings")
    if (is_huge := np.abs(values) > LARGEST).any():
        row, column = np.argwhere(is_huge)[0]
        raise DataError(
            f"the reading in row {row}, column {column} is beyond ±{LARGEST:g}. Make it NaN if it is a code."
        )
    names = about.get("sensors") or [f"z{j}" for j in range(values.shape[1])]
    record = Record(values, rows.steps, names, about, order, None, None)
    if hasattr(z, "iloc") and (calendar is None or z.index.dtype.kind in "mM" or z.index.name == calendar.times.name):
        return record._replace(index=z.index, columns=getattr(given.z, "columns", None))
    return record._replace(index=calendar and (calendar.times if order is None else calendar.times[np.argsort(order)]))


def _measured(z: Any) -> Labelled:
    """Without a frame's labels and flags. A column that mixes numbers with words stays, and is refused later."""
    given = labelled(z.to_frame() if getattr(z, "ndim", 0) == 1 and isinstance(getattr(z, "name", 0), str) else z)
    if not hasattr(given.z, "columns"):
        return given
    is_label = np.array([_is_label(column) for _, column in given.z.items()], bool)
    if is_label.all() or not is_label.any():
        return given
    warn(f"these columns hold no numbers, and are left out: {', '.join(map(str, given.z.columns[is_label]))}")
    return given._replace(z=(kept := given.z.loc[:, ~is_label]), names=[str(name) for name in kept.columns])


def _is_label(column: Any) -> bool:
    import pandas as pd

    if column.dtype.kind in "fiu" or column.isna().all():
        return False
    return bool(pd.to_numeric(column.dropna().astype(str), errors="coerce").isna().all())
