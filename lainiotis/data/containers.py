"""Whatever holds readings, as values with their names, steps and times."""

import contextlib
import re
from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lainiotis.data.names import Match, positions
from lainiotis.data.table import Table
from lainiotis.errors import DataError
from lainiotis.statespace import Group

if TYPE_CHECKING:
    import pandas as pd


class Labelled(NamedTuple):
    z: Any  # a DataFrame, or anything that makes an array
    names: Sequence[str] | None = None
    steps: Any = None
    times: Any = None  # a pandas index, or an array of dates in UTC
    match: Match = Match.LOOSE
    table: Table | None = None  # where it came from a file, which has steps of its own

    def columns(self, group: Group | None) -> Any:
        """The values, by name if they can be."""
        order = None if group is None else positions(self.names, group, self.match)
        return self._values(self.z) if order is None else self._values(self._taken(order))

    def split(self, inputs: Group, reserved: Collection[str] = ()) -> "tuple[Labelled, Labelled | None]":
        """The readings, and the columns that are inputs if there are any."""
        known = {name.casefold() for name in inputs.names or ()}
        own = [j for j, name in enumerate(self.names or ()) if name.casefold() in known and name not in reserved]
        if not own or self.names is None:
            return self, None
        rest = sorted(set(range(len(self.names))) - set(own))
        readings, u = (self._replace(z=self._taken(each), names=[self.names[j] for j in each]) for each in (rest, own))
        return readings, u._replace(match=Match.SOME if self.match in (Match.EXACT, Match.SOME) else Match.FILE)

    def _taken(self, order: list[int]) -> Any:
        if order == list(range(self.z.shape[1])):
            return self.z
        if hasattr(self.z, "iloc") and -1 not in order:
            return self.z.iloc[:, order]
        z = np.asarray(self.z)
        return (np.column_stack([z, np.full(len(z), np.nan)]) if -1 in order else z).take(order, axis=1)

    @staticmethod
    def _values(z: Any) -> Any:
        if hasattr(z, "iloc") and z.ndim == 2 and any(not isinstance(kind, np.dtype) for kind in z.dtypes):
            with contextlib.suppress(AttributeError):  # pandas' own types would be read one value at a time
                if all(kind.kind in "fiu" for kind in z.dtypes):
                    return z.to_numpy(float, na_value=np.nan)
        return z


def labelled(z: Any, reserved: Collection[str] = ()) -> Labelled:
    """`reserved` has the names that the model uses, which are never taken for a time or a step."""
    if isinstance(z, Labelled):
        return z
    if isinstance(z, Table):
        return Labelled(z.z, z.sensors, z.steps, z.times, table=z)
    z = list(z) if isinstance(z, Iterator) else z
    frame = z if hasattr(z, "iloc") else _as_frame(z)
    if frame is None:
        return Labelled(z)
    steps, times = frame.index if frame.index.name == "step" else None, _as_times(frame.index)
    if frame.ndim == 1:
        return Labelled(frame, None, steps, times)
    names = [str(name) for name in frame.columns]
    kinds = [getattr(kind, "kind", "O") for kind in frame.dtypes]
    for j in reversed(
        [j for j, name in enumerate(names) if name not in reserved and (kinds[j] not in "fiu" or name == "step")]
    ):
        column = frame.iloc[:, j]
        if names[j] == "step" and steps is None:
            steps = column
        elif times is not None or (times := _as_times(column, is_only=sum(kind in "Mm" for kind in kinds) < 2)) is None:
            continue
        frame = frame.iloc[:, [k for k in range(len(names)) if k != j]]
        del names[j]
    return Labelled(frame, names, None if steps is None else np.asarray(steps), times)


def _as_frame(z: Any) -> Any:
    """Of anything that has names. None for the rest, so that plain arrays never load pandas."""
    if hasattr(z, "to_pandas"):  # Arrow, polars and xarray
        return frame if hasattr(frame := z.to_pandas(), "iloc") else None
    is_record_array = isinstance(z, np.ndarray) and z.dtype.names is not None and z.ndim == 1
    first = next((row for row in z if row is not None), None) if isinstance(z, list | tuple | deque) else None
    if not (is_record_array or isinstance(z, Mapping) or has_names(first)):
        return None
    import pandas as pd

    try:
        if first is None:
            columns = {name: z[name] for name in z.dtype.names} if is_record_array else z
            return pd.DataFrame(dict(columns))
        rows = [{} if row is None else named_values(row) for row in z]
        frame = pd.DataFrame(rows, [getattr(row, "name", None) for row in z] if hasattr(first, "iloc") else None)
    except (ValueError, TypeError, AttributeError) as error:
        raise DataError(f"z does not make a table: {error}") from None
    return frame.set_index("Index") if hasattr(first, "_fields") and "Index" in frame else frame


def has_names(row: Any) -> bool:
    is_record = isinstance(row, np.void) and row.dtype.names is not None
    return is_record or isinstance(row, Mapping) or hasattr(row, "_asdict") or (hasattr(row, "iloc") and row.ndim == 1)


def named_values(row: Any) -> dict[Any, Any]:
    if isinstance(row, np.void):
        return {name: row[name] for name in row.dtype.names or ()}
    if hasattr(row, "iloc"):
        if not row.index.is_unique:
            return dict(enumerate(row.tolist()))
        return dict(zip(row.index.tolist(), row.tolist(), strict=True))
    return dict(row._asdict() if hasattr(row, "_asdict") else row)


def _as_times(labels: Any, is_only: bool = True) -> "pd.Index[Any] | None":
    """Of several columns of dates, only one that is called a time counts."""
    import pandas as pd

    index = pd.Index(labels)
    if not is_only and not re.fullmatch("time|timestamp|date|datetime", str(index.name).lower()):
        return None
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return index
    if isinstance(index, pd.MultiIndex) or not len(index) or index.dtype.kind in "fiub":
        return None
    if is_moment(index[0]):
        for in_utc in (False, True):  # times with several zones can only be held in UTC
            with contextlib.suppress(ValueError, TypeError):
                return pd.DatetimeIndex(pd.to_datetime(index.astype(object), format="ISO8601", utc=in_utc))
    return None


def is_moment(value: Any) -> bool:
    return isinstance(value, date | np.datetime64) or (
        isinstance(value, str) and bool(re.match(r"\d{4}-\d\d-\d\d", value))
    )
