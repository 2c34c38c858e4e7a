"""Readings in the file's own order, once it is known what each column is for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from lainiotis.arrays import Array, Indices
from lainiotis.files.grid import Column


class Timing(NamedTuple):
    times: "pd.Index[Any]"
    is_step: bool = False


class Sheet(NamedTuple):
    """With a row for each reading, `owners` says whose it is."""

    values: Array  # (rows, columns)
    names: list[str]  # of the sensors
    owners: Indices | None  # (rows,), the first of the sensors that each row is for
    timing: Timing | None
    lines: Indices
    has_header: bool
    spare: Mapping[str, Column] = {}  # the columns that were not used, by name
    is_pruned: bool = False  # whether sensors with no reading at all are left out
