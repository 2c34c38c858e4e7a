"""From a file's or a frame's times to steps."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lainiotis.arrays import AnyArray, Indices
from lainiotis.errors import DataError
from lainiotis.statespace.clock import LAST_STEP

# Times that are within this share of a step of an even grid were rounded when they were written.
JITTER = 0.01
PER_SECOND = {"ms": 10**3, "millis": 10**3, "us": 10**6, "micros": 10**6, "ns": 10**9}


class Stepping(NamedTuple):
    steps: Indices
    dt: float | None
    t0: str | None


def as_dates(times: "pd.Index[Any]") -> AnyArray | None:
    """In UTC. Numbers are dates where their size says seconds, or thousandths and so on, since 1973."""
    if isinstance(times, pd.DatetimeIndex):
        return (times.tz_convert(None) if times.tz else times).to_numpy().astype("datetime64[us]", copy=False)
    if isinstance(times, pd.TimedeltaIndex) or not len(times):
        return None
    values = times.to_numpy()
    words = re.findall(r"[a-z]+", str(times.name).lower())
    named = [PER_SECOND[word] for word in words if word in PER_SECOND]
    for per_second in () if "elapsed" in words else named or (1, 10**3, 10**6, 10**9):
        if values.min() >= 1e8 * per_second and values.max() < 1e10 * per_second:
            microseconds = values // 1000 if per_second == 10**9 else values * (10**6 // per_second)
            dates: AnyArray = (microseconds if values.dtype.kind == "i" else np.rint(microseconds)).astype(np.int64)
            return dates.astype("datetime64[us]")
    return None


def to_steps(times: "pd.Index[Any]", dt: float | None, notes: list[str]) -> Stepping:
    """Count from the earliest time, in the longest step that fits them all unless `dt` is given."""
    dates = as_dates(times)
    t0 = None if dates is None else f"{dates[dates.view(np.int64).argmin()]}Z"
    if dt is None and isinstance(times, pd.DatetimeIndex) and (months := _whole_months(times)) is not None:
        notes.append("the times are whole months apart, so steps count calendar months or years")
        return Stepping(months, None, None)
    if dates is not None or isinstance(times, pd.TimedeltaIndex):
        values = times.to_numpy() if dates is None else dates
        ticks, unit = values.astype(f"{values.dtype.char}8[us]", copy=False).view(np.int64), 1e-6
        ticks = ticks - ticks.min()
    else:
        ticks, unit = _in_ticks(times.to_numpy())
    if dt is None:
        dt = float(f"{_step_in_ticks(ticks, notes) * unit:.15g}")
    steps = ticks * (unit / dt)
    steps += 0.5  # the conversion below rounds down
    del ticks
    if not np.floor(steps.max()) <= LAST_STEP:
        raise DataError("the times span too many steps. Give a longer --dt.")
    return Stepping(steps.astype(np.int64), dt, t0)


def _whole_months(times: pd.DatetimeIndex) -> Indices | None:
    gaps = np.abs(np.diff(times[:5000].tz_localize(None).to_numpy()))
    if ((gaps > np.timedelta64(0)) & (gaps < np.timedelta64(27, "D"))).any():
        return None
    same_day = times.day.nunique() == 1 or bool(np.all(times.is_month_end))
    if times.nunique() < 2 or not same_day or (times - times.normalize()).nunique() > 1:
        return None
    months = np.asarray(times.year * 12 + times.month, np.int64)
    steps: Indices = (months - months.min()) // np.gcd.reduce(months - months.min())
    return steps


def _in_ticks(values: AnyArray) -> tuple[Indices, float]:
    """Whole multiples of a power of ten, which is fine enough to tell the times apart."""
    since = values - values.min()
    if values.dtype.kind == "i" or not since.any():
        return since.astype(np.int64), 1.0
    gaps = np.diff(np.sort(since, kind="stable"))
    finest = max(gaps[gaps > 0].min() * 1e-6, np.abs(values).max() * 1e-14)
    unit = float(10 ** np.ceil(np.log10(finest)))
    return np.rint(since / unit).astype(np.int64), unit


def _step_in_ticks(ticks: Indices, notes: list[str]) -> float:
    gaps = np.diff(ticks)
    if len(gaps) and gaps.min() <= 0:
        gaps = gaps if gaps.min() == 0 else np.diff(ticks := np.sort(ticks))
        gaps = gaps[gaps > 0]
    if not len(gaps):
        return 1.0
    least = int(gaps.min())
    common = int(np.gcd.reduce(gaps[gaps != least], initial=least))
    if common >= least * JITTER * 2:
        return common
    step = ticks[-1] / np.rint(gaps / np.median(gaps[gaps < 1.5 * least])).sum()
    for rounded in (float(f"{step:.3g}"), step):
        if np.abs(ticks / rounded - np.rint(ticks / rounded)).max() <= JITTER:
            notes.append(f"the times are within {JITTER:.0%} of a step of an even grid, and were put on it")
            return float(rounded)
    return common
