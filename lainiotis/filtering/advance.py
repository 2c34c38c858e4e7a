"""One pass of an exact filter over a stretch. The batch filter, the live one and the service all come here."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array
from lainiotis.errors import DataError, MethodError, NumericalError
from lainiotis.filtering.belief import Belief
from lainiotis.filtering.methods import METHODS, SAFE_STRAIN, SQUARE_ROOT
from lainiotis.filtering.stretch import Stretch, blank_track, track_at
from lainiotis.kernels.layout import Tally, Track
from lainiotis.kernels.square_root import square_root

# A method that was asked for by name is refused once fewer than about seven digits are sure.
TOLERABLE_STRAIN = 1e9


class Pass(NamedTuple):
    belief: Belief
    loglik: float
    method: str


def advance(belief: Belief, stretch: Stretch, method: str, track: Track | None = None, insist: bool = False) -> Pass:
    """Filter the stretch, and fill `track` if it is given.

    If the method turns out to lose digits, the square-root form takes over, or with `insist` it is refused.
    """
    track = track or blank_track(0, stretch.n)
    if method != SQUARE_ROOT and len(stretch.steps):
        done = _in_covariance_form(belief, stretch, method, track, TOLERABLE_STRAIN if insist else SAFE_STRAIN)
        if done is not None:
            return done
    belief, tally = in_square_root_form(belief, stretch, len(stretch.steps), track)
    if insist and method != SQUARE_ROOT and tally.rows:
        raise MethodError(f"{method} would lose most of its digits on this model. Use square-root or auto.")
    return Pass(belief, stretch.loglik(tally.deviance, tally.used), SQUARE_ROOT if tally.rows else method)


def in_square_root_form(
    belief: Belief, stretch: Stretch, enough: int, track: Track, D_track: Array | None = None
) -> tuple[Belief, Tally]:
    """Take at least `enough` rows, and go on until the state is determined."""
    n, x, S, D = stretch.n, belief.x.copy(), belief.S.copy(), belief.D.copy()
    D_track = np.empty((0, n, n)) if D_track is None else D_track
    work = 2 * stretch.work * min(len(stretch.steps), max(enough, 2 * n)) // max(1, len(stretch.steps))
    if enough < len(stretch.steps) and belief.is_diffuse and work < stretch.work // 8:
        # The state is seldom undetermined for long, and a few rows are not worth a compilation.
        first = stretch.take(slice(max(enough, 2 * n)))
        tally = square_root(n, work, first.motion, first.readings, enough, x, S, D, track, D_track)
        if not D.any():
            return _checked(Belief(int(stretch.steps[tally.rows - 1]), x, S, D), stretch, tally), tally
        x, S, D, work = belief.x.copy(), belief.S.copy(), belief.D.copy(), 2 * stretch.work
    tally = square_root(n, work, stretch.motion, stretch.readings, enough, x, S, D, track, D_track)
    step = int(stretch.steps[tally.rows - 1]) if tally.rows else belief.step
    return _checked(Belief(step, x, S, D), stretch, tally), tally


def _in_covariance_form(belief: Belief, stretch: Stretch, method: str, track: Track, limit: float) -> Pass | None:
    """None if the method strains beyond the limit."""
    recursion, _, lead_in = METHODS[method]
    # A huge prior is diffuse in all but name, so the second try gives it the same start.
    for enough in (lead_in, lead_in + 2 * stretch.n):
        start, lead = belief, Tally(0, 0.0, 0, 1.0, -1)
        if enough or belief.is_diffuse:
            start, lead = in_square_root_form(belief, stretch, enough, track)
        if lead.rows == len(stretch.steps):
            return Pass(start, stretch.loglik(lead.deviance, lead.used), method)
        rest = stretch.take(slice(lead.rows, None)) if lead.rows else stretch
        x, P = start.x.copy(), start.S.T @ start.S
        tally = recursion(rest, x, P, track_at(track, slice(lead.rows, None)))
        if tally.strain < limit and np.isfinite(P).all() and np.isfinite(x).all() and P.diagonal().min() >= 0:
            end = _checked(Belief.of_covariance(int(stretch.steps[-1]), x, P), rest, tally)
            return Pass(end, stretch.loglik(lead.deviance + tally.deviance, lead.used + tally.used), method)
    return None


def _checked(belief: Belief, stretch: Stretch, tally: Tally) -> Belief:
    if tally.clash >= 0:
        raise DataError(
            f"step {stretch.steps[tally.clash]}: sensors with no noise contradict each other or the known state"
        )
    if not belief.is_finite():
        raise NumericalError(
            f"the estimate overflows by step {belief.step}. An unstable F across a long gap does that, "
            "and so does an unstable state that no sensor sees."
        )
    return belief
