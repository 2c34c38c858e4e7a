"""The steps of a record whose rows have times."""

from typing import Any

import numpy as np
import pandas as pd

from lainiotis.arrays import Indices
from lainiotis.data.table import Table
from lainiotis.data.times import JITTER, as_dates, to_steps
from lainiotis.errors import DataError, warn
from lainiotis.statespace import StateSpace
from lainiotis.statespace.clock import DefaultStep


def placed(space: StateSpace, times: "pd.Index[Any]", table: Table | None) -> tuple[Indices, Any]:
    """Each row's step, in the rows' own order, and the length of a step in the times' own terms.

    Where the model's clock cannot take the times, it warns, and the rows are one step each or keep the file's steps.
    """
    plain = np.arange(len(times)) if table is None else table.steps
    if not len(times):
        return plain, None
    if times.hasnans:
        warn(f"row {int(times.isna().argmax())} has no time, so the times are not used, and each row is one step")
        return plain, None
    if space.dt is None or (isinstance(space.dt, DefaultStep) and space.clock is None):
        if (spacing := even_spacing(times)) is not None:
            return np.asarray(times.argsort().argsort()) if table is None else plain, spacing
        if space.dt is None:
            if len(times) > 1 and (table is None or table.dt):
                outcome = f"a step is taken to be {table.dt:g}" if table else "each row is one step"
                warn(f"the times are uneven and the model has no dt, so {outcome}. Give dt or steps.")
            return plain, None
    steps = _on_clock(space, times, space.dt)
    order = np.argsort(steps, kind="stable")
    if (collide := np.diff(steps[order]) == 0).any():
        first, second = order[collide.argmax() :][:2]
        warn(
            f"rows {first} and {second} fall on one step of dt = {space.dt:g}, so the times are not used and "
            f"the rows {'keep the steps of their file' if table else 'are one step each'}. Give the model a finer dt."
        )
        return plain, None
    return steps, space.dt if times.dtype.kind in "fiu" else pd.Timedelta(seconds=space.dt)


def _on_clock(space: StateSpace, times: "pd.Index[Any]", dt: float) -> Indices:
    dates = as_dates(times)
    if space.clock is not None and dates is not None:
        try:
            return space.clock.steps(dates)
        except DataError:
            if space.varies or len(space.dynamics.b) > 1 or len(space.sensors.d) > 1:
                raise
        # A model that never varies may also be used on an earlier record.
        warn("the readings begin before the model's t0, so their first time is taken as step 0")
    return to_steps(times, dt, []).steps


def even_spacing(times: "pd.Index[Any]") -> Any:
    """What takes each time to the next, such as a calendar month, or None if there is no such thing."""
    rising = times if times.is_monotonic_increasing else times.sort_values()
    if len(rising) < 2 or not rising.is_unique:
        return None
    if (
        isinstance(rising, pd.DatetimeIndex)
        and len(rising) > 2
        and (named := rising.freq or pd.DatetimeIndex(rising, freq="infer").freq)
    ):
        return named
    gaps = rising[1:] - rising[:-1]
    usual = gaps.sort_values()[len(gaps) // 2]
    return usual if np.abs(np.asarray(gaps / usual) - 1).max() <= 2 * JITTER else None


def own_clock(times: "pd.Index[Any]") -> dict[str, Any]:
    """The dt and t0 that a file of these times would have. Months and working days stay one step each."""
    if len(times) < 2 or times.hasnans or not times.is_unique:
        return {}
    spacing = even_spacing(times)
    if isinstance(spacing, pd.offsets.BaseOffset) and times.sort_values().diff().nunique() > 1:
        return {}
    _, dt, t0 = to_steps(times, None, [])
    return {"dt": dt, "t0": t0}
