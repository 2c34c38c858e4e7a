"""A model that takes over from another at some step."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from lainiotis.errors import ModelError
from lainiotis.schema.mixture import AnyModel, Mixture, members_of, model_of, space_of, with_bank
from lainiotis.statespace import StateSpace

DYNAMICS = ("f", "F", "G", "Q", "A", "Qc", "b", "B", "periodic")


class Revision(NamedTuple):
    """It holds for the readings from `start` on, and for the moves that leave that step and later ones."""

    start: int
    model: AnyModel


def index_at(starts: Sequence[int], step: int) -> int:
    return max(0, sum(start <= step for start in starts) - 1)


def revised_model(fields: dict[str, Any]) -> AnyModel:
    """Its x0 and P0 are not used, so they may be left out even where a model needs them."""
    try:
        return model_of(fields)
    except ModelError:
        if isinstance(listed := fields.get("models"), list):
            return model_of(fields | {"models": [{"P0": 1} | own if isinstance(own, dict) else own for own in listed]})
        return model_of({"P0": 1} | fields)


def check_revision(old: AnyModel, new: AnyModel) -> None:
    def about(model: AnyModel) -> dict[str, Any]:
        space = space_of(model)
        models = len(model.models) if isinstance(model, Mixture) else "one model"
        fixed = {"states": space.state_names, "angles": space.angle_names, "inputs": space.inputs}
        return fixed | {"dt": space.dt, "t0": space.clock and space.clock.t0, "number of models": models}

    for (name, before), after in zip(about(old).items(), about(new).values(), strict=True):
        if before != after:
            raise ModelError(f"a revision must keep the {name}: it has {after!s:.100} in place of {before!s:.100}")


def dynamics_of(model: AnyModel) -> Any:
    """Equal for two models that move alike."""
    described = [member.to_dict() for member in members_of(model)]
    switching = model.switching.tolist() if isinstance(model, Mixture) and model.switching is not None else None
    return switching, [_with_names([own.get(name) for name in DYNAMICS], own) for own in described]


def clusters_of(model: AnyModel) -> dict[str, Any]:
    """By name. Equal for two clusters that weigh readings alike."""
    described = [member.to_dict() for member in members_of(model)]
    return {
        alike[0]["name"]: [
            _with_names([cluster, own.get("periodic")], own) for cluster, own in zip(alike, described, strict=True)
        ]
        for alike in zip(*(own["clusters"] for own in described), strict=True)
    }


def seam(old: StateSpace, new: StateSpace, step: int) -> StateSpace:
    """The model of a revision's first step, which the old dynamics lead to and the new sensors read."""
    if old.bank and new.bank:
        members = tuple(seam(*pair, step) for pair in zip(old.members, new.members, strict=True))
        return replace(with_bank(replace(old.bank, members=members)), stop_at=step)
    moving, sensing = old.as_nonlinear.nonlinear, new.as_nonlinear.nonlinear
    assert moving is not None and sensing is not None
    both = replace(
        sensing, f=moving.f, crosses_gaps=moving.crosses_gaps, noise_has_dt=moving.noise_has_dt, dt=moving.dt
    )
    return replace(new, dynamics=old.dynamics, nonlinear=both if old.nonlinear or new.nonlinear else None, stop_at=step)


def _with_names(parts: list[Any], model: dict[str, Any]) -> Any:
    """Some fields, and all of the model's `where` that their formulas use."""
    where, used, waiting = model.get("where") or {}, dict[str, Any](), [parts]
    while where and waiting:
        for name in {word for text in _texts(waiting.pop()) for word in re.findall(r"\w+", text)}:
            if name in where and name not in used:
                used[name] = where[name]
                waiting.append([where[name]])
    return parts, used


def _texts(value: Any) -> Iterable[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts(each)
