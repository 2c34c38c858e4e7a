"""What `clean` found, in plain words."""

from collections.abc import Sequence

import numpy as np

from lainiotis.arrays import Mask
from lainiotis.cleaning.columns import FEWEST_READINGS, Columns
from lainiotis.cleaning.panel import Panel
from lainiotis.cleaning.record import Record

UNITS = {"year": 31_556_952, "week": 604_800, "day": 86_400, "hour": 3600, "minute": 60, "second": 1}
LISTED = 5


def of_columns(record: Record, columns: Columns) -> list[str]:
    kinds: dict[str, list[str]] = {}
    for name, column in zip(record.names, columns.z.T, strict=True):
        if kind := _kind(column == column, column[column == column]):
            kinds.setdefault(kind, []).append(name)
    if columns.copies:
        kinds["Copies"] = [f"{record.names[copy.column]} of {record.names[copy.source]}" for copy in columns.copies]
    return [f"{kind}: {_listed(names)}." for kind, names in kinds.items()]


def of_cycles(record: Record, panel: Panel) -> list[str]:
    lengths = [_length(panel.spacing / cycle[0], record) for cycle in panel.cycles]
    return [f"Cycles: {_listed(lengths)}." if lengths else "No cycle stands out."]


def of_gaps(record: Record, gain: float) -> list[str]:
    count = np.isnan(record.z[:, ~np.isnan(record.z).all(axis=0)]).sum()
    tried = f" On readings hidden for a trial, the error was {gain:.0%} of linear interpolation's." * (gain == gain)
    return [f"Filled {count} missing readings.{tried}"] if count else []


def of_outliers(record: Record, outliers: Mask) -> list[str]:
    counts = outliers.sum(axis=0)
    most = [f"{counts[j]} in {record.names[j]}" for j in np.argsort(-counts, kind="stable") if counts[j]]
    return [f"Outliers, which were left out: {_listed(most)}." if most else "No outliers."]


def _kind(present: Mask, values: np.ndarray) -> str | None:
    last_fifth = slice(len(present) * 4 // 5, None)
    if not len(values):
        return "Dead, with no readings, and left empty"
    if len(values) > 1 and not np.ptp(values):
        return "Constant"
    if len(values) < FEWEST_READINGS:
        return "Too few readings to learn from, so interpolated"
    if not (lately := present[last_fifth].sum()):
        return "Dead for the last fifth or more, where the values are guesses"
    if lately > 20 and not np.ptp(values[-lately:]) and np.mean(np.diff(values[:-lately]) != 0) > 0.25:
        return "Stuck at one value for the last fifth or more, which was taken as read"
    return None


def _length(steps: float, record: Record) -> str:
    if record.seconds is None:
        return f"{steps * record.about['dt']:.4g} units of time" if record.about.get("dt") else f"{steps:.4g} steps"
    seconds = steps * record.seconds
    unit = next((name for name, length in UNITS.items() if seconds > 0.995 * length), "second")
    count = f"{seconds / UNITS[unit]:.3g}"
    return f"{count} {unit}{'s' * (count != '1')}"


def _listed(words: Sequence[str]) -> str:
    return ", ".join(words[:LISTED]) + f" and {len(words) - LISTED} more columns" * (len(words) > LISTED)
