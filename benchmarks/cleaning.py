"""`clean` beside linear interpolation, and its time and the smoother's beside statsmodels' smoother."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import lainiotis
from benchmarks.measuring import Figure, agree, best_of, draws, peak_bytes, random_fields, random_rows, timed
from benchmarks.peers import smoothed_by, statsmodels_for
from lainiotis.arrays import Array, Mask

STATES, SENSORS, PEER_ROWS, HOURS = 72, 36, 500, 8759


def run(options: Namespace) -> Iterator[Figure]:
    model, z = lainiotis.Model(**random_fields(STATES, SENSORS)), random_rows(PEER_ROWS, SENSORS, 0.15)
    peer = partial(smoothed_by, statsmodels_for(model, z))
    agree(lainiotis.smooth(model, z).x, peer())
    ours, theirs = best_of(lambda: lainiotis.smooth(model, z).P, peer)
    yield Figure(f"smoothing {STATES} states, against statsmodels", theirs / ours, least=1.5)
    if options.aqi:
        shown, truth = (pd.read_csv(path, index_col=0, parse_dates=True) for path in options.aqi)
        scored = (truth.notna() & shown.isna()).to_numpy() & truth.index.month.isin([3, 6, 9, 12])[:, None]
        yield Figure("AQI-36", np.abs(lainiotis.clean(shown).z - truth.to_numpy())[scored].mean(), "µg/m³", most=10)
    z = shown.to_numpy() if options.aqi else _stations(HOURS, SENSORS)
    ours, theirs = best_of(partial(lainiotis.clean, z), partial(smoothed_by, statsmodels_for(model, z)), tries=2)
    yield Figure(f"cleaning a year of {SENSORS} stations in {ours:.1f} s", ours / theirs, "of their passes", most=4)
    for path in options.table:
        yield from _held_out(Path(path).name, lainiotis.read(path, missing=options.missing).z)
    for rows, sensors in ((10_000, 6), (100_000, 6), (1_000_000, 6), (2000, 1000)):
        work = partial(lainiotis.clean, z := _stations(rows, sensors))
        yield Figure(f"{rows:,} rows of {sensors}, for each cell", 1e6 * timed(work) / z.size, "µs")
        yield Figure("  peak memory", peak_bytes(work) / z.size, "bytes")


def _stations(rows: int, sensors: int) -> Array:
    causes = lfilter([1], [1, -0.97], draws.normal(size=(rows, 3)), axis=0)
    causes[:, 0] += 4 * np.sin(2 * np.pi * np.arange(rows) / 24)
    return np.asarray(causes @ draws.normal(size=(3, sensors)) + random_rows(rows, sensors, 0.15))


def _held_out(name: str, z: Array) -> Iterator[Figure]:
    for kind, hidden in (("single readings", draws.random(z.shape) < 0.1), ("outages", _outages(*z.shape))):
        hidden &= z == z
        shown = np.where(hidden, np.nan, z)
        cleaned, lines = lainiotis.clean(shown), pd.DataFrame(shown).interpolate(limit_direction="both").to_numpy()
        ours, theirs = ((np.abs(each - z) / np.nanstd(z, axis=0))[hidden].mean() for each in (cleaned.z, lines))
        yield Figure(f"{name}, {kind}, beside interpolation's error", ours, "std", most=theirs)
        yield Figure("  within the band", ((cleaned.low <= z) & (z <= cleaned.high))[hidden].mean(), "", 0.9, 0.98)


def _outages(rows: int, sensors: int) -> Mask:
    """Of 12 to 48 rows each, over about a tenth of each column."""
    hidden = np.zeros((rows, sensors), bool)
    for column in hidden.T:
        for start in draws.integers(0, rows, 1 + rows // 290):
            column[start : start + draws.integers(12, 49)] = True
    return hidden
