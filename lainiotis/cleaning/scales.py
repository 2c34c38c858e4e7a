"""The scale on which a column is modelled."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices

POWERS = (1.0, 0.75, 0.5, 0.25, 0.0)


class Scales(NamedTuple):
    """y = ((z + shift)^power − centre) / unit, with the logarithm for a power of 0."""

    shift: Array
    power: Array
    centre: Array
    unit: Array

    def of(self, columns: Indices) -> "Scales":
        return Scales(*(each[columns] for each in self))

    def to_model(self, z: Array) -> Array:
        return (_raised(z + self.shift, self.power) - self.centre) / self.unit

    def to_readings(self, y: Array) -> Array:
        z, bent = y * self.unit + self.centre, self.power != 1
        power, own = self.power[bent], z[..., bent]
        with np.errstate(all="ignore"):
            z[..., bent] = np.where(power, np.maximum(own, 0) ** (1 / power), np.exp(np.minimum(own, 700)))
        return z - self.shift


def scales_for(z: Array, bends: bool) -> Scales:
    """With `bends`, a column that is never negative gets the power under which its changes are likeliest."""
    found = []
    for column in z.T:
        values = column[column == column]
        shift, power = 0.0, 1.0
        if bends and values.min() >= 0 and values.std() > 0.1 * values.mean():
            power = max(POWERS, key=lambda each: _laplace_loglik(values + 0.05 * values.mean(), each))
            shift = 0.05 * values.mean() * (power != 1)
        values = _raised(values[:, None] + shift, np.array([power]))[:, 0]
        changes = np.diff(values)
        reach = np.abs(changes).max() or 1.0
        found.append((shift, power, values.mean(), reach * np.sqrt(np.mean((changes / reach) ** 2)) or 1.0))
    return Scales(*np.array(found).reshape(-1, 4).T)


def _laplace_loglik(values: Array, power: float) -> float:
    logs = np.log(values / values.mean())
    changes = np.abs(np.diff(np.exp(power * logs) / power if power else logs))
    return float((power - 1) * logs.mean() - np.log(changes.mean()))


def _raised(z: Array, power: Array) -> Array:
    bent = power != 1
    own = np.maximum(z[..., bent], 1e-300)
    z[..., bent] = np.where(power[bent], own ** power[bent], np.log(own))
    return z
