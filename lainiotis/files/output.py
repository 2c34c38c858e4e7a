"""Estimates as files."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from lainiotis.arrays import Array, Indices
from lainiotis.data.frames import as_columns
from lainiotis.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = (".csv", ".tsv", ".txt", ".parquet")


def as_text(name: str) -> str:
    """A spreadsheet would run a name that begins like a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) or name.startswith(("\t", "\r")) else name


def estimates_csv(states: Sequence[str], steps: Indices, x: Array, std: Array, probabilities: Array | None) -> str:
    """Without pandas, which the service's front end does not load."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    headings, values = as_columns(states, x, std, probabilities, ["step"])
    writer.writerow(["step", *map(as_text, headings)])
    for step, row in zip(steps.tolist(), values.tolist(), strict=True):
        writer.writerow([step, *("" if value != value else value for value in row)])
    return text.getvalue()


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise DataError(f"cannot tell the format from the name {path.name!r}. End it in one of {', '.join(SUFFIXES)}.")


def write_frame(frame: "pd.DataFrame", target: Path | TextIO) -> None:
    """CSV, unless the name says Parquet or TSV."""
    import pandas as pd

    suffix = target.suffix.lower() if isinstance(target, Path) else ""
    if isinstance(target, Path) and suffix == ".parquet":
        frame.reset_index(names="when" if frame.index.name in frame.columns else None).to_parquet(target, index=False)
        return
    index = frame.index
    if isinstance(index, pd.TimedeltaIndex):
        index = pd.Index([each.isoformat() for each in (pd.Timestamp(0) + index).time], name=index.name)
    named = frame.set_axis(index.rename(as_text(str(index.name)))).rename(columns=as_text)
    named.to_csv(target, sep="\t" if suffix == ".tsv" else ",", lineterminator="\n")
