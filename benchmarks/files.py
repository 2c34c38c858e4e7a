"""Smoothing and fitting a record beside statsmodels, and how reading and fitting grow with the file."""

import subprocess
import sys
import tempfile
import warnings
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

import lainiotis
from benchmarks.measuring import Figure, agree, best_of, draws, timed
from benchmarks.peers import smoothed_by, statsmodels_for
from lainiotis.arrays import Array

DAYS, STATIONS = 6574, 12


def run(options: Namespace) -> Iterator[Figure]:
    z = lainiotis.read(options.record).z if options.record else _like_wind(DAYS, STATIONS)
    found = lainiotis.fit(z, details=True)
    yield Figure(
        f"fitting {z.shape[0]} rows of {z.shape[1]} sensors",
        ours := best_of(partial(lainiotis.fit, z), tries=3)[0],
        "s",
    )
    yield Figure(
        "fitting, against the faster of statsmodels' two factor models", _their_fit(z, found.loglik) / ours, least=5
    )
    yield _smoothing(found.model, z)
    for rows, sensors in ((DAYS, STATIONS), (300_000, 8), (DAYS, 1000)):
        yield from _growth(_like_wind(rows, sensors))


def _like_wind(rows: int, sensors: int) -> Array:
    signal = lfilter([3.6], [1, -0.55], draws.normal(size=rows)) + 10
    z = np.outer(signal, draws.uniform(0.8, 1.2, sensors)) + draws.normal(size=(rows, sensors)) * draws.uniform(
        1.2, 4, sensors
    )
    return np.where(draws.random(z.shape) < 4e-4, np.nan, z.round(2))


def _their_fit(z: Array, loglik: float) -> float:
    """They take each sensor's mean for its offset, so their maximum differs a little."""
    scaled, jacobian = (
        (z - np.nanmean(z, axis=0)) / np.nanstd(z, axis=0),
        (z == z).sum(axis=0) @ np.log(np.nanstd(z, axis=0)),
    )
    by_em = DynamicFactorMQ(scaled, factors=1, factor_orders=1, idiosyncratic_ar1=False, standardize=False)
    by_search, times = DynamicFactor(scaled, k_factors=1, factor_order=1), []
    for peer, settings in ((by_em, {}), (by_search, {"maxiter": 500, "cov_type": "none"})):
        peer.ssm.filter_univariate = True
        with warnings.catch_warnings(action="ignore"):
            results = []
            times.append(timed(lambda: results.append(peer.fit(disp=False, **settings))))  # noqa: B023
        agree(loglik, results[0].llf - jacobian, 1e-4)
    return min(times)


def _smoothing(model: lainiotis.Model, z: Array) -> Figure:
    times = []
    for univariate in (True, False):
        theirs = partial(smoothed_by, statsmodels_for(model, z, filter_univariate=univariate))
        agree(lainiotis.smooth(model, z).x, theirs())
        times.append(best_of(partial(lainiotis.smooth, model, z), theirs, tries=20))
    ours, other = np.min(times, axis=0)
    return Figure("smoothing, against statsmodels' best", other / ours, least=5)


def _growth(z: Array) -> Iterator[Figure]:
    label = f"{z.shape[0]} rows of {z.shape[1]} sensors"
    with tempfile.TemporaryDirectory() as folder:
        times = pd.date_range("1961-01-01", periods=len(z), freq="h", name="time")
        pd.DataFrame(z, times).add_prefix("s").to_csv(path := Path(folder) / "readings.csv")
        pd.DataFrame(z, times).add_prefix("s").to_parquet(typed := path.with_suffix(".parquet"))
        for file, peer, settings in ((path, pd.read_csv, {"parse_dates": ["time"]}), (typed, pd.read_parquet, {})):
            theirs = partial(peer, file, **settings)
            ours, other = best_of(partial(lainiotis.read, file), theirs, tries=5)
            yield Figure(f"{label}: reading {file.suffix}, against pandas", other / ours)
            memory = _peak_of("lainiotis.read(path)", file) / _peak_of(f"pd.{peer.__name__}(path, **{settings})", file)
            yield Figure(f"{label}: reading {file.suffix}, the process's peak memory over pandas'", memory)
        yield Figure(
            f"{label}: fitting, for each cell", 1e6 * best_of(partial(lainiotis.fit, z), tries=1)[0] / z.size, "µs"
        )


def _peak_of(call: str, path: Path) -> float:
    """In a process of its own, since Arrow's memory is not Python's. Linux only."""
    code = f"import sys, lainiotis, pandas as pd; path = sys.argv[1]; {call}; print(open('/proc/self/status').read())"
    status = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True, check=True).stdout
    return float(status.partition("VmHWM:")[2].split()[0])
