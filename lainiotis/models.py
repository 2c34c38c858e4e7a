"""Ready-made models. Each takes further fields of `Model`, such as `P0` or `gate`."""

from typing import Any

import numpy as np

from lainiotis.arrays import Array
from lainiotis.errors import ModelError
from lainiotis.schema.fields import finite, positive_number
from lainiotis.schema.model import Model
from lainiotis.statespace.clock import DefaultStep

__all__ = [
    "constant_turn_rate",
    "constant_velocity",
    "gps",
    "head_tracking",
    "plane_tracking",
    "radar",
    "random_walk",
    "range_beacons",
    "space_tracking",
    "unicycle",
]
WGS84_RADIUS, WGS84_E2 = 6378137.0, 6.69437999014e-3
RADIUS_OF_68 = float(np.sqrt(-2 * np.log(1 - 0.68)))  # in the standard deviations of one axis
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


def constant_turn_rate(
    dt: float = ONE_SECOND, acceleration: float = 1.0, turning: float = 0.1, r: Any = 1.0, **fields: Any
) -> Model:
    """A vehicle on an arc: x, y, speed, heading and turn_rate.

    Its position is read with the variance `r`, unless that is None.
    `acceleration` and `turning` are the variances that the speed and the turn rate gain in a second.
    """
    own = {
        "states": ["x", "y", "speed", "heading", "turn_rate"],
        "where": {
            "half": "turn_rate * dt / 2",
            "chord": "speed * dt * sinc(half)",
            "acceleration": acceleration,
            "turning": turning,
        },
        "f": [
            "x + chord * cos(heading + half)",
            "y + chord * sin(heading + half)",
            "speed",
            "heading + 2 * half",
            "turn_rate",
        ],
        # White noise over a move has two parts: its mean, and how it leans to the move's start or end.
        "G": [
            ["dt / 2 * cos(heading)", "dt * cos(heading)", 0, 0],
            ["dt / 2 * sin(heading)", "dt * sin(heading)", 0, 0],
            [1, 0, 0, 0],
            [0, 0, "dt / 2", "dt"],
            [0, 0, 1, 0],
        ],
        "Q": ["acceleration * dt", "acceleration * dt / 12", "turning * dt", "turning * dt / 12"],
        "P0": [1e4, 1e4, 100, 3, 0.25],
    }
    return Model(**own | {"angles": ["heading"], "dt": dt, "clusters": _position(5, r)} | fields)


def unicycle(dt: float = ONE_SECOND, slip: float = 0.01, drift: float = 0.001, r: Any = None, **fields: Any) -> Model:
    """A robot at x, y and heading, driven by the inputs speed and turn_rate from its odometry. `r` is as above.

    `slip` and `drift` are the variances that its position and its heading gain in a second.
    """
    own = {
        "states": ["x", "y", "heading"],
        "inputs": ["speed", "turn_rate"],
        "where": {"half": "turn_rate * dt / 2", "chord": "speed * dt * sinc(half)", "slip": slip, "drift": drift},
        "f": ["x + chord * cos(heading + half)", "y + chord * sin(heading + half)", "heading + 2 * half"],
        "Q": ["slip * dt", "slip * dt", "drift * dt"],
        "P0": [1, 1, 0.1],
    }
    return Model(**own | {"angles": ["heading"], "dt": dt, "clusters": _position(3, r)} | fields)


def range_beacons(
    positions: Any, r: Any = 1.0, motion: Model | None = None, name: str = "beacons", **fields: Any
) -> Model:
    """`motion` with the ranges to beacons at these (x, y), or (x, y, z). They are `name`_0, `name`_1 and so on.

    Here and below, `motion` is any model with states called x and y. By default it is a constant velocity.
    """
    places = finite(positions, "positions")
    if places.ndim != 2 or places.shape[1] not in (2, 3) or not len(places):
        raise ModelError(f"positions has shape {places.shape}, but it needs (x, y) or (x, y, z) for each beacon")
    axes = _axes(places.shape[1])
    h, where = (
        f"hypot({', '.join(f'{axis} - at_{axis}' for axis in axes)})",
        {f"at_{axis}": own for axis, own in zip(axes, places.T, strict=True)},
    )
    cluster = {"name": name, "sensors": [f"{name}_{k}" for k in range(len(places))], "h": h, "where": where, "R": r}
    return _watched(motion, axes, cluster, places.mean(axis=0), np.ptp(places) or 100.0, fields)


