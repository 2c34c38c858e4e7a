"""Fields that hold formulas, as plain lists, and the names that those may use."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lainiotis.arrays import Mask, kinds_in
from lainiotis.errors import ModelError
from lainiotis.formulas.parser import suggestion
from lainiotis.formulas.scope import Scope, Texts, model_scope
from lainiotis.schema import fields

Written = Any  # a number or a formula, or lists of them


def has_text(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind == "U" or (value.dtype == object and has_text(value.tolist()))
    return any(issubclass(kind, str) for kind in kinds_in(value))


def mapped(value: Written, place: str, change: Callable[[Any, str], Any]) -> Any:
    if isinstance(value, list):
        return [mapped(each, f"{place}[{k}]", change) for k, each in enumerate(value)]
    return change(value, place)


def shape_of(value: Written) -> tuple[int, ...]:
    return (len(value), *(shape_of(value[0]) if value else ())) if isinstance(value, list) else ()


class Vocabulary:
    """All that a model's formulas may name."""

    def __init__(self, states: tuple[str, ...], inputs: tuple[str, ...], where: Any, dt: float | None) -> None:
        self.states, self.inputs, self.dt, self._texts = states, inputs, dt or 1.0, Texts()
        for name in (*states, *inputs):
            if name in ("dt", "pi") or (name in states and name in inputs):
                raise ModelError(
                    f"{name!r} would stand for two things in a formula. Give the state or input another name."
                )
        self.where = self.checked_where(where, "")
        self.scratch = self.scope()  # for finding constants
        for name in self.where:
            self.scratch.register_of(name, "where")

    def scope(self, dt_varies: bool = False) -> Scope:
        return model_scope(self._texts, self.states, self.inputs, self.where, self.dt, dt_varies)

    def plain(self, value: Any, place: str, depth: int = 0) -> Written:
        """Each formula is parsed here, since one that a comma has split would otherwise show as a wrong length."""
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, list | tuple | range) and depth < 3:
            listed = [self.plain(each, f"{place}[{k}]", depth + 1) for k, each in enumerate(value)]
            if len({shape_of(each) for each in listed}) > 1:
                raise ModelError(f"{place} is ragged: its rows are not all of one length")
            return listed
        if isinstance(value, str):
            self._texts.tree(value, place)
            return value
        if type(value) in (int, float) and abs(value) < 1e308:
            return value
        if isinstance(value, bool | Mapping | list | tuple) or value is None:
            raise ModelError(f"{place} is {value!r:.40}, but it must be a number or a formula")
        return float(fields.finite(value, place))

    def checked_where(self, where: Any, owner: str) -> dict[str, Written]:
        if not isinstance(where or {}, Mapping):
            raise ModelError(f"{owner}where must map names to numbers or formulas")
        checked, taken = {}, {*self.states, *self.inputs, "dt", "pi", "if", "else"}
        for name, value in (where or {}).items():
            if not isinstance(name, str) or not re.fullmatch(r"[^\W\d]\w*", name):
                raise ModelError(f"{owner}where: {name!r:.40} is not a name, which has letters, digits and _")
            if name in taken:
                raise ModelError(
                    f"{owner}where: the name {name!r} is taken already, by a state, an input or the language"
                )
            checked[name] = self.plain(value, f"{owner}where: {name}")
            if len(shape_of(checked[name])) > bool(owner):
                cure = (
                    "one number or formula for each sensor"
                    if owner
                    else "one number or formula. Lists go in a cluster's where"
                )
                raise ModelError(f"{owner}where: {name} must be {cure}.")
        return checked


def constants(value: Written, place: str, scope: Scope) -> Any:
    """The same lists with numbers only, or None if a formula needs the state or the inputs."""
    is_constant = True

    def worked_out(formula: Any, place: str) -> Any:
        nonlocal is_constant
        if not isinstance(formula, str):
            return formula
        number = scope.build.value_of(scope.register_of(formula, place))
        is_constant &= number is not None
        return number

    numbers = mapped(value, place, worked_out)
    return numbers if is_constant else None


def angles_among(value: Any, names: Sequence[str], place: str, of: str) -> Mask:
    if value is None or isinstance(value, bool | np.bool_):
        return np.full(len(names), bool(value))
    listed = fields.names([value] if isinstance(value, str) else value, place)
    if unknown := set(listed) - set(names):
        raise ModelError(
            f"{place}: there is no {of} {min(unknown)!r:.40}. {suggestion(min(unknown), filter(None, names))}"
        )
    return np.isin(names, listed)
