"""Ready-made models. Each takes further fields of `Model`, such as `P0` or `gate`."""

from typing import Any

import numpy as np

from lainiotis.errors import ModelError
from lainiotis.schema.fields import positive_number
from lainiotis.schema.model import Model
from lainiotis.statespace.clock import DefaultStep

__all__ = ["constant_velocity", "head_tracking", "plane_tracking", "random_walk", "space_tracking"]
ONE_SECOND = DefaultStep(1.0)


def random_walk(dimensions: int = 1, q: Any = 1.0, r: Any = 1.0, sensors: int = 1, **fields: Any) -> Model:
    """Each coordinate wanders with the variance `q` a step, and is read by `sensors` sensors of variance `r`."""
    eye = np.eye(_count(dimensions, "dimensions"))
    H = np.repeat(eye, _count(sensors, "sensors"), axis=0)
    return Model(**{"F": eye, "Q": q, "H": H, "R": r, "states": _axes(dimensions)} | fields)


def constant_velocity(
    dimensions: int = 1, dt: float = ONE_SECOND, q: float = 1.0, r: Any = 1.0, **fields: Any
) -> Model:
    """A position and a velocity on each axis, with white acceleration of intensity `q`. The positions are read."""
    eye = np.eye(_count(dimensions, "dimensions"))
    A, Qc = np.kron(eye, [[0, 1], [0, 0]]), np.tile([0, positive_number(q, "q")], dimensions)
    states = [name for axis in _axes(dimensions) for name in (axis, f"v{axis}")]
    return Model(**{"A": A, "Qc": Qc, "dt": dt, "H": np.kron(eye, [[1, 0]]), "R": r, "states": states} | fields)


def head_tracking(**fields: Any) -> Model:
    """The first example of Koziri et al.: n = m = 2 in two blocks, with F = H = Q = I and R = 0.1 I."""
    return random_walk(2, 1.0, 0.1, **fields)


def plane_tracking(**fields: Any) -> Model:
    """The form of their second example: position and velocity in the plane, n = 4 and m = 2 in two blocks."""
    return constant_velocity(2, **fields)


def space_tracking(**fields: Any) -> Model:
    """The form of their third example: the same in space, n = 6 and m = 3 in three blocks."""
    return constant_velocity(3, **fields)


def _axes(dimensions: int) -> list[str]:
    return list("xyz"[:dimensions]) if dimensions <= 3 else [f"x{k}" for k in range(dimensions)]


def _count(value: int, name: str) -> int:
    if not isinstance(value, int | np.integer) or value < 1:
        raise ModelError(f"{name} is {value!r:.40}, but it must be a whole number, 1 or more")
    return value
