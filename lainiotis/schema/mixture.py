"""Several models at once, as users write them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lainiotis.arrays import Array, read_only
from lainiotis.errors import ModelError
from lainiotis.schema import fields
from lainiotis.schema.model import Model, portable_fields, state_space
from lainiotis.schema.model_file import load_with, write_fields
from lainiotis.statespace import StateSpace
from lainiotis.statespace.bank import Bank

MIXTURE_FIELDS = ("models", "prior", "switching")
MOST_MODELS = 1000
# Chances that were rounded when they were written may add up to this far from 1.
ROUNDED = 2e-3


class Mixture:
    """Candidate models of one system, which the readings weigh. It goes wherever a `Model` does.

    models: with the same states, inputs, clusters and clock. Each needs a finite `P0`, and has no gate.
    prior: their probabilities at step 0, by default even.
    switching: switching[i][j] is the chance of going from model i to model j in one step. Without it, one of the
        models holds throughout.
    """

    def __init__(self, models: Sequence[Model | Mapping[str, Any]], prior: Any = None, switching: Any = None) -> None:
        if isinstance(models, Model | Mapping | str) or not hasattr(models, "__iter__"):
            raise ModelError("models must be a list of models")
        if not 0 < (count := len(listed := list(models))) <= MOST_MODELS:
            raise ModelError(f"a mixture takes 1 to {MOST_MODELS} models, not {count}")
        self.models = tuple(_member(each, k) for k, each in enumerate(listed))
        members = [state_space(model) for model in self.models]
        _check_alike(members)
        self.prior = read_only(np.full(count, 1 / count) if prior is None else _chances(prior, "prior", (count,)))
        self.switching = None if switching is None else read_only(_chances(switching, "switching", (count, count)))
        first = self.models[0]
        self.n, self.m, self.states, self.inputs = first.n, first.m, first.states, first.inputs
        self.dt, self.t0 = first.dt, first.t0
        self._space = with_bank(
            Bank(tuple(members), _scaled(self.prior), self.switching if switching is None else _scaled(self.switching))
        )

    def __setattr__(self, name: str, value: Any) -> None:
        if "_space" in vars(self):
            raise AttributeError("a Mixture cannot be changed. Make another.")
        super().__setattr__(name, value)

    def to_dict(self) -> dict[str, Any]:
        """Plain lists and numbers, such that `Mixture(**mixture.to_dict()) == mixture`."""
        own = {"models": [model.to_dict() for model in self.models], "prior": self.prior.tolist()}
        return own if self.switching is None else own | {"switching": self.switching.tolist()}

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Mixture":
        """Read a JSON or YAML file."""
        return load_with(path, _mixture_of)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write YAML if the name ends in .yaml or .yml, and otherwise JSON."""
        write_fields(path, portable(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mixture) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.models)

    def __repr__(self) -> str:
        kind = "one of which holds" if self.switching is None else "which switch"
        return f"<Mixture: {len(self.models)} models, {kind}, of {self.n} states and {self.m} sensors>"


AnyModel = Model | Mixture


def model_of(given: dict[str, Any]) -> AnyModel:
    return _mixture_of(given) if "models" in given else Model(**given)


def load_model(path: str | os.PathLike[str]) -> AnyModel:
    return load_with(path, model_of)


def members_of(model: AnyModel) -> tuple[Model, ...]:
    return model.models if isinstance(model, Mixture) else (model,)


def space_of(model: AnyModel) -> StateSpace:
    """As `state_space`, for the callers that take a mixture too."""
    return model._space if isinstance(model, Mixture) else state_space(model)  # noqa: SLF001


def portable(model: AnyModel) -> dict[str, Any]:
    """`to_dict`, for a file or the service."""
    if isinstance(model, Mixture):
        return model.to_dict() | {"models": [portable_fields(member) for member in model.models]}
    return portable_fields(model)


def with_bank(bank: Bank) -> StateSpace:
    """What the door and the service read of a mixture. Wherever the members differ, it is as strict as any."""
    lead = min(bank.members, key=lambda own: (own.nonlinear is None, own.nonlinear.longest_gap if own.nonlinear else 0))
    clusters = tuple(
        max(alike, key=lambda own: bool(own.sensors.correlated))._replace(
            needs_state=any(own.needs_state for own in alike), needs_inputs=any(own.needs_inputs for own in alike)
        )
        for alike in zip(*(member.clusters for member in bank.members), strict=True)
    )
    sensors = max((member.sensors for member in bank.members), key=lambda own: bool(own.correlated))
    return replace(lead, sensors=sensors, clusters=clusters, noise=None, bank=bank)


def _mixture_of(given: dict[str, Any]) -> Mixture:
    fields.refuse_unknown(given, MIXTURE_FIELDS, "a mixture")
    if "models" not in given:
        raise ModelError("a mixture needs models")
    return Mixture(**given)


def _member(given: Any, k: int) -> Model:
    if isinstance(given, Mixture) or (isinstance(given, Mapping) and "models" in given):
        raise ModelError(f"models[{k}] is a mixture itself. List its models one by one.")
    if not isinstance(given, Model | Mapping):
        raise ModelError(f"models[{k}] must be a model, not {type(given).__name__}")
    try:
        model = given if isinstance(given, Model) else Model(**{str(name): value for name, value in given.items()})
    except ModelError as error:
        raise ModelError(f"models[{k}]: {error}") from None
    if state_space(model).prior.is_diffuse:
        raise ModelError(
            f"models[{k}] has a diffuse start, under which the first readings have no likelihood to weigh it by. "
            "Give it x0 and a finite P0, which may be large."
        )
    if model.gate:
        raise ModelError(
            f"models[{k}] has a gate, which would drop the very readings that tell the models apart. "
            "For spikes, add a model with a large R, and switching."
        )
    return model


def _check_alike(members: Sequence[StateSpace]) -> None:
    def about(space: StateSpace) -> dict[str, Any]:
        return {
            "states": space.state_names,
            "angles": space.angle_names,
            "inputs": space.inputs,
            "clusters": [(each.name, each.sensors.count) for each in space.clusters],
            "sensors": [each.names for each in space.clusters],
            "dt": space.dt,
            "t0": space.clock,
        }

    first = about(members[0])
    for k, member in enumerate(members):
        for name, value in about(member).items():
            if value != first[name]:
                raise ModelError(
                    f"the models must have the same {name}, but models[0] has {first[name]!s:.100} "
                    f"and models[{k}] has {value!s:.100}"
                )


def _chances(given: Any, name: str, shape: tuple[int, ...]) -> Array:
    values = np.array(fields.finite(given, name), float)
    if values.shape != shape:
        raise ModelError(f"{name} has shape {values.shape}, but {shape[0]} models need {shape}")
    if (values < 0).any():
        raise ModelError(f"{name} holds {values.min():g}, but a probability cannot be negative")
    sums = np.atleast_1d(np.minimum(values, 2.0).sum(axis=-1))
    if (is_off := np.abs(sums - 1) > ROUNDED).any():
        place = f"row {is_off.argmax()} of {name}" if len(shape) > 1 else name
        raise ModelError(f"{place} must add up to 1, not {sum(np.atleast_2d(values)[is_off.argmax()].tolist()):g}")
    return values


def _scaled(chances: Any) -> Array:
    return np.asarray(chances / chances.sum(axis=-1, keepdims=True))