def radar(
    position: Any = (0, 0), r: Any = (1.0, 1e-4), motion: Model | None = None, name: str = "radar", **fields: Any
) -> Model:
    """`motion` with `name`_range and `name`_bearing from this (x, y). The bearing is in radians, anticlockwise from x.

    Give x0 near the first echo: no bearing can be taken from on top of the radar.
    """
    if (place := finite(position, "position")).shape != (2,):
        raise ModelError("position must be (x, y)")
    cluster = {"name": name, "sensors": [f"{name}_range", f"{name}_bearing"], "angles": [f"{name}_bearing"], "R": r}
    cluster |= {
        "h": ["hypot(x - at_x, y - at_y)", "atan2(y - at_y, x - at_x)"],
        "where": {"at_x": place[0], "at_y": place[1]},
    }
    return _watched(motion, ["x", "y"], cluster, place + np.array([100.0, 0.0]), 1000.0, fields)


def gps(latitude: float, longitude: float, motion: Model | None = None, name: str = "gps", **fields: Any) -> Model:
    """`motion` with the sensors latitude and longitude in degrees, and the input accuracy, a 68% radius in metres.

    x and y are metres east and north of the given place, on the scale that WGS 84 has there.
    """
    north, east = (
        float(finite(value, own).item()) for value, own in ((latitude, "latitude"), (longitude, "longitude"))
    )
    if abs(north) > 89:
        raise ModelError(f"latitude is {north:g}, but it must be within 89 degrees of the equator")
    squashed = 1 - WGS84_E2 * np.sin(np.radians(north)) ** 2
    metres = np.radians(WGS84_RADIUS) * np.array(
        [(1 - WGS84_E2) / squashed**1.5, np.cos(np.radians(north)) / squashed**0.5]
    )
    states = list((motion.states or ()) if motion else ("x", "vx", "y", "vy"))
    H = [[float(state == axis) / size for state in states] for axis, size in zip("yx", metres, strict=True)]
    R = [f"(accuracy / {RADIUS_OF_68 * size:.10g})**2" for size in metres]
    cluster = {"name": name, "sensors": ["latitude", "longitude"], "H": H, "d": [north, east], "R": R}
    inputs = [*(motion.inputs or () if motion else ()), "accuracy"]
    if motion and motion.B is not None:
        fields = {"B": np.pad(motion.B, ((0, 0), (0, 1)))} | fields
    return _watched(motion, ["x", "y"], cluster, np.zeros(2), None, {"inputs": inputs} | fields)


def _position(n: int, r: Any) -> list[dict[str, Any]]:
    return [] if r is None else [{"name": "position", "H": np.eye(2, n), "R": r}]


def _watched(
    motion: Model | None,
    axes: list[str],
    cluster: dict[str, Any],
    middle: Array,
    reach: float | None,
    fields: dict[str, Any],
) -> Model:
    """The default motion starts within about `reach` of the middle, or with None anywhere."""
    if motion is None:
        start: dict[str, Any] = (
            {} if reach is None else {"x0": np.kron(middle, [1, 0]), "P0": np.tile([reach**2, 100], len(axes))}
        )
        motion = constant_velocity(len(axes), H=None, R=None, clusters=[], **start)
    if not set(axes) <= set(motion.states or ()):
        raise ModelError(f"motion needs states called {' and '.join(axes)}")
    return motion.replace(**{"clusters": [*motion.clusters, cluster]} | fields)


def _axes(dimensions: int) -> list[str]:
    return list("xyz"[:dimensions]) if dimensions <= 3 else [f"x{k}" for k in range(dimensions)]


def _count(value: int, name: str) -> int:
    if not isinstance(value, int | np.integer) or value < 1:
        raise ModelError(f"{name} is {value!r:.40}, but it must be a whole number, 1 or more")
    return value
