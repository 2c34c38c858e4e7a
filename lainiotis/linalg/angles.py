"""Angles in radians, which are kept in [−π, π)."""

import numpy as np

from lainiotis.arrays import Array, Mask
from lainiotis.native.compiler import helper


@helper
def wrapped(angle: float) -> float:
    if -np.pi <= angle < np.pi:
        return angle
    rest = float(angle - 2.0 * np.pi * np.floor((angle + np.pi) / (2.0 * np.pi)))
    return -np.pi if rest >= np.pi or rest < -np.pi else rest


def wrap(values: Array, angles: Mask) -> Array:
    """Those on the last axis that are angles."""
    if not angles.any():
        return values
    with np.errstate(invalid="ignore"):
        turned = (values + np.pi) % (2 * np.pi) - np.pi
        return np.where(
            angles & ((values < -np.pi) | (values >= np.pi)), np.where(turned >= np.pi, -np.pi, turned), values
        )
