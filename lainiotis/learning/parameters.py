"""Fitting a model that is written with formulas: its noise, and any named numbers.

Each trial is a `Model` of its own, so whatever a name can change, the fit can.
"""

import contextlib
import functools
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from lainiotis.arrays import AnyArray, Array, diagonals
from lainiotis.errors import LainiotisError, ModelError
from lainiotis.filters.methods import choose
from lainiotis.formulas.parser import suggestion
from lainiotis.learning.noise import Shape
from lainiotis.learning.search import Search, rescaled, revived
from lainiotis.linalg.covariance import full
from lainiotis.runs.advance import advance
from lainiotis.runs.state import FilterState
from lainiotis.schema.cluster import copied
from lainiotis.schema.fields import covariances
from lainiotis.schema.model import Model, state_space
from lainiotis.schema.written import has_text, mapped, shape_of
from lainiotis.statespace import Rows

# Beyond this many sensors, a cluster's variances are scaled together.
MOST_SEPARATE = 40
MOST_FREE = 200
Fields = dict[str, Any]


class Knob(NamedTuple):
    """Some parameters, which are 0 for the model as it was given."""

    size: int
    logs: int  # the first so many are the logarithms of scales of noise
    turn: Callable[[Fields, Array], None]
    unit: float = 1.0  # a first guess at how far the others may move


