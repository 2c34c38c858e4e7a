"""`clean`, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from lainiotis.arrays import Array, Indices, Mask
from lainiotis.autoregression.nodes import interpolated
from lainiotis.cleaning import notes
from lainiotis.cleaning.columns import floor_of, sort_columns
from lainiotis.cleaning.filling import fill
from lainiotis.cleaning.panel import Panel
from lainiotis.cleaning.record import Record, record_of
from lainiotis.data.frames import step_index
from lainiotis.errors import DataError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Cleaned:
    """Each array is (T, m), and lies cell for cell on the table that was given."""

    z: Array  # denoised, with the gaps filled
    low: Array  # a reading lies between low and high 95 times in 100
    high: Array
    outliers: Mask  # readings that were left out
    notes: list[str]  # what was found, in plain words
    _record: Record = field(compare=False)

    def to_frame(self, bands: bool = False) -> "pd.DataFrame":
        """In the table's own names and times. `bands` adds NAME_low, NAME_high and NAME_outlier after each column."""
        import pandas as pd

        record = self._record
        index = step_index(record.as_given(record.steps), None) if record.index is None else record.index
        if not bands:
            return pd.DataFrame(self.z, index, record.names if record.columns is None else record.columns)
        parts = {"": self.z, "_low": self.low, "_high": self.high, "_outlier": self.outliers}
        columns = {name + end: part[:, j] for j, name in enumerate(record.names) for end, part in parts.items()}
        if len(columns) < len(parts) * len(record.names):
            raise DataError("a column is named like another's band, with _low, _high or _outlier. Rename it.")
        return pd.DataFrame(columns, index)

    def __repr__(self) -> str:
        return f"Cleaned({len(self.z)} rows, {self.z.shape[1]} columns, {self.outliers.sum()} outliers)"


def clean(z: Any, steps: Any = None, *, progress: Callable[[float], None] | None = None) -> Cleaned:
    """Denoise every column, fill its gaps and flag its outliers, by a model that is learned from the table itself.

    z, steps: as for `filter`.
    progress: called now and then with the share of the work that is done.
    """
    record = record_of(z, steps)
    columns = sort_columns(record.z)
    modelled, outliers, found = columns.modelled, columns.gross.copy(), notes.of_columns(record, columns)
    parts = _interpolation(columns.z, record.steps, np.setdiff1d(np.arange(len(record.names)), modelled))
    if len(modelled):
        panel = Panel(own := columns.z[:, modelled], record.steps, record.seconds, is_linear=False)
        filled = fill(panel, own, progress or (lambda _: None))
        for part, values in zip(parts, filled[:3], strict=True):
            part[:, modelled] = values
        outliers[:, modelled] |= filled.outliers
        found += notes.of_cycles(record, panel) + notes.of_gaps(record, filled.gain)
    for column, source, gain, offset in columns.copies:
        parts[:, :, column] = (gain * parts[:, :, source] + offset)[[0, 1, 2] if gain > 0 else [0, 2, 1]]
        outliers[:, column] |= outliers[:, source] & ~columns.gross[:, source]
    outliers &= ~np.isnan(record.z)
    parts = np.maximum(parts, floor_of(columns.z), out=parts)
    values, low, high = map(record.as_given, parts)
    return Cleaned(
        values,
        low,
        high,
        record.as_given(outliers),
        found + notes.of_outliers(record, outliers),
        record._replace(z=record.z[:0]),
    )


def _interpolation(z: Array, steps: Indices, plain: Indices) -> Array:
    """Values, low and high, set for the `plain` columns. A further reading of those is taken to be like the others."""
    from scipy.special import stdtrit

    parts = np.full((3, *z.shape), np.nan)
    for j in plain:
        if len(read := z[:, j][~np.isnan(z[:, j])]):
            spread = (
                stdtrit(len(read) - 1, 0.975) * np.sqrt(2) * (read - read[0]).std(ddof=1) if len(read) > 1 else np.inf
            )
            parts[:, :, j] = interpolated(z[:, [j]], steps - steps[0]).T + np.array([[0], [-spread], [spread]])
    return parts
