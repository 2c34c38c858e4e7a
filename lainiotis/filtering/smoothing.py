"""Estimates given later readings too."""

import numpy as np

from lainiotis.arrays import Array, diagonals
from lainiotis.errors import NumericalError
from lainiotis.filtering.advance import Pass, in_square_root_form
from lainiotis.filtering.belief import Belief
from lainiotis.filtering.methods import SQUARE_ROOT
from lainiotis.filtering.motion import NO_ROWS
from lainiotis.filtering.stretch import Stretch, blank_track
from lainiotis.kernels.layout import Track
from lainiotis.kernels.smoother import smooth_back


def no_hindsight(n: int) -> Array:
    """What later readings say about a state when there are none."""
    return np.zeros((2, n, n + 1))


def smooth_stretch(belief: Belief, stretch: Stretch, track: Track, hindsight: Array, lag: int | None = None) -> Pass:
    """Fill `track`. `hindsight` is about the last row, and is changed to be about the state before the first."""
    count, n = len(stretch.steps), stretch.n
    D_track = np.zeros((count, n, n))
    end, tally = in_square_root_form(belief, stretch, count, track, D_track)
    horizon, work = NO_ROWS, 4 * stretch.work
    if lag is not None and count:
        horizon = np.searchsorted(stretch.steps - min(lag, int(stretch.steps[-1])), stretch.steps, side="right") - 1
        work *= 1 + int((horizon - np.arange(count)).mean())
    if count:
        smooth_back(n, work, stretch.motion, stretch.readings, horizon, hindsight, track, D_track)
    if not np.isfinite(track.x).all() and (~np.isfinite(track.x) & ~np.isinf(diagonals(track.P))).any():
        raise NumericalError("the smoothed estimate overflows")
    return Pass(end, stretch.loglik(tally.deviance, tally.used), SQUARE_ROOT)


def look_back_through(stretch: Stretch, hindsight: Array) -> None:
    """Carry `hindsight` from a stretch's last row to the state before its first."""
    n, track = stretch.n, blank_track(0, stretch.n)
    smooth_back(n, 2 * stretch.work, stretch.motion, stretch.readings, NO_ROWS, hindsight, track, track.P)
