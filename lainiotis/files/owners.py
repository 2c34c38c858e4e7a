"""With a row for each reading: the columns that say whose it is."""

import itertools
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from lainiotis.arrays import Indices
from lainiotis.errors import DataError
from lainiotis.files.bookkeeping import is_identifier
from lainiotis.files.grid import Column, Grid, as_text, whole
from lainiotis.files.numbers import Numbers
from lainiotis.files.sheet import Timing

OWNERS = (
    r"(?i)(sensor|station|device|channel|mote|node|site|entity|tag|metric|parameter|variable|name)"
    r"([\W_]?(id|name|no|nr))?"
)
MAYBE_OWNERS = r"(?i)_?(location|room|host|topic|mac|address|probe|logger|field|quantity|measurement)([\W_]?name)?"
MOST_CANDIDATES = 8


def codes_of(column: Column) -> Indices:
    """Equal cells get equal numbers, from 0."""
    codes: Indices = pc.dictionary_encode(whole(column), "encode").indices.to_numpy().astype(np.int64)
    return codes


def together(*codes: Indices) -> Indices:
    """Equal where all of them are."""
    found = codes[0]
    for more in codes[1:]:
        found = pd.factorize(found * (more.max() + 1) + more)[0]
    return found


def count_repeats(first: Indices, second: Indices) -> int:
    """The lines that are like an earlier one in both."""
    pairs = np.sort(first * (second.max() + 1) + second, kind="stable")
    return int(np.count_nonzero(pairs[1:] == pairs[:-1]))


def find_owners(grid: Grid, numbers: Numbers, timing: Timing | None, free: Sequence[int], is_batch: bool) -> list[int]:
    """Columns of a few names. Their headings say that they are sensors', or they tell apart lines of one time."""
    count = len(grid.lines)
    named = [j for j in free if re.fullmatch(OWNERS, grid.name(j))]
    hinted = [j for j in free if is_identifier(grid, j) or re.fullmatch(MAYBE_OWNERS, grid.name(j))]
    labels = [
        j for j in free if not numbers.is_numeric(j) or (j in named + hinted and (numbers.loosely(j) % 1 == 0).all())
    ]
    if not labels:
        return []
    times = np.arange(count) if timing is None else pd.factorize(timing.times, sort=True)[0]
    do_repeat = times.max() < 0.75 * count
    codes = {j: codes_of(grid.columns[j]) for j in labels if do_repeat or j in named + hinted}

    def take_turns(j: int) -> bool:
        """Devices with clocks of their own never share a time, but one session or deployment follows another."""
        in_time = codes[j][np.argsort(times, kind="stable")]
        return not is_batch and codes[j].max() < count // 4 and np.count_nonzero(np.diff(in_time)) > 2 * codes[j].max()

    def repeats(columns: Sequence[int]) -> int:
        return count_repeats(times, together(*(codes[j] for j in columns)))

    few = [j for j in codes if 0 < codes[j].max() < count // 2 and (do_repeat or j in named or take_turns(j))]
    few = sorted(few, key=lambda j: j not in named + hinted)[:MOST_CANDIDATES]
    for size in (1, 2, 3):
        for columns in itertools.combinations(few, size):
            if repeats(columns) < max(0.1 * count, 0.3 * (count - 1 - times.max()) * (columns[0] in named)):
                chosen = list(columns)
                # A second quantity counts, even if it is rare or never falls on the first one's times.
                for j in [j for j in few if j not in columns]:
                    own = together(*(codes[k] for k in chosen))
                    adds = j in named + hinted and together(own, codes[j]).max() > own.max()
                    if adds and (repeats([*chosen, j]) < repeats(chosen) or (j in named and take_turns(j))):
                        chosen.append(j)
                return sorted(chosen)
    return []


def telling(grid: Grid, given: Sequence[int], candidates: Sequence[int]) -> list[int]:
    """Those of the candidates that tell more sensors apart. Names are preferred to numbers."""
    own, chosen = together(np.zeros(len(grid.lines), np.int64), *(codes_of(grid.columns[j]) for j in given)), []
    for j in sorted(candidates, key=lambda j: is_identifier(grid, j)):
        if (finer := together(own, _codes_of_names(grid.columns[j]))).max() > own.max():
            own = finer
            chosen.append(j)
    return sorted(chosen)


def _codes_of_names(column: Column) -> Indices:
    encoded = whole(as_text(column)).dictionary_encode()
    names = np.array([_tidy(name).casefold() for name in encoded.dictionary.to_pylist()], object)
    return np.asarray(pd.factorize(names)[0][encoded.indices.to_numpy()], np.int64)


def _tidy(name: str) -> str:
    return re.sub(r"^(\d+)\.0$", r"\1", " ".join(unicodedata.normalize("NFC", name).split()))


def owners_of(grid: Grid, columns: Sequence[int]) -> tuple[Indices, list[str]]:
    """Each line's sensor, and the sensors in natural order, so that the order of the lines does not matter."""
    codes = together(*(codes_of(grid.columns[j]) for j in columns))
    firsts = np.empty(codes.max() + 1, np.int64)
    firsts[codes[::-1]] = np.arange(len(codes))[::-1]
    parts = [as_text(grid.columns[j].take(firsts)).to_pylist() for j in columns]
    spellings = [" ".join(filter(None, map(_tidy, name))) for name in zip(*parts, strict=True)]
    if "" in spellings:
        raise DataError(f"{grid.place(int(firsts[spellings.index('')]), columns[0])}: the line names no sensor")
    usual = {spellings[k].casefold(): spellings[k] for k in np.argsort(np.bincount(codes), kind="stable")}
    order = sorted(
        usual, key=lambda name: [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]
    )
    position = {name: k for k, name in enumerate(order)}
    return np.array([position[name.casefold()] for name in spellings])[codes], [usual[name] for name in order]
