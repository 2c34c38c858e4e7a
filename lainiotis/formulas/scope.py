"""What the names in a formula stand for."""

import contextlib
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lainiotis.errors import ModelError
from lainiotis.formulas import program as op
from lainiotis.formulas.builder import Builder
from lainiotis.formulas.parser import COMPARISONS, Node, parse, suggestion

MOST_CHARACTERS = 2**20
# Counted through the names of `where`.
DEEPEST_TREE = 160
OPERATORS = {"+": op.ADD, "-": op.SUBTRACT, "*": op.MULTIPLY, "/": op.DIVIDE, "**": op.POWER}


class Texts:
    """One model's formulas, each parsed once."""

    def __init__(self) -> None:
        self._trees, self._characters = dict[str, Node](), 0

    def tree(self, formula: str | float, place: str) -> Node:
        if not isinstance(formula, str):
            return Node("number", formula)
        if formula not in self._trees:
            self._trees[formula], self._characters = parse(formula, place), self._characters + len(formula)
            if self._characters > MOST_CHARACTERS:
                raise ModelError(
                    f"{place}: the formulas have over {MOST_CHARACTERS:,} characters together, which is the limit"
                )
        return self._trees[formula]


class Scope:
    """A model's names, or within it one sensor's. Each name of `where` is worked out when it is first needed."""

    def __init__(
        self,
        build: Builder,
        texts: Texts,
        where: Mapping[str, Any],
        given: Mapping[str, int],
        outer: "Scope | None" = None,
        sensor: int = 0,
        owner: str = "",
    ) -> None:
        self.build, self._texts, self._where, self._outer, self._sensor, self._owner = (
            build,
            texts,
            where,
            outer,
            sensor,
            owner,
        )
        self._known, self._opened = dict(given), list[str]()
        self._uses = {name: frozenset([name]) for name in given}
        self.used = set[str]()  # the names that the latest formula rests on

    def of_sensor(self, where: Mapping[str, Any], sensor: int, owner: str) -> "Scope":
        return Scope(self.build, self._texts, where, {}, self, sensor, owner)

    def register_of(self, formula: str | float, place: str) -> int:
        self.used = set()
        return self._emitted(self._texts.tree(formula, place), place, 0)

    def _emitted(self, node: Node, place: str, depth: int) -> int:
        (kind, value, parts), do = node, self.build.emit
        if depth > DEEPEST_TREE:
            raise ModelError(f"{place}: it is nested over {DEEPEST_TREE} deep, counting through the names of where")
        if isinstance(value, str):
            return self._named(value, place, depth + 1)
        if kind == "number" and not isinstance(value, tuple):
            return self.build.constant(float(value))
        own = []
        for part in parts:
            own.append(self._emitted(part, place, depth + 1))
        if isinstance(value, tuple):
            total = own[0]
            for operator, register in zip(value, own[1:], strict=True):
                total = do(OPERATORS[operator], total, register)
            return total
        if kind in COMPARISONS:
            a, b = own[::-1] if kind in (">", "<=") else own
            test = do(op.EQUAL if kind in ("==", "!=") else op.LESS, a, b)
            return do(op.SUBTRACT, self.build.one, test) if kind in ("<=", ">=", "!=") else test
        if kind == "negative":
            return do(op.SUBTRACT, self.build.zero, own[0])
        code = op.SELECT if kind == "if" else OPERATORS.get(kind) or getattr(op, kind.upper())
        if kind in ("hypot", "min", "max"):
            return functools.reduce(functools.partial(do, code), own) if len(own) > 1 else do(op.ABS, own[0])
        return do(code, *own)

    def _named(self, name: str, place: str, depth: int) -> int:
        if name not in self._known:
            if name in self._where:
                self._define(name, depth)
            elif self._outer is not None and self._outer.has(name):
                self._known[name], self._uses[name] = self._outer.shared(name, depth)
            else:
                names = [*self._where, *(self._outer.names() if self._outer else self._known)]
                raise ModelError(f"{place}: there is no name {name!r:.40}. {suggestion(name, names)}")
        self.used |= self._uses[name]
        return self._known[name]

    def _define(self, name: str, depth: int) -> None:
        if name in self._opened:
            raise ModelError(
                f"{self._owner}where has a cycle: {' → '.join([*self._opened[self._opened.index(name) :], name])[:300]}"
            )
        self._opened.append(name)
        formula, place, before, self.used = self._where[name], f"{self._owner}where: {name}", self.used, {name}
        tree = self._texts.tree(formula[self._sensor] if isinstance(formula, list) else formula, place)
        with self.build.shared() if self._outer is None else contextlib.nullcontext():
            self._known[name] = self._emitted(tree, place, depth)
        self.build.spend(1 + len(self.used) // 16)
        self._uses[name], self.used = frozenset(self.used), before
        self._opened.pop()

    def has(self, name: str) -> bool:
        return name in self._known or name in self._where

    def names(self) -> list[str]:
        return list(dict.fromkeys([*self._known, *self._where]))

    def shared(self, name: str, depth: int) -> tuple[int, frozenset[str]]:
        self.used = set()
        return self._named(name, "", depth), self._uses[name]


def model_scope(
    texts: Texts,
    states: Sequence[str],
    inputs: Sequence[str],
    where: Mapping[str, Any],
    dt: float,
    dt_varies: bool = False,
) -> Scope:
    """For a new program."""
    build = Builder(len(states), len(inputs), dt)
    given = {name: k for k, name in enumerate([*states, *inputs])}
    return Scope(
        build, texts, where, given | {"dt": build.dt if dt_varies else build.constant(dt), "pi": build.constant(np.pi)}
    )
