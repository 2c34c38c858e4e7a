"""The exact filters, what each asks of a model, and which of them `auto` picks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lainiotis.arrays import EPSILON, Array, diagonals
from lainiotis.errors import MethodError
from lainiotis.filtering.rows import Rows
from lainiotis.filtering.stretch import Stretch
from lainiotis.kernels.chandrasekhar import chandrasekhar, first_increment
from lainiotis.kernels.distributed_kalman import distributed_kalman
from lainiotis.kernels.distributed_lainiotis import distributed_lainiotis
from lainiotis.kernels.information import information
from lainiotis.kernels.kalman import kalman
from lainiotis.kernels.lainiotis import lainiotis
from lainiotis.kernels.layout import Tally, Track
from lainiotis.model.fields import is_singular
from lainiotis.model.plant import Plant

SQUARE_ROOT = "square-root"
STEADY = ("steady-kalman", "steady-lainiotis")
# The factor by which rounding errors may be magnified before `auto` turns to the square-root form.
SAFE_STRAIN = 1e6


class Method(NamedTuple):
    """A recursion in covariance form. It updates x and P in place."""

    recursion: Callable[[Stretch, Array, Array, Track], Tally]
    reduced: bool  # whether it runs on contributions rather than on readings
    lead_in: int = 0  # the first rows, which it cannot take itself


def _kalman(stretch: Stretch, x: Array, P: Array, track: Track) -> Tally:
    return kalman(len(x), stretch.work, stretch.motion, stretch.readings, x, P, track)


def _lainiotis(stretch: Stretch, x: Array, P: Array, track: Track) -> Tally:
    return lainiotis(len(x), stretch.work, stretch.motion, stretch.readings, stretch.period, x, P, track)


def _distributed_kalman(stretch: Stretch, x: Array, P: Array, track: Track) -> Tally:
    return distributed_kalman(len(x), stretch.work, stretch.motion, stretch.contributions, x, P, track)


def _distributed_lainiotis(stretch: Stretch, x: Array, P: Array, track: Track) -> Tally:
    period = min(stretch.period, len(stretch.steps))
    return distributed_lainiotis(len(x), stretch.work, stretch.motion, stretch.contributions, period, x, P, track)


def _information(stretch: Stretch, x: Array, P: Array, track: Track) -> Tally:
    return information(len(x), stretch.work, stretch.motion, stretch.contributions, x, P, track)


def _chandrasekhar(stretch: Stretch, x: Array, P: Array, track: Track) -> Tally:
    n, increment = len(x), np.empty(P.shape)
    strain = first_increment(n, n**3, stretch.motion, stretch.contributions, P, increment)
    if not np.isfinite(increment).all():
        return Tally(0, np.nan, 0, np.inf, -1)
    Y, S = factor_increment(increment, P)
    tally = chandrasekhar(n, stretch.work, stretch.motion, stretch.contributions, Y, S, x, P, track)
    return tally._replace(strain=max(strain, tally.strain))


def factor_increment(increment: Array, P: Array) -> tuple[Array, Array]:
    """Y and S with Y S Yᵀ = increment, at its rank."""
    std = np.sqrt(np.maximum(P.diagonal(), (P + increment).diagonal()))
    std[std == 0] = 1.0
    values, vectors = np.linalg.eigh(increment / std[:, None] / std)
    kept = np.abs(values) > len(P) * EPSILON
    kept[np.abs(values).argmax()] = True
    return np.ascontiguousarray(std[:, None] * vectors[:, kept]), np.diag(values[kept])


METHODS = {
    "kalman": Method(_kalman, reduced=False),
    "lainiotis": Method(_lainiotis, reduced=False),
    "distributed-kalman": Method(_distributed_kalman, reduced=True),
    "distributed-lainiotis": Method(_distributed_lainiotis, reduced=True),
    "lainiotis-information": Method(_information, reduced=True, lead_in=2),
    "chandrasekhar": Method(_chandrasekhar, reduced=True, lead_in=1),
}
NAMES = ("auto", *METHODS, SQUARE_ROOT, *STEADY)


def is_reduced(method: str, plant: Plant, rows: Rows) -> bool:
    if method in METHODS:
        return METHODS[method].reduced
    return plant.sensors.count > plant.n + 1 and (rows.variance is not None or not plant.sensors.has_exact)


def is_ill_conditioned(plant: Plant) -> bool:
    """Whether the sensors are so sharp beside the process noise that a covariance form would lose digits."""
    if plant.sensors.has_exact:
        return True
    with np.errstate(all="ignore"):
        return not plant.sensors.reach @ diagonals(plant.dynamics.Q).max(axis=0) < SAFE_STRAIN


def choose(plant: Plant, rows: Rows) -> str:
    """The fastest exact method that is safe. The crossovers are measured by benchmarks/choice.py."""
    if is_ill_conditioned(plant):
        return SQUARE_ROOT
    n, m = plant.n, plant.sensors.count
    # Once the gain has settled, a sensor costs the Kalman filter 2n operations and no longer n².
    settles = not plant.varies and m <= 14 + n and not np.isnan(rows.z[:: 1 + len(rows.z) // 256]).any()
    if settles or m <= (n + 2 if n < 10 else n // 2) or (rows.variance is not None and n < 10):
        return "kalman"
    return "distributed-kalman"


def check_conditions(method: str, plant: Plant, rows: Rows) -> None:
    """Refuse a named method whose maths does not hold."""
    if method not in NAMES:
        raise MethodError(f"there is no method {method!r}. The methods are {', '.join(NAMES)}.")
    if method in ("auto", "kalman", SQUARE_ROOT):
        return
    if plant.sensors.has_exact and rows.variance is None:
        raise MethodError(f"{method} needs the inverse of R, which is singular. Use kalman or auto.")
    if method == "lainiotis-information" and is_singular(plant.dynamics.Q):
        raise MethodError(f"{method} needs the inverse of Q, which is singular. Use distributed-lainiotis or auto.")
    if method in ("chandrasekhar", *STEADY):
        repeats = plant.dynamics.periodic and method in STEADY
        if (plant.varies and not repeats) or rows.variance is not None:
            raise MethodError(f"{method} needs a model that does not vary. Use lainiotis or auto.")
        gaps = np.isnan(rows.z).any(axis=1) | (np.diff(rows.steps, prepend=rows.steps[:1] - 1) > 1)
        if gaps.any():
            raise MethodError(f"{method} allows no gaps, but there is one at row {gaps.argmax()}. Use auto.")
