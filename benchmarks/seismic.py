"""How well the reflectivity is recovered, and how well a field shot's held-out geophones are predicted."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import lainiotis
from benchmarks.measuring import Figure
from lainiotis.arrays import Array
from lainiotis.seismic import Simulator, align, deconvolve

FOLDS = 4


def run(options: Namespace) -> Iterator[Figure]:
    for sensors in (10, 100, 1000):
        record = (simulator := Simulator(sensors)).take(5000)
        for name, model in (("the true", simulator.model), ("a fitted", lainiotis.fit(record.z, order=4))):
            correlation = np.corrcoef(deconvolve(model, record.z), record.reflectivity)[0, 1]
            yield Figure(
                f"{sensors} geophones and {name} model: correlation with the true reflectivity", correlation, ""
            )
    for path in options.gather:
        z, shares = align(lainiotis.read(path).z)[0], []
        for fold in range(FOLDS):
            is_held_out = np.arange(z.shape[1]) % FOLDS == fold
            kept = z[:, ~is_held_out]
            stack = np.nansum(kept, axis=1) / np.maximum(1, (kept == kept).sum(axis=1))
            fused = lainiotis.smooth(lainiotis.fit(kept, order=4), kept).x[:, 0]
            shares += [[_explained(trace, by) for by in (fused, stack)] for trace in z.T[is_held_out]]
        for name, own in zip(("the fused trace", "the plain stack"), np.transpose(shares), strict=True):
            yield Figure(
                f"{Path(path).name}: median share of a held-out trace's variance that {name} explains",
                np.median(own),
                "",
            )
        yield Figure(f"{Path(path).name}: share of geophones where fusing wins", np.mean(np.diff(shares) < 0), "")


def _explained(trace: Array, by: Array) -> float:
    """With the held-out geophone's own gain and offset, as both predictors get."""
    return float(np.corrcoef(trace[trace == trace], by[trace == trace])[0, 1] ** 2)
