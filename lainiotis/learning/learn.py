"""`learn`: a `Model` with a state for each sensor, from the readings alone."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices, Mask, symmetric
from lainiotis.autoregression.cycles import waves
from lainiotis.autoregression.smoothing import Autoregression
from lainiotis.cleaning import notes
from lainiotis.cleaning.columns import Columns, sort_columns
from lainiotis.cleaning.panel import Panel
from lainiotis.cleaning.record import Record, record_of
from lainiotis.errors import DataError
from lainiotis.schema.model import Model

ROUNDS = 7
SETTLED = 0.1  # standard deviations in the last round
MOST_COLUMNS, MOST_STATES = 2000, 60
# A run keeps each row's covariance, so a long record gets fewer states: as many as fit in so many numbers.
COVARIANCE_NUMBERS = 2**27
CYCLE_DRIFT = 1e-4  # the variance that a cycle's amplitude and phase gain in a turn


class Learned(NamedTuple):
    model: Model
    notes: list[str]
    outliers: Mask
    rounds: int
    has_settled: bool


class Submodel(NamedTuple):
    """States that move without the others. The first ones are the sensors in `columns`."""

    columns: list[int]
    more_states: list[str]
    F: Array
    Q: Array
    b: Array
    x0: Array
    P0: Array
    R: Array


def learn(z: Any, steps: Any = None, *, progress: Callable[[float], None] | None = None) -> Model:
    """Learn how each column moves, how they move together, their cycles and their noise.

    The first m states are the sensors without their noise, under their own names. Their lags and the cycles follow.

    z, steps: as for `filter`. The model takes z's names and clock.
    progress: called now and then with the share of the work that is done.
    """
    return learned_from(record_of(z, steps, MOST_COLUMNS), progress or (lambda _: None)).model


def learned_from(record: Record, progress: Callable[[float], None]) -> Learned:
    if (count := int((record.z == record.z).any(axis=1).sum())) < 3:
        raise DataError(f"there are {count} rows with readings, but learning needs at least 3")
    columns = sort_columns(record.z)
    parts, found, outliers = list[Submodel](), notes.of_columns(record, columns), columns.gross.copy()
    changes = list[float]()
    if m := len(columns.modelled):
        affordable = COVARIANCE_NUMBERS / len(record.z)
        most_states = int(np.clip(min(np.sqrt(affordable), 2 * affordable / m), 4, MOST_STATES))
        panel = Panel(columns.z[:, columns.modelled], record.steps, record.seconds, True, most_states)
        done = panel.run(panel.learned_rows, ROUNDS, panel.counter(progress, (ROUNDS + 1) * len(panel.learned_rows)))
        outliers[np.ix_(panel.learned_rows, columns.modelled)] |= done.outliers
        for k, (group, model, s) in enumerate(zip(panel.groups, done.models, done.restlessness, strict=True)):
            part = _stacked(model._replace(Q=s.mean() * model.Q, R=s.mean() * model.R), panel, group)
            parts.append(
                _in_units(part, panel, group, columns, record.names, f"group{k + 1}_" * (len(done.models) > 1))
            )
        found, changes = found + notes.of_cycles(record, panel), done.last_change
    placed = {column for part in parts for column in part.columns}
    parts += [_walk(j, columns.z[:, j], record.steps) for j in range(len(record.names)) if j not in placed]
    if (outliers := outliers & ~np.isnan(record.z)).any():
        found += notes.of_outliers(record, outliers)
    whole = Model(**_joined(parts, record.names), **record.about)
    return Learned(whole, found, record.as_given(outliers), ROUNDS * bool(changes), max(changes, default=0) < SETTLED)


def _stacked(model: Autoregression, panel: Panel, group: Indices) -> Submodel:
    """One step of x, its lags and the cycles, on the panel's scale. A last state, which is always 1, carries b."""
    from scipy.linalg import block_diag, fractional_matrix_power

    m, p, frequencies = len(group), model.lags, panel.frequencies
    lagged, n = m * p, m * p + 2 * len(frequencies)
    turns = [np.array([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]]) for a in 2 * np.pi * frequencies]
    F, Q = block_diag(np.eye(lagged, k=-m), *turns, np.eye(1)), np.zeros((n, n))
    F[:m, :lagged] = model.A.reshape(m, p, m)[:, ::-1].reshape(m, -1)
    if (radius := np.abs(np.linalg.eigvals(F[:lagged, :lagged])).max()) > (stable := 1 - 0.1 / len(panel.nodes.times)):
        lost = F[:m, :lagged] * np.repeat(1 - (stable / radius) ** np.arange(1, p + 1), m)
        F[:m, :lagged] -= lost
        growth = np.nan_to_num(panel.y[:, group]) @ lost.reshape(m, p, m).sum(axis=1).T
        model = model._replace(Q=model.Q + growth.T @ growth / len(growth))  # so that the filter still keeps up
    F[:m, lagged:] = np.roll(model.B, -1, axis=1) @ F[lagged:, lagged:]
    Q[:m, :m], Q[lagged:, lagged:] = model.Q, np.diag(CYCLE_DRIFT * np.repeat(frequencies, 2))
    if panel.spacing != 1:  # a step is a part of a node
        poles, modes = np.linalg.eig(F[:m, :m])
        poles = np.where(poles.real > 0.1, poles, np.maximum(np.abs(poles) * (poles.real > 0), 0.1))
        F[:m, :m], back = (np.linalg.solve(modes.T, (modes * each).T).T.real for each in (poles, poles**-0.5))
        Q[:m, :m] = back @ model.Q @ back.T
        with warnings.catch_warnings(action="ignore"):
            F, Q = fractional_matrix_power(F, 1 / panel.spacing).real, Q / panel.spacing
    spread = np.diag(4 * np.nanvar(panel.y[:, group], axis=0))
    P0 = block_diag(np.kron(np.ones((p, p)), spread) + np.eye(lagged), np.eye(n - lagged))
    x0 = np.r_[np.zeros(lagged), waves(frequencies, np.zeros(1))[0, 1:]]
    return Submodel([], [], F[:n, :n], Q, F[:n, n], x0, P0, model.R)


