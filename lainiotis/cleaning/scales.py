"""The scale on which a column is modelled."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import AnyArray, Array, Indices

POWERS = (1.0, 0.75, 0.5, 0.25, 0.0)
SAMPLE_ROWS, FEWEST_ROWS = 4000, 100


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
    """With `bends`, a column that is never negative gets the power under which the table's changes are likeliest."""
    powers, shifts, found = np.ones(z.shape[1]), 0.05 * np.nanmean(z, axis=0), []
    if bends:
        powers = np.array(POWERS)[_likeliest_powers(z, shifts)]
    for column, power, shift in zip(z.T, powers, shifts * (powers != 1), strict=True):
        values = _raised(column[column == column, None] + shift, np.array([power]))[:, 0]
        changes = np.diff(values)
        reach = np.abs(changes).max() or 1.0
        found.append((shift, power, values.mean(), reach * np.sqrt(np.mean((changes / reach) ** 2)) or 1.0))
    return Scales(*np.array(found).reshape(-1, 4).T)


def _likeliest_powers(z: Array, shifts: Array) -> Indices:
    """By each column's own changes, and by how well two others explain them: a product is a sum of logarithms."""
    m, pairs = z.shape[1], np.arange(0, len(z) - 1, 1 + len(z) // SAMPLE_ROWS)
    alone, changes = np.full((m, len(POWERS)), -1e9), np.empty((m, len(POWERS), len(pairs)), np.float32)
    for j, column in enumerate(z.T):
        values = column[column == column]
        may_bend = values.min() >= 0 and values.std() > 0.1 * values.mean()
        for k, power in enumerate(POWERS):
            alone[j, k] = _laplace_loglik(values + shifts[j], power) if may_bend else -1e9 * k
            ends = _raised(column[np.c_[pairs, pairs + 1]] + shifts[j], np.full(2, power if may_bend else 1))
            change = ends[:, 1] - ends[:, 0]
            changes[j, k] = change / (np.fmax.reduce(np.abs(change), initial=0) or 1)
    chosen = alone.argmax(axis=1)
    ties = {trio: _explained(changes[list(trio)]) for trio in _trios(changes[np.arange(m), chosen])} if m > 2 else {}
    touching = [[trio for trio in ties if j in trio] for j in range(m)]
    for trio in [*ties, *ties]:
        tried = dict(zip(trio, np.indices((len(POWERS),) * 3), strict=True))
        total = sum(alone[j, own] for j, own in tried.items())
        for other in sorted({other for j in trio for other in touching[j]}):
            total = total + ties[other][tuple(tried.get(j, chosen[j]) for j in other)]
        chosen[list(trio)] = np.unravel_index(np.argmax(total), np.shape(total))
    return np.asarray(chosen)


def _trios(changes: AnyArray) -> list[tuple[int, ...]]:
    """Each column, and the two that have the largest partial correlations with it."""
    present, filled = (changes == changes).astype(np.float32), np.nan_to_num(changes)
    squares = filled**2 @ present.T + 1e-12
    likeness = filled @ filled.T / np.sqrt(squares * squares.T) * (present @ present.T >= FEWEST_ROWS)
    sizes, directions = np.linalg.eigh(likeness)
    precision = directions / (np.abs(sizes) + 0.03) @ directions.T
    closeness = np.abs(precision) / np.sqrt(precision.diagonal())
    np.fill_diagonal(closeness, np.inf)
    return [tuple(row) for row in np.argsort(-closeness, axis=1)[:, :3].tolist()]


def _explained(changes: AnyArray) -> Array:
    """For each choice of three powers, the log-likelihood that the first column gains from the other two."""
    count, lines = len(POWERS), changes[:, :, ~np.isnan(changes[:, 0]).any(axis=0)].reshape(3 * len(POWERS), -1)
    if lines.shape[1] < FEWEST_ROWS:
        return np.zeros((count,) * 3)
    lines = lines / (np.abs(lines).mean(axis=1, keepdims=True, dtype=float) + 1e-30)
    lines /= np.sqrt(1 + np.mean(lines**2, axis=0) / 4)  # so that a few leaps do not decide
    picks = np.moveaxis(np.indices((count,) * 3), 0, -1) + count * np.arange(3)
    grams = (lines @ lines.T / lines.shape[1] + 1e-4 * np.eye(len(lines)))[picks[..., None], picks[..., None, :]]
    return np.asarray(np.log(grams[..., 0, 0] * np.linalg.inv(grams)[..., 0, 0]) / 2)


def _laplace_loglik(values: Array, power: float) -> float:
    logs = np.log(values / values.mean())
    changes = np.abs(np.diff(np.exp(power * logs) / power if power else logs))
    return float((power - 1) * logs.mean() - np.log(changes.mean()))


def _raised(z: Array, power: Array) -> Array:
    bent = power != 1
    own = np.maximum(z[..., bent], 1e-300)
    z[..., bent] = np.where(power[bent], own ** power[bent], np.log(own))
    return z
