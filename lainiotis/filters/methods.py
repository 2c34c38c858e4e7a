"""The table of methods, and which of them `auto` picks."""

import numpy as np

from lainiotis.arrays import diagonals
from lainiotis.errors import MethodError
from lainiotis.filters import (
    chandrasekhar,
    distributed_kalman,
    distributed_lainiotis,
    extended,
    information,
    iterated,
    kalman,
    lainiotis,
    square_root,
    steady,
    unscented,
)
from lainiotis.filters.method import Needs
from lainiotis.linalg.covariance import is_singular
from lainiotis.statespace import Rows, StateSpace
from lainiotis.statespace.readings import has_exact

# The factor by which rounding errors may be magnified before `auto` turns to the square-root form.
SAFE_AMPLIFICATION = 1e6
# A method that was asked for by name is refused once fewer than about seven digits are sure.
TOLERABLE_AMPLIFICATION = 1e9

_EXACT = (kalman, lainiotis, distributed_kalman, distributed_lainiotis, information, chandrasekhar, square_root)
LINEAR = {method.name: method for method in (*(module.METHOD for module in _EXACT), *steady.STEADY)}
METHODS = LINEAR | {module.METHOD.name: module.METHOD for module in (extended, iterated, unscented)}
KALMAN, SQUARE_ROOT = kalman.METHOD.name, square_root.METHOD.name


def is_reduced(method: str, space: StateSpace, rows: Rows) -> bool:
    if method != SQUARE_ROOT:
        return METHODS[method].reduced
    return space.sensors.count > space.n + 1 and not has_exact(space.sensors, rows)


def is_ill_conditioned(space: StateSpace) -> bool:
    """Whether the sensors are so sharp beside the process noise that a covariance form would lose digits."""
    if space.bank:
        return any(map(is_ill_conditioned, space.bank.members))
    if space.sensors.has_exact:
        return True
    with np.errstate(all="ignore"):
        return not space.sensors.reach @ diagonals(space.dynamics.Q).max(axis=0) < SAFE_AMPLIFICATION


def safest(space: StateSpace) -> str:
    """What `auto` is where speed is not weighed. For a nonlinear model, benchmarks/nonlinear.py has the reasons."""
    return extended.METHOD.name if space.nonlinear else SQUARE_ROOT


def for_method(space: StateSpace, method: str) -> StateSpace:
    return space.as_nonlinear if method in METHODS and Needs.START in METHODS[method].needs else space


def choose(space: StateSpace, rows: Rows) -> str:
    """The fastest exact method that is safe. The crossovers are measured by benchmarks/choice.py."""
    if space.nonlinear or is_ill_conditioned(space):
        return safest(space)
    if space.bank:
        return KALMAN
    n, m = space.n, space.sensors.count
    # Once the gain has settled, a sensor costs the Kalman filter 2n operations and no longer n².
    settles = not space.varies and m <= max(14 + n, 3 * n) and not np.isnan(rows.z[:: 1 + len(rows.z) // 256]).any()
    if settles or m <= max(n + 2, 1.25 * n) or rows.variance is not None:
        return "kalman"
    return "distributed-kalman"


def check_method(method: str, space: StateSpace, rows: Rows) -> None:
    if method != "auto":
        if method not in METHODS:
            raise MethodError(f"there is no method {method!r}. The methods are auto, {', '.join(METHODS)}.")
        if space.bank and method not in (KALMAN, SQUARE_ROOT) and Needs.START not in METHODS[method].needs:
            raise MethodError(
                f"{method} does not run a mixture. Use auto, kalman, square-root, extended, iterated or unscented."
            )
        check_needs(method, METHODS[method].needs, space, rows)
        if space.gate is not None and METHODS[method].needs & (Needs.CONSTANT | Needs.PERIODIC):
            raise MethodError(f"{method} allows no gaps, and the model's gate makes them. Use auto.")


def check_smoother(method: str, space: StateSpace, rows: Rows) -> None:
    """The exact methods have one answer, so they share the smoother, which is in square-root form."""
    if method in steady.GAINS:
        raise MethodError(f"{method} has no smoother. Use auto.")
    check_method(method, space, rows)


def check_needs(method: str, needs: Needs, space: StateSpace, rows: Rows) -> None:
    """Refuse a named algorithm whose maths does not hold."""
    if Needs.START in needs and space.prior.is_diffuse:
        raise MethodError(f"{method} needs a point to start from. Give x0 and a finite P0, or use auto.")
    if Needs.START not in needs and space.nonlinear:
        raise MethodError(
            f"{method} is for linear models, and this one is not. Use extended, iterated, unscented or auto."
        )
    if Needs.R_INVERSE in needs and has_exact(space.sensors, rows):
        raise MethodError(f"{method} needs the inverse of R, which is singular. Use kalman or auto.")
    if Needs.Q_INVERSE in needs and is_singular(space.dynamics.Q):
        raise MethodError(f"{method} needs the inverse of Q, which is singular. Use distributed-lainiotis or auto.")
    if needs & (Needs.CONSTANT | Needs.PERIODIC):
        repeats = space.dynamics.periodic and Needs.PERIODIC in needs
        if (space.varies and not repeats) or rows.variance is not None or space.noise:
            raise MethodError(f"{method} needs a model that does not vary. Use lainiotis or auto.")
        gaps = np.isnan(rows.z).any(axis=1) | (np.diff(rows.steps, prepend=rows.steps[:1] - 1) > 1)
        if gaps.any():
            raise MethodError(f"{method} allows no gaps, but there is one at row {gaps.argmax()}. Use auto.")