def _in_units(
    part: Submodel, panel: Panel, group: Indices, columns: Columns, names: list[str], prefix: str
) -> Submodel:
    """A copy's state shadows its source's, and the two share the weight of one reading."""
    own, m, n = columns.modelled[group].tolist(), len(group), len(part.F)
    p, copies = (n - 2 * len(panel.frequencies)) // m, [copy for copy in columns.copies if copy.source in own]
    unit = np.r_[np.tile(panel.scales.unit[group], p), np.ones(n - m * p)]
    centre = np.r_[np.tile(panel.scales.centre[group], p), np.zeros(n - m * p)]
    sources = [own.index(copy.source) for copy in copies]
    taken = np.r_[:m, sources, m:n].astype(int)
    gains, offsets = np.ones(len(taken)), np.zeros(len(taken))
    for k, copy in enumerate(copies, m):
        gains[k], offsets[k] = copy.gain, copy.offset
    scale, level, F = gains * unit[taken], gains * centre[taken] + offsets, np.zeros((len(taken), len(taken)))
    F[:, np.r_[:m, m + len(copies) : len(taken)]] = scale[:, None] * part.F[taken] / unit
    Q, P0 = (symmetric(each[np.ix_(taken, taken)]) * np.outer(scale, scale) for each in (part.Q, part.P0))
    read = taken[: m + len(copies)]
    return Submodel(
        own + [copy.column for copy in copies],
        [f"{names[j]}_lag{k}" for k in range(1, p) for j in own] + list(_cycle_names(panel, prefix)),
        F,
        Q,
        level - F @ level + scale * part.b[taken],
        level + scale * part.x0[taken],
        P0,
        (part.R * np.bincount(read))[read] * scale[: len(read)] ** 2,
    )


def _cycle_names(panel: Panel, prefix: str) -> Iterator[str]:
    for frequency in panel.frequencies:
        for part in ("cos", "sin"):
            yield f"{prefix}cycle_{panel.spacing / frequency:.4g}_{part}".replace(".", "_").replace("+", "")


def _walk(column: int, values: Array, steps: Indices) -> Submodel:
    """A column that teaches nothing follows its readings, and is unknown until it has one."""
    read, at = values[values == values], steps[values == values]
    gap = float(np.median(np.diff(at if len(at) > 1 else steps)))
    change = np.mean(np.diff(read) ** 2 / np.diff(at)) if len(read) > 1 else 0.0
    Q = np.array([[change or (1e-3 * (np.abs(read).max(initial=0) or 1)) ** 2 / gap]])
    return Submodel([column], [], np.eye(1), Q, np.zeros(1), np.zeros(1), np.full((1, 1), np.inf), Q[0] * gap / 100)


def _joined(parts: list[Submodel], names: list[str]) -> dict[str, Any]:
    m, states, taken = len(names), list(names), set(names)
    n = m + sum(len(part.more_states) for part in parts)
    (F, Q, P0), (b, x0), R = np.zeros((3, n, n)), np.zeros((2, n)), np.zeros(m)
    for part in parts:
        own = np.r_[part.columns, len(states) : len(states) + len(part.more_states)].astype(int)
        F[np.ix_(own, own)], Q[np.ix_(own, own)], P0[np.ix_(own, own)] = part.F, part.Q, part.P0
        b[own], x0[own], R[part.columns] = part.b, part.x0, part.R
        for name in part.more_states:
            states.append(next(free for k in range(n) if (free := name + "_" * k) not in taken))
            taken.add(states[-1])
    return {"states": states, "F": F, "Q": Q, "b": b, "x0": x0, "P0": P0, "H": np.eye(m, n), "R": R}