class Parameters:
    def __init__(self, model: Model, rows: Rows, fixed: Collection[str], free: Sequence[str]) -> None:
        self._fields: Fields = model.to_dict() | {"dt": state_space(model).dt}
        self._rows = rows
        names = {re.split(r"[.\[]", name)[-1 - name.endswith("]")] for name in free}
        self._knobs = [self._named(name) for name in dict.fromkeys(free)]
        noise = "Qc" if "Qc" in self._fields else "Q"
        if not {"Q", "Qc"} & set(fixed) and not names & self._names_in(self._fields[noise], {}):
            size = len(np.atleast_2d(np.array(model.G, object).reshape(model.n, -1))[0]) if model.G else model.n
            self._knobs.append(_scaling(self._fields[noise], size, True, lambda fields: fields, noise))
        for k, (own, cluster) in enumerate(zip(self._fields["clusters"], model.clusters, strict=True)):
            is_held = {"R", cluster.name} & set(fixed) or rows.variance is not None
            if not is_held and not names & self._names_in(own["R"], own.get("where", {})):
                holder = functools.partial(_cluster, k)
                self._knobs.append(_scaling(own["R"], cluster.size, model.m <= MOST_SEPARATE, holder, "R"))
        self._edges = np.cumsum([0, *(knob.size for knob in self._knobs)])
        if self._edges[-1] > MOST_FREE:
            raise ModelError(
                f"that is {self._edges[-1]} numbers to fit, but formulas allow {MOST_FREE}. Hold some fixed."
            )

    def fit(self, search: Search) -> Fields:
        best = np.zeros(self._edges[-1])
        self._run(best)  # a model that cannot run says why
        if len(best):
            best, scale = self._rough_scales(), np.concatenate([np.full(knob.size, knob.unit) for knob in self._knobs])
            logs = [start + k for start, knob in zip(self._edges, self._knobs, strict=False) for k in range(knob.logs)]
            for _ in range(8):  # the scales change as it climbs
                scale = self._standard_errors(best, scale)
                objective = functools.partial(self._objective, scale)
                best, gained, is_top = search.climb(objective, best, scale, best - 1e4 * scale, best + 1e4 * scale)
                if gained < 1e-3:
                    if (better := revived(self._loglik, best, logs)) is None:
                        break
                    best, gained, is_top = better, np.inf, False
            search.converged &= is_top or gained < 1e-3
        return self._at(best)

    def _at(self, parameters: Array) -> Fields:
        fields: Fields = copied(self._fields)
        for knob, own in zip(self._knobs, np.split(parameters, self._edges[1:]), strict=False):
            knob.turn(fields, own)
        return fields

    def _run(self, parameters: Array) -> float:
        space = state_space(Model(**self._at(parameters) | {"gate": None}))
        return advance(space, FilterState.at_start(space), self._rows, choose(space, self._rows)).loglik

    def _loglik(self, parameters: Array) -> float:
        with contextlib.suppress(LainiotisError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            return float(np.nan_to_num(self._run(parameters), nan=-np.inf, neginf=-np.inf))
        return -np.inf

    def _objective(self, scale: Array, parameters: Array) -> tuple[float, Array]:
        """By differences, on the one side where the other is out of bounds."""
        here, nudges = self._loglik(parameters), np.diag(1e-3 * scale)
        if not np.isfinite(here):
            return here, 0 * scale
        sides = np.array(
            [[sign * (self._loglik(parameters + sign * nudge) - here) for sign in (1, -1)] for nudge in nudges]
        )
        is_known = np.isfinite(sides)
        return here, np.where(is_known, sides, 0).sum(axis=1) / np.maximum(1, is_known.sum(axis=1)) / (1e-3 * scale)

    def _standard_errors(self, at: Array, guesses: Array) -> Array:
        """How far each parameter moves alone before the log-likelihood bends by about 1."""
        here, found = self._loglik(at), guesses.copy()
        is_log = np.concatenate([np.arange(knob.size) < knob.logs for knob in self._knobs])
        for k, direction in enumerate(np.eye(len(at))):
            for _ in range(6):
                bend = abs(2 * here - sum(self._loglik(at + sign * found[k] * direction) for sign in (1, -1)))
                if 0.2 < bend < 5 or (bend < 1 and is_log[k] and found[k] >= 1):
                    break
                found[k] = min(found[k] * np.clip((bend + 1e-9) ** -0.5, 0.05, 10), 1.0 if is_log[k] else np.inf)
        return found

    def _rough_scales(self) -> Array:
        """Noise may be out by many powers of ten, where the likelihood is too flat to climb."""
        best, places = np.zeros(self._edges[-1]), np.arange(self._edges[-1])
        groups = [
            (places >= start) & (places < start + knob.logs)
            for start, knob in zip(self._edges, self._knobs, strict=False)
            if knob.logs
        ]
        for moving in [np.any(groups, axis=0), *groups] if groups else ():
            best = rescaled(self._loglik, best, moving, 6, 10)
        return best

    def _names_in(self, value: Any, where: Fields) -> set[str]:
        """Through `where` too."""
        known, found, waiting = self._fields.get("where", {}) | where, set[str](), [value]
        while waiting:
            new = set(re.findall(r"[^\W\d]\w*", str(waiting.pop()))) - found
            found |= new
            waiting += [known[name] for name in new if name in known]
        return found

    def _named(self, given: str) -> Knob:
        """`gain`, or a cluster's `east`, `east[2]` or `beacons.east`."""
        parts, clusters = re.fullmatch(r"(?:(.+)\.)?(\w+)(?:\[([0-9]{1,9})\])?", given), self._fields["clusters"]
        owners: dict[int | None, Fields] = dict([(None, self._fields), *enumerate(clusters)])
        cluster, name, entry = parts.groups() if parts else (None, "", None)
        homes = [k for k, own in owners.items() if name in own.get("where", ()) and cluster in (None, own.get("name"))]
        if len(homes) != 1:
            known = [each for own in owners.values() for each in own.get("where", ())]
            cure = (
                "Say which, as cluster.name." if homes else suggestion(given, known) if known else "Name it in where."
            )
            raise ModelError(f"free: where has {'more than one' if homes else 'no'} {given!r:.60}. {cure}")
        value: AnyArray = np.array(owners[homes[0]]["where"][name], object)
        if entry is not None and int(entry) >= value.size * value.ndim:
            raise ModelError(f"free: {name!r} has no entry {entry}")
        entries = np.arange(value.size) if entry is None else np.array([int(entry)])
        if has_text(own := value.ravel()[entries]):
            raise ModelError(f"free: {given!r} is a formula, and only a number can be fitted")
        start = own.astype(float)
        is_log = bool((start > 0).all()) and self._is_only_a_variance(name)

        def turn(fields: Fields, moves: Array) -> None:
            where = (fields if homes[0] is None else fields["clusters"][homes[0]])["where"]
            turned = np.array(where[name], object)
            turned.flat[entries] = (start * np.exp(moves) if is_log else start + moves).tolist()
            where[name] = turned.tolist()

        return Knob(len(entries), len(entries) * is_log, turn, 1.0 if is_log else 0.01 * (np.abs(start).max() or 1.0))

    def _is_only_a_variance(self, name: str) -> bool:
        for own in (self._fields, *self._fields["clusters"]):
            for field, value in own.items():
                if field in ("Q", "Qc", "R", "P0") and np.ndim(square := np.array(value, object)) == 2:
                    value = square[np.eye(len(square), square.shape[1]) == 0].tolist()
                elif field not in (*"fFAbBGhHd", "x0"):
                    continue
                if name in self._names_in(value, own.get("where", {})):
                    return False
        return True


def _cluster(k: int, fields: Fields) -> Fields:
    own: Fields = fields["clusters"][k]
    return own


def _scaling(value: Any, size: int, is_separate: bool, holder: Callable[[Fields], Fields], name: str) -> Knob:
    """A covariance keeps its form. A formula gets a factor in front."""
    if not has_text(value) and is_separate:
        shape = Shape(full(covariances(value, name, size, "entries")), True)

        def reshape(fields: Fields, parameters: Array) -> None:
            table = shape.at(parameters)
            is_diagonal = len(table) == 1 and np.count_nonzero(table) == np.count_nonzero(diagonals(table))
            holder(fields)[name] = (
                table[0].diagonal() if is_diagonal else table[0] if len(table) == 1 else table
            ).tolist()

        return Knob(shape.size, shape.scales, reshape)
    entries = [k for k, each in enumerate(value) if each] if is_separate and len(shape_of(value)) == 1 else None

    def scale(fields: Fields, parameters: Array) -> None:
        factors = [float(f"{each:.12g}") for each in np.exp(parameters)]
        if entries is None:
            holder(fields)[name] = mapped(value, name, lambda each, _: _times(factors[0], each))
        for k, factor in zip(entries or (), factors, strict=False):
            holder(fields)[name][k] = _times(factor, value[k])

    return Knob(count := 1 if entries is None else len(entries), count, scale)


def _times(factor: float, entry: float | str) -> float | str:
    return entry if factor == 1 else f"{factor!r} * ({entry})" if isinstance(entry, str) else factor * entry
