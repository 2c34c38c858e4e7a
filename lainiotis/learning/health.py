"""Which sensors are dead, reversed, biased or noisy."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lainiotis.arrays import Array
from lainiotis.data.door import record_for
from lainiotis.linalg.angles import wrap
from lainiotis.runs import batch
from lainiotis.schema.model import Model, state_space
from lainiotis.statespace import at_steps

USUAL_GATE = 5.0
# A fault must be this many standard errors beyond chance.
SURE = 4.0
NOISY, BIASED = 2.0, 1.0
# A sensor is dead once it has been silent, or stuck, for this share of the record and this many rows.
DEAD_SHARE, DEAD_ROWS = 0.2, 20
MAD_TO_STD = 1.4826


class SensorHealth(NamedTuple):
    name: str
    verdict: str  # "ok", "dead", "reversed", "biased" or "noisy"
    missing: float  # the share of rows without its reading
    dropped: float  # the share of its readings that a gate drops
    gain: float  # 1 if it follows the fused signal as the model says
    bias: float  # its usual error, in its own standard deviations
    noise: float  # the spread of its errors, in the same


def health(model: Model, z: Any, steps: Any = None, *, variance: Any = None, u: Any = None) -> list[SensorHealth]:
    """Judge each sensor against the model and the gated, smoothed estimate from all of them."""
    space = state_space(model)
    record = record_for(space, z, steps, variance, u)
    run = batch.run_smoother(replace(space, gate=space.gate or USUAL_GATE), record)
    z, own = record.rows.z.astype(float), space.with_noise(record.rows.holding(np.zeros(len(space.inputs)))).variance
    if space.nonlinear:  # an angle is judged on the turn of its estimate
        z = run.fitted + wrap(z - run.fitted, space.nonlinear.sensor_angles)
    stds = np.sqrt(np.broadcast_to(at_steps(space.sensors.variance, run.steps) if own is None else own, z.shape))
    names = [
        name for each in model.clusters for name in each.sensors or (f"{each.name}[{i}]" for i in range(each.size))
    ]
    report = []
    for j, name in enumerate(names):
        std = stds[:, j]
        present = ~np.isnan(z[:, j])
        known = present & ~np.isnan(run.fitted[:, j]) & (std > 0)
        gain, doubt, bias, noise = _agreement(z[known, j], run.fitted[known, j], std[known])
        if _has_stopped(z[:, j], run.fitted[:, j], std) or abs(gain) + SURE * doubt < 0.25:
            verdict = "dead"
        elif gain + SURE * doubt < 0:
            verdict = "reversed"
        elif abs(bias) > max(BIASED, SURE * noise / np.sqrt(max(1, known.sum()))):
            verdict = "biased"
        else:
            verdict = "noisy" if noise > NOISY + SURE / np.sqrt(max(1, known.sum())) else "ok"
        shares = 1 - present.sum() / max(1, len(z)), run.dropped[:, j].sum() / max(1, present.sum())
        report.append(SensorHealth(name, verdict, *map(float, (*shares, gain, bias, noise))))
    return report


def health_among_peers(fitted: Model, z: Array, steps: Any) -> list[SensorHealth]:
    """A fitted common signal has absorbed each sensor's faults, so hold them all to the median sensor instead.

    Where most would fail that, they are different instruments, and are held to their own fit.
    """
    own = fitted.clusters[0]
    like = {
        name: np.broadcast_to(np.median(table, axis=0), table.shape)
        for name, table in zip("HRd", (own.H, own.R, own.d), strict=True)
    }
    report = health(fitted.replace(**like), z, steps) if own.size > 2 else []
    return report if sum(each.verdict == "ok" for each in report) > 0.6 * own.size else health(fitted, z, steps)


def _agreement(z: Array, fitted: Array, std: Array) -> tuple[float, float, float, float]:
    """The slope of z on the fused signal with its standard error, and the errors' median and spread."""
    if len(z) < 3:
        return np.nan, np.inf, np.nan, np.nan
    errors = (z - fitted) / std
    bias = float(np.median(errors))
    noise = float(MAD_TO_STD * np.median(np.abs(errors - bias)))
    signal = (fitted - fitted.mean()) / std
    if not (power := signal @ signal) > 0:
        return np.nan, np.inf, bias, noise
    reach = SURE * (noise + 3 * np.abs(signal))  # so that spikes do not turn the slope
    tamed = np.clip(errors - bias, -reach, reach)
    slope = tamed @ signal / power
    return float(1 + slope), float(np.std(tamed - slope * signal) / np.sqrt(power)), bias, noise


def _has_stopped(z: Array, fitted: Array, std: Array) -> bool:
    rows = np.flatnonzero(~np.isnan(z))
    if not len(rows):
        return True
    usual_gap = np.median(np.diff(rows)) if len(rows) > 1 else 1
    if len(z) - 1 - rows[-1] > max(DEAD_SHARE * len(z), DEAD_ROWS * usual_gap):
        return True
    moves = np.flatnonzero(z[rows] != z[rows[-1]])
    stuck = rows[moves[-1] + 1 :] if len(moves) else rows
    is_long = len(stuck) > max(DEAD_SHARE * len(rows), DEAD_ROWS)
    return bool(is_long and std[stuck].all()) or (not len(moves) and len(rows) > 2 and bool(np.ptp(fitted[rows]) > 0))
