"""A bank of Kalman filters in covariance form. Models with the same sensors share one pass over the readings."""

from typing import Any

import numpy as np

from lainiotis.arrays import Array, Indices, Mask, read_only, transposed
from lainiotis.filters.covariance_form import move_covariance, record
from lainiotis.filters.kalman import take_sensor
from lainiotis.filters.mixing import Mixed, Switches, Weighed, centre, keep, normalise, spread, weights_into
from lainiotis.linalg.covariance import upper_roots
from lainiotis.linalg.dense import apply, load, store
from lainiotis.native.compiler import Kernel, Size
from lainiotis.native.primitives import new_matrix, new_vector
from lainiotis.statespace import Motion, Readings, Rows
from lainiotis.statespace.bank import Bank, Hypotheses
from lainiotis.statespace.tables import LOG_TWO_PI


@Kernel
def linear_bank(
    size: Size,
    motion: Motion,
    readings: Readings,
    constants: Array,
    kinds: Indices,
    switches: Switches,
    angles: Mask,
    means: Array,
    covariances: Array,
    logs: Array,
    out: Mixed,
) -> tuple[float, float]:
    """Returns the log-likelihood and the amplification.

    The indices of `motion` have a row for each model, and those of `readings` for each kind of sensors. So has
    `constants`, the deviance that does not depend on the state.
    """
    n, models, (_, rows, m) = len(size), len(logs), readings.z.shape
    x, h, Ph, before = new_vector(size), new_vector(size), new_vector(size), new_vector(size)
    P, F, Q, work, more = new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size), new_matrix(size)
    new_means, new_covariances, new_logs = means.copy(), covariances.copy(), logs.copy()
    p, new_p, weights, away = np.exp(logs), np.empty(models), np.empty(models), np.empty((models, n))
    loglik, amplification = 0.0, 1.0
    for t in range(rows):
        for j in range(models):
            is_mixed, kind = switches.entry[t] >= 0, kinds[j]
            log = weights_into(weights, j, logs, p, switches.chances, switches.entry[t]) if is_mixed else logs[j]
            new_logs[j] = log
            if log == -np.inf:
                continue
            if is_mixed:
                centre(h, away, weights, means, angles, size)
                spread(P, weights, covariances, away, size)
            else:
                load(P, covariances, j, size)
                for i in range(n):
                    h[i] = means[j, i]
            load(F, motion.F, motion.entry[j, t], size)
            load(Q, motion.Q, motion.entry[j, t], size)
            amplification = max(amplification, move_covariance(P, F, Q, work, more, size))
            apply(x, F, h, size)
            for i in range(n):
                x[i], before[i] = x[i] + motion.b[motion.b_entry[j, t], i], P[i, i]
            keep(out.predicted, t, j, x, P, log, size)
            deviance, determinant = constants[kind, t], 1.0
            for s in range(m):
                error = readings.z[kind, t, s]
                if np.isnan(error):
                    continue
                for i in range(n):
                    h[i] = readings.H[readings.entry[kind, t], s, i]
                    error -= h[i] * x[i]
                r = readings.variance[readings.variance_entry[kind, t], s]
                variance, effort = take_sensor(P, h, r, before, Ph, size)
                if not (1e-150 < determinant < 1e150 and 1e-150 < variance < 1e150):
                    deviance, determinant = deviance + np.log(determinant), 1.0
                amplification, determinant, share = max(amplification, effort), determinant * variance, error / variance
                deviance += error * share
                for i in range(n):
                    x[i] += Ph[i] * share
            new_logs[j] = log - 0.5 * (deviance + np.log(determinant))
            store(new_covariances, j, P, size)
            for i in range(n):
                new_means[j, i] = x[i]
            keep(out.members, t, j, x, P, new_logs[j], size)
        loglik += normalise(new_logs, new_p)
        for j in range(models):
            out.probabilities[t, j] = new_p[j]
        if out.trajectory.x.shape[0]:
            centre(x, away, new_p, new_means, angles, size)
            spread(P, new_p, new_covariances, away, size)
            record(out.trajectory, t, x, P, size)
        for j in range(models if switches.is_stop[t] else 0):
            logs[j], p[j] = new_logs[j], new_p[j]
            for a in range(n):
                means[j, a] = new_means[j, a]
                for b in range(n):
                    covariances[j, a, b] = new_covariances[j, a, b]
    return loglik, amplification


def in_covariance_form(bank: Bank, start: Hypotheses, rows: Rows, out: Mixed, limit: float) -> Weighed | None:
    """None if it amplifies rounding errors beyond the limit. R must not be singular."""
    (models, n), count = start.x.shape, len(rows.steps)
    switches = Switches.of(bank, start.step, rows)
    origins = None if switches.is_stop.all() else switches.origins
    motions = [member.dynamics.move(start.belief(0), rows, origins) for member in bank.members]
    F, Q, G, b = (np.concatenate([getattr(own, name) for own in motions]) for name in "FQGb")
    entry, b_entry = (
        _offset([(own.entry, own.F) for own in motions]),
        _offset([(own.b_entry, own.b) for own in motions]),
    )
    x, P, logs = start.x.copy(), transposed(start.S) @ start.S, start.logs.copy()
    readings, constants, kinds = _evidence(bank, rows)
    work = 3 * count * models * (n + 1) ** 2 * (n + readings.z.shape[2] + models * (bank.switching is not None))
    motion = Motion(F, Q, G, entry, b, b_entry)
    loglik, amplification = linear_bank(
        n, work, motion, readings, constants, kinds, switches, bank.angles, x, P, logs, out
    )
    is_finite = np.isfinite(loglik) and np.isfinite(P).all() and np.isfinite(x).all()
    if not (is_finite and amplification < limit and P.diagonal(0, 1, 2).min() >= 0):
        return None
    return Weighed(Hypotheses(switches.last_stop(start.step, rows.steps), x, upper_roots(P), logs), float(loglik))


def _evidence(bank: Bank, rows: Rows) -> tuple[Readings, Array, Indices]:
    """Once for each kind of sensors, and each model's kind."""
    first, seen, kinds = bank.members[0], dict[Any, int](), []
    is_reduced = first.sensors.count > first.n + 2 or rows.reduced is not None
    parts, constants = list[Readings](), list[Array]()
    for j, member in enumerate(bank.members):
        key = bank.sensor_kinds[j], id(rows.reduced_by_model[j]) if rows.reduced_by_model else 0
        kinds.append(seen.setdefault(key, len(seen)))
        if len(parts) < len(seen):
            own = member.sensors.weigh(bank.rows_of(j, rows), is_reduced)
            parts.append(own if isinstance(own, Readings) else own.as_readings())
            constants.append(LOG_TWO_PI * _counts(own.z) if isinstance(own, Readings) else own.deviances())
    H, variance = np.concatenate([own.H for own in parts]), np.concatenate([own.variance for own in parts])
    entry = _offset([(own.entry, own.H) for own in parts])
    variance_entry = _offset([(own.variance_entry, own.variance) for own in parts])
    z = read_only(np.stack([own.z for own in parts]))
    return Readings(H, entry, variance, variance_entry, z), np.array(constants), np.array(kinds)


def _counts(z: Array) -> Array:
    return np.asarray((z == z) @ np.ones(z.shape[1]))


def _offset(indexed: list[tuple[Indices, Array]]) -> Indices:
    """The indices into tables that have been put end to end."""
    joined, offset = np.empty((len(indexed), len(indexed[0][0])), np.int64), 0
    for row, (entry, table) in zip(joined, indexed, strict=True):
        np.add(entry, offset, out=row)
        offset += len(table)
    return joined
