"""The useful columns' values and bands: learn with readings hidden, judge by those, and then use them all."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices, Mask
from lainiotis.autoregression.nodes import interpolated
from lainiotis.cleaning import holdout
from lainiotis.cleaning.columns import at_a_limit
from lainiotis.cleaning.holdout import Trial
from lainiotis.cleaning.panel import Panel, Pass

ROUNDS, LAST_ROUNDS = 5, 2
# A small table is tried again with other readings hidden, until about this many cells have been on trial.
TRIED_CELLS, MOST_TRIALS = 20_000, 6


class Filled(NamedTuple):
    z: Array
    low: Array
    high: Array
    outliers: Mask
    gain: float  # the error on hidden readings over interpolation's, in the middle column


def fill(panel: Panel, z: Array, progress: Callable[[float], None]) -> Filled:
    rows, m, draws = panel.learned_rows, z.shape[1], np.random.default_rng(0)
    tries, is_whole = int(np.clip(TRIED_CELLS // (len(rows) * m), 1, MOST_TRIALS)), len(rows) == len(z)
    advance = panel.counter(progress, tries * (ROUNDS + 1) * len(rows) + (LAST_ROUNDS + 1) * len(z))
    trials = []
    for _ in range(tries):
        hidden = holdout.hide(~np.isnan(z[rows]), draws)
        tried = panel.run(rows, ROUNDS, advance, hidden=hidden)
        trials.append(_trial(panel, z[rows], panel.steps[rows], hidden, tried))
    trial = Trial(*map(np.concatenate, zip(*trials, strict=True)))
    blends = holdout.blends_for(trial, m)
    guess = trial.line + blends[trial.kind, trial.column] * (trial.model - trial.line)
    own = panel.scales.of(trial.column)
    widths = holdout.widths_for(trial, np.abs(own.to_model(guess) - own.to_model(trial.truth)) / trial.std, m)

    last = panel.run(None, LAST_ROUNDS, advance, tried, learns=is_whole)
    shown = ~np.isnan(z[rows]) & ~hidden  # the last rounds move the model's variances, and the widths follow
    widths *= np.exp(np.sum(np.log(tried.variance / last.variance[rows]) * shown, axis=0) / shown.sum(axis=0) / 2)
    kept = np.where(last.outliers, np.nan, z)
    cells = holdout.kinds_of(kept == kept), np.arange(m)
    line, values = interpolated(kept, panel.steps - panel.steps[0]), panel.scales.to_readings(last.x)
    values = np.where(kept == kept, values, line + blends[cells] * last.familiar * (values - line))
    values = np.where((kept == kept) & (rests := at_a_limit(z)), kept, values)
    centre, reach = panel.scales.to_model(values), widths[cells] * np.sqrt(last.variance)
    low, high = panel.scales.to_readings(centre - reach), panel.scales.to_readings(centre + reach)
    # A band that is even about a logarithm can reach absurdly high, most of all after a dry spell.
    top = np.fmax.reduce(kept, axis=0)
    span = top - np.fmin.reduce(kept, axis=0)
    high = np.minimum(high, np.maximum(top, values) + np.where(panel.scales.power != 1, span * ~rests, np.inf))
    ours, theirs = (np.bincount(trial.column, np.abs(each - trial.truth), m) for each in (guess, trial.line))
    gain = float(np.median(ours[theirs > 0] / theirs[theirs > 0])) if theirs.any() else np.nan
    return Filled(values, low, high, last.outliers, gain)


def _trial(panel: Panel, z: Array, steps: Indices, hidden: Mask, tried: Pass) -> Trial:
    shown = np.where(hidden | tried.outliers, np.nan, z)
    cells = np.nonzero(hidden.T)[::-1]
    line = interpolated(shown, steps - steps[0])[cells]
    place = ((z == z).cumsum(axis=0) + len(z) * np.arange(z.shape[1]))[cells]
    return Trial(
        cells[1],
        holdout.kinds_of(shown == shown)[cells],
        np.diff(place, prepend=-1) != 1,
        z[cells],
        line + tried.familiar[cells] * (panel.scales.to_readings(tried.x)[cells] - line),
        line,
        np.sqrt(tried.variance[cells]),
    )
