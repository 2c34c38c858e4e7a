"""A system of the service: its model, and the form in which its rows are kept."""

import bisect
import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import orjson

from lainiotis.arrays import Array, Indices
from lainiotis.schema.mixture import AnyModel, model_of, space_of
from lainiotis.schema.revisions import clusters_of, dynamics_of
from lainiotis.statespace import Contributions, StateSpace
from lainiotis.statespace.clock import LAST_STEP
from shared.blocks import DYNAMICS_SOURCES, INPUTS, Block, Shape
from shared.era import Era
from shared.messages import Refusal, SystemRef

# The weight of the stored rows that are fused at a time. A weight is about a count of numbers in memory.
REPLAY_WEIGHT = 2**20
LONGEST_BLOCK = 2048
SHARED_BYTES = 2**16


class Definition(NamedTuple):
    """A system as it is stored."""

    ref: SystemRef
    method: str
    models: tuple[tuple[int, bytes], ...]  # each one's first step, and its JSON

    @property
    def weight(self) -> int:
        """About the bytes that it takes in memory."""
        return sum(10_000 + len(model) for _, model in self.models)


@dataclass(frozen=True)
class System:
    ref: SystemRef
    revisions: tuple[Era, ...]  # beginning with the model of step 0
    cluster_names: tuple[str, ...]  # of each source. A cluster that changes becomes a new one.

    @staticmethod
    def of(definition: Definition) -> "System":
        """A fleet's systems have one model, which is then built once."""
        build = _built_once if definition.weight < SHARED_BYTES else _built
        return replace(build(definition.method, definition.models), ref=definition.ref)

    @staticmethod
    def new(ref: SystemRef, method: str, model: AnyModel) -> "System":
        names = tuple(str(each.name) for each in space_of(model).clusters)
        return System(ref, (Era(0, model, method, tuple(range(len(names)))),), names)

    def followed_by(self, start: int, model: AnyModel) -> "System":
        """This is part of the store's format: a cluster keeps its source if it is weighed and stored as before."""
        old, new = self.revisions[-1], Era(start, model, self.method, is_revised=True)
        before = {name: (k, own) for k, (name, own) in enumerate(clusters_of(old.model).items())}
        names, sources = list(self.cluster_names), []
        for position, (name, own) in enumerate(clusters_of(model).items()):
            k, was = before.get(name, (-1, None))
            is_same = own == was and (k in old.unreduced) == (position in new.unreduced)
            sources.append(old.sources[k] if is_same else len(names))
            names += [name] * (not is_same)
        return System(self.ref, (*self.revisions, replace(new, sources=tuple(sources))), tuple(names))

    @property
    def method(self) -> str:
        return self.revisions[0].asked

    @property
    def space(self) -> StateSpace:
        """The newest model's. All have the same states, inputs and clock."""
        return self.revisions[-1].space

    @cached_property
    def eras(self) -> list[Era]:
        """The revisions, where the first step of new dynamics is an era of its own."""
        eras = [self.revisions[0]]
        for old, new, stop in zip(self.revisions, self.revisions[1:], [*self.starts[2:], None], strict=False):
            is_moved = dynamics_of(old.model) != dynamics_of(new.model)
            eras.append(replace(new, moved_by=old) if is_moved else new)
            if is_moved and stop != new.start + 1:
                eras.append(replace(new, start=new.start + 1, is_revised=False))
        return eras

    @cached_property
    def starts(self) -> list[int]:
        return [each.start for each in self.revisions]

    def era_at(self, step: int) -> Era:
        return self.eras[max(0, bisect.bisect(self.eras, step, key=lambda era: era.start) - 1)]

    def end_of_era(self, step: int) -> int:
        """The first step of the one after that of `step`."""
        following = bisect.bisect(self.eras, step, key=lambda era: era.start)
        return self.eras[following].start if following < len(self.eras) else LAST_STEP + 2

    @cached_property
    def all_names(self) -> list[str]:
        return list(dict.fromkeys(self.cluster_names))

    @cached_property
    def lineages(self) -> list[list[int]]:
        """For each cluster of the newest model, the sources that have had its name."""
        by_name: dict[str, list[int]] = {}
        for source, name in enumerate(self.cluster_names):
            by_name.setdefault(name, []).append(source)
        return [by_name[self.cluster_names[source]] for source in self.revisions[-1].sources]

    @cached_property
    def _homes(self) -> dict[int, tuple[Era, int]]:
        return {source: (era, position) for era in self.revisions for position, source in enumerate(era.sources)}

    def shape(self, source: int) -> Shape:
        n = self.space.n
        if source == INPUTS:
            return Shape(len(self.space.inputs), 1)
        if source < 0:
            return Shape(0, n if source == DYNAMICS_SOURCES["b"] else n * n)
        era, position = self._homes[source]
        return era.shape(position)

    @cached_property
    def row_weight(self) -> int:
        return max(era.row_weight for era in self.revisions)

    @cached_property
    def block_rows(self) -> int:
        """So few that a block from every cluster fits in one replay."""
        clusters = max(1, *(len(era.sources) for era in self.revisions))
        return min(LONGEST_BLOCK, max(4, REPLAY_WEIGHT // (self.row_weight * clusters)))

    def summary(self) -> dict[str, Any]:
        """Its sensors and clusters are the newest model's. `places` has where those are among all of its names."""
        space, model, places = self.space, self.revisions[0].model, {name: k for k, name in enumerate(self.all_names)}
        clusters = [str(own.name) for own in space.clusters]
        sizes = {"states": space.state_names, "sensors": space.sensors.count, "clusters": clusters}
        about = {"dt": model.dt, "t0": model.t0, "plane": space.plane, "places": [places[name] for name in clusters]}
        more: dict[str, Any] = {"models": len(space.members)} if space.bank else {}
        more |= {"revisions": self.starts[1:]} if self.starts[1:] else {}
        return {"name": self.ref.name, "method": self.method, **sizes, **about, **more}

    def source_name(self, source: int) -> str:
        if 0 <= source < len(self.cluster_names):
            return f"cluster {self.cluster_names[source]!r}"
        return next((name for name, number in DYNAMICS_SOURCES.items() if number == source), "the inputs")

    @staticmethod
    def steps_as_sent(source: int, first: int, last: int) -> tuple[int, int]:
        """Dynamics are stored at the step that they lead to."""
        return (first - 1, last - 1) if source in DYNAMICS_SOURCES.values() else (first, last)


def _built(method: str, models: tuple[tuple[int, bytes], ...]) -> System:
    system = System.new(SystemRef(0, ""), method, model_of(orjson.loads(models[0][1])))
    for start, model in models[1:]:
        system = system.followed_by(start, model_of(orjson.loads(model)))
    return system


_built_once = functools.lru_cache(64)(_built)


def check_name(name: str, of: str) -> None:
    if not re.fullmatch(r"\w[\w .:+@()-]{0,127}(?<! )", name):
        raise Refusal(
            422,
            f"the {of} name {name!r:.80} is not allowed. A name has up to 128 letters, digits, spaces "
            "and _ . : + @ ( ) -, and begins with a letter, a digit or _.",
        )


@functools.cache
def _upper_triangle(n: int) -> Indices:
    return np.flatnonzero(np.triu(np.ones((n, n))))


def packed_contributions(variants: Sequence[Contributions]) -> tuple[Indices, Array, Array]:
    """A block's entries, values and table, with the variants side by side."""
    n, entry, used = variants[0].u.shape[1], variants[0].entry, list[Any]([slice(None)])
    if len(variants) > 1:
        combined, entry = np.unique([seen.entry for seen in variants], axis=1, return_inverse=True)
        used = list(combined)
    values, table = [], []
    for seen, own in zip(variants, used, strict=True):
        triangles = seen.U[own].reshape(-1, n * n).take(_upper_triangle(n), axis=1)
        values += [seen.u, seen.residual[:, None]]
        table += [triangles, seen.log_det[own, None], seen.reported[own, None]]
    return entry.ravel(), np.concatenate(values, axis=1), np.concatenate(table, axis=1)


def unpacked_contributions(block: Block, n: int, variant: int = 0) -> Contributions:
    """No row may be withdrawn."""
    width = n * (n + 1) // 2 + 2
    table, values = block.table[:, variant * width :][:, :width], block.records["values"][:, variant * (n + 1) :]
    U = np.zeros((len(table), n * n))
    U[:, _upper_triangle(n)] = table[:, :-2]
    tables = U.reshape(-1, n, n), table[:, -2].copy(), table[:, -1].copy()
    return Contributions(*tables, block.records["entry"].astype(np.int64), values[:, :n].copy(), values[:, n].copy())
