"""The clusters' `h`, `where`, `angles` and `R` as programs."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lainiotis.arrays import Array, Indices, Mask
from lainiotis.errors import ModelError
from lainiotis.formulas.builder import MOST_OPERATIONS
from lainiotis.formulas.functions import Callbacks, Formulas, called
from lainiotis.formulas.scope import Scope
from lainiotis.schema import fields
from lainiotis.schema.written import Vocabulary, angles_among, constants, has_text, shape_of


class WrittenCluster:
    """`numbers` has its fields with stand-ins for what is not constant, and `written` those that hold formulas."""

    def __init__(self, given: Mapping[str, Any], words: Vocabulary, owner: str, x0: Array) -> None:
        self._owner, self.written = owner, dict[str, Any]()
        self._where = words.checked_where(given.get("where"), owner or "the cluster's ")
        for name in ("h", "H", "R", "d"):
            if given.get(name) is not None and (name == "h" or has_text(given[name])):
                self.written[name] = given[name] if callable(given[name]) else words.plain(given[name], owner + name)
        self.h = self.written.get("h")
        if self.h is not None and (other := next((name for name in "Hd" if given.get(name) is not None), None)):
            raise ModelError(f"{owner}h replaces H and d, so give either h or {other}")
        self.size = self._size(dict(given) | self.written, words, x0)
        listed = given.get("sensors")
        self.names = (
            ("",) * self.size if listed is None else fields.names(listed, f"{owner}sensors", self.size, "sensors")
        )
        self.angles = angles_among(given.get("angles"), self.names, f"{owner}angles", "sensor")
        first = self.scope(words.scratch, 0)
        for name in self._where:
            first.register_of(name, f"{owner}where")
        self.numbers = {name: value for name, value in given.items() if name not in ("h", "where", "angles")}
        self.numbers |= {name: self._constants(name, words) for name in "HRd" if name in self.written}
        self.needs_inputs = "R" in self.written and self.numbers["R"] is None
        if self.needs_inputs:
            self.numbers["R"] = 1.0
        if self.h is not None:
            self.numbers["H"] = np.zeros((self.size, len(words.states)))
        if self._where:
            self.written["where"] = self._where
        if self.angles.any():
            self.written["angles"] = bool(self.angles.all()) or np.array(self.names)[self.angles].tolist()

    def scope(self, outer: Scope, sensor: int) -> Scope:
        return outer.of_sensor(self._where, sensor, self._owner)

    def registers(self, name: str, outer: Scope, each: Callable[[], None] = lambda: None) -> Iterator[int]:
        """Of the field, sensor by sensor. One that is too large is refused as soon as its first two show that."""
        formulas, build = self.written[name], outer.build
        for k, sensor in enumerate(self.names):
            before, place = (
                build.spent,
                f"{self._owner}{name}" + (f" of the sensor {sensor!r:.40}" if sensor else f"[{k}]" * (self.size > 1)),
            )
            each()
            yield self.scope(outer, k).register_of(formulas[k] if isinstance(formulas, list) else formulas, place)
            if (
                k == 1
                and not isinstance(formulas, list)
                and (ahead := (build.spent - before) * (self.size - 2)) > MOST_OPERATIONS
            ):
                build.spend(ahead)

    def _size(self, given: Mapping[str, Any], words: Vocabulary, x0: Array) -> int:
        sizes = {f"where: {name}": len(value) for name, value in self._where.items() if isinstance(value, list)}
        if self.h is None:
            H = given.get("H")
            sizes["H"] = (
                (1, 1, *shape_of(H))[-2] if has_text(H) else fields.matrices(H, f"{self._owner}H", len(x0)).shape[1]
            )
        elif isinstance(self.h, list):
            if len(shape_of(self.h)) > 1:
                raise ModelError(f"{self._owner}h must be one formula, or a list with one for each sensor")
            sizes["h"] = len(self.h)
        if not sizes and given.get("sensors") is not None:
            sizes["sensors"] = len(fields.names(given["sensors"], f"{self._owner}sensors"))
        if (
            not sizes
            and callable(self.h)
            and (tried := called("h", self.h, x0.copy(), np.zeros(len(words.inputs)))) is not None
        ):
            sizes["h"] = len(tried)
        if (
            not sizes
            and hasattr(given.get("R"), "__len__")
            and not isinstance(given["R"], str)
            and getattr(given["R"], "ndim", True)
        ):
            sizes["R"] = len(given["R"])
        if len(set(sizes.values())) > 1 or 0 in sizes.values():
            found = ", ".join(f"{name} has {size}" for name, size in list(sizes.items())[:8])
            raise ModelError(f"{self._owner}each list needs an entry for each sensor, but {found}")
        return next(iter(sizes.values()), 1)

    def _constants(self, name: str, words: Vocabulary) -> Any:
        """None for an R that follows the inputs."""
        value, place = self.written[name], self._owner + name
        shape, scope = shape_of(value), words.scope()
        if name != "H" and shape in ((), (self.size,)):
            registers = list(self.registers(name, scope))
            numbers = [scope.build.value_of(each) for each in registers]
            if name == "R" and None in numbers and scope.build.varying.isdisjoint(registers):
                return None
        elif len(shape) == 2 and shape[0] == self.size:
            numbers = [constants(row, f"{place}[{k}]", self.scope(scope, k)) for k, row in enumerate(value)]
        else:
            numbers = constants(value, place, self.scope(scope, 0)) or [None]
        if None in numbers:
            cure = "Only a diagonal R may follow the inputs, and none may follow the state" if name == "R" else "Use h"
            raise ModelError(f"{place} must be constant here. {cure}.")
        return numbers


def sensor_program(
    clusters: Sequence[WrittenCluster], words: Vocabulary, scales: Array
) -> tuple[Formulas | None, Indices, Mask]:
    """An output for every sensor, the section that gives it or 0 for a linear one, and whether it is a range."""
    if all(cluster.h is None for cluster in clusters):
        m = sum(cluster.size for cluster in clusters)
        return None, np.zeros(m, np.int64), np.zeros(m, bool)
    scope, sections, ranges, count = words.scope(), list[int](), list[bool](), itertools.count(1)
    build, callbacks = scope.build, Callbacks(scope.build, scales)
    for cluster in clusters:
        if cluster.h is None:
            outputs: Iterable[tuple[int, list[int] | None]] = [(build.zero, [])] * cluster.size
        elif callable(cluster.h):
            outputs = callbacks.add("h", cluster.h, False, cluster.angles)
        else:
            outputs = ((value, None) for value in cluster.registers("h", scope, build.begin_section))
        for value, slopes in outputs:
            if callable(cluster.h):
                build.begin_section()
            build.output(value, slopes)
            ranges.append(build.is_distance(value))
            sections.append(0 if cluster.h is None else next(count))
    return callbacks.formulas(), np.array(sections, np.int64), np.array(ranges)


def noise_program(clusters: Sequence[WrittenCluster], words: Vocabulary) -> Formulas | None:
    """Every sensor's variance, with 1 for those that the inputs have no part in."""
    if not any(cluster.needs_inputs for cluster in clusters):
        return None
    scope = words.scope()
    build = scope.build
    own = [list(each.registers("R", scope)) if each.needs_inputs else [build.one] * each.size for each in clusters]
    for value in itertools.chain(*own):
        build.output(value, [])
    return Formulas(build.program(), len(words.inputs))
