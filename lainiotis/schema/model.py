"""The public model: one schema for Python, files and HTTP."""

import itertools
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from lainiotis.arrays import Array, read_only
from lainiotis.errors import ModelError
from lainiotis.linalg.covariance import full
from lainiotis.schema import fields
from lainiotis.schema.cluster import Cluster, copied, plain, sensors_of
from lainiotis.schema.dynamics_fields import check_common_period, inputs_of, prior, transition
from lainiotis.schema.formula_fields import OWN, resolve
from lainiotis.schema.model_file import load_with, write_fields
from lainiotis.schema.sensor_formulas import WrittenCluster
from lainiotis.statespace import Dynamics, Group, Sensors, StateSpace
from lainiotis.statespace.clock import Clock, DefaultStep, parse_time
from lainiotis.statespace.tables import common_length, stretched

MODEL_FIELDS = (
    *("states", "angles", "inputs", "where", "f", "F", "G", "Q", "A", "Qc", "b", "B", "x0", "P0", "periodic"),
    *("dt", "t0", "gate", "clusters", *OWN),
)


class Model:
    """A system and the clusters of sensors that watch it. It cannot be changed once made.

        x(k+1) = F x(k) + b + B u(k) + w,  w ~ N(0, Q)        z_i(k) = H_i x(k) + d_i + v_i,  v_i ~ N(0, R_i)

    Fields:
        F, Q, b: the dynamics. With `dt`, the continuous-time `A` and `Qc` may replace `F` and `Q`.
        inputs, B: the names of known quantities u that come with the data, and their effect.
        x0, P0: the state at step 0 before its readings. By default nothing is known ("diffuse"). An infinite
            variance says that of one state.
        clusters: mappings of `name`, `H`, `R` and optionally `d` and `sensors` (names).
        H, R, d, sensors: one cluster called "all", in place of `clusters`.
        states: the states' names.
        f, G, where, angles: formulas in place of F and b, noise G Q Gᵀ, named numbers and formulas, and the states that
            wrap. A cluster may have `h` in place of `H` and `d`, and its own `where` and `angles`.
        periodic: whether fields that have an entry for each step repeat.
        dt, t0: the seconds in a step, and the time of step 0.
        gate: drop readings that are this many standard deviations from the consensus.

    A covariance is a number, a vector of variances or a matrix. A bad field raises `ModelError`.
    """

    def __init__(self, /, **given: Any) -> None:
        if "models" in given:
            raise ModelError("these are a mixture's fields, and one model is needed here. In Python, use Mixture.")
        fields.refuse_unknown(given, MODEL_FIELDS, "a model")
        given = {name: value for name, value in given.items() if value is not None}
        if not isinstance(given.get("periodic", False), bool | np.bool_):
            raise ModelError("periodic must be true or false")
        self.periodic = bool(given.get("periodic", False))
        self.dt = fields.positive_number(given["dt"], "dt") if "dt" in given else None
        self.gate = fields.positive_number(given["gate"], "gate") if "gate" in given else None
        self.t0 = fields.checked_t0(given["t0"]) if "t0" in given else None
        if self.t0 is not None and self.dt is None:
            raise ModelError("t0 needs dt, the seconds in a step")

        if isinstance(given.get("clusters"), list | tuple):
            given["clusters"] = [each.to_dict() if isinstance(each, Cluster) else each for each in given["clusters"]]
        given, self._written, written, nonlinear, noise = resolve(given, self.dt)
        F, Q, continuous = transition(given, self.dt)
        self.n: int = F.shape[1]
        b = fields.vectors(given.get("b"), "b", self.n, "states")
        self.clusters = _clusters(given, self.n, written)
        self.m = sum(cluster.size for cluster in self.clusters)
        listed = given.get("states")
        self.states = None if listed is None else fields.names(listed, "states", self.n, "states")
        x0, P0 = prior(given, self.n)
        sensor_names = [name for cluster in self.clusters for name in cluster.sensors or ()]
        self.inputs, self.B = inputs_of(given, self.n, sensor_names, bool(nonlinear or noise))

        parts = [sensors_of(cluster) for cluster in self.clusters]
        check_common_period(
            [len(F), len(Q), len(b), *(k for part in parts for k in part.lengths)], self.periodic, self.n, self.m
        )
        length = common_length([len(F), len(Q)], self.periodic)
        dynamics = Dynamics(stretched(F, length), stretched(Q, length), b, self.periodic, continuous, self.B)
        edges = itertools.pairwise(np.cumsum([0] + [part.count for part in parts]).tolist())
        groups = [
            Group(each.name, slice(*columns), part, each.sensors)
            for each, columns, part in zip(self.clusters, edges, parts, strict=True)
        ]
        for k, own in enumerate(written):
            groups[k] = groups[k]._replace(
                needs_state=own.h is not None or bool(own.angles.any()), needs_inputs=own.needs_inputs
            )
        names = self.states or tuple(f"x{i}" for i in range(self.n))
        clock = None if self.t0 is None or self.dt is None else Clock(parse_time(self.t0), self.dt)
        sensors = Sensors.side_by_side(parts, self.n, self.periodic)
        step = given["dt"] if isinstance(given.get("dt"), DefaultStep) else self.dt
        self._space = StateSpace(
            dynamics, sensors, x0, P0, self.gate, tuple(groups), names, clock, step, self.inputs or (), nonlinear, noise
        )
        self.f, self.G, self.where, self.angles = map(copied(self._written).get, ("f", "G", "where", "angles"))
        self.F: Any = None if self.f else plain(F)
        self.Q: Any = copied(self._written["Q"]) if self.G or (nonlinear and nonlinear.f) else plain(Q)
        self.b, self.x0 = plain(b), read_only(x0)
        self.P0 = None if P0 is None else read_only(P0)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self) or "P0" in vars(self):
            raise AttributeError(f"a Model cannot be changed. Use model.replace({name}=...).")
        super().__setattr__(name, value)

    @property
    def H(self) -> Array:
        """Of all the sensors."""
        return plain(self._space.sensors.H)

    @property
    def R(self) -> Any:
        """Of all the sensors: a vector of variances where it is constant and diagonal."""
        if self._space.noise:
            return self.clusters[0].R if len(self.clusters) == 1 else [cluster.R for cluster in self.clusters]
        sensors = self._space.sensors
        if len(sensors.variance) == 1 and not sensors.correlated:
            return plain(sensors.variance)
        R = full(sensors.variance)
        for columns, own in sensors.correlated:
            R[:, columns[:, None], columns] = stretched(own, len(R))
        return plain(R)

    @property
    def d(self) -> Array:
        return plain(self._space.sensors.d)

    @property
    def sensors(self) -> tuple[str, ...] | None:
        """Their names, if all have one and no two are alike."""
        return self._space.all_sensors.names

    @property
    def A(self) -> Array | None:
        return None if (rates := self._space.dynamics.continuous) is None else read_only(rates.A)

    @property
    def Qc(self) -> Array | None:
        return None if (rates := self._space.dynamics.continuous) is None else read_only(rates.Qc)

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain lists and numbers, such that `Model(**model.to_dict()) == model`."""
        rates = self._space.dynamics.continuous
        dynamics = {"A": rates.A, "Qc": rates.Qc} if rates else {"F": self.F, "Q": self.Q}
        described = {
            "states": self.states and list(self.states),
            **{name: value.tolist() for name, value in dynamics.items() if isinstance(value, np.ndarray)},
            "b": self.b.tolist() if self.b.any() else None,
            "inputs": self.inputs and list(self.inputs),
            "B": None if self.B is None else self.B.tolist(),
            "x0": self.x0.tolist(),
            "P0": "diffuse"
            if self.P0 is None
            else [["diffuse" if v == np.inf else v for v in row] for row in self.P0.tolist()],
            "periodic": self.periodic or None,
            "dt": self.dt,
            "t0": self.t0,
            "gate": self.gate,
            "clusters": [cluster.to_dict() for cluster in self.clusters],
        }
        described |= copied(self._written)
        return {name: described[name] for name in MODEL_FIELDS if described.get(name) is not None}

    def replace(self, **changes: Any) -> "Model":
        """A model like this one with some fields changed. None puts a field back to its default."""
        kept: dict[str, Any] = self.to_dict() | {"dt": self._space.dt}  # it remembers being a default
        if self.P0 is None and "x0" in changes:
            del kept["P0"]
        if len(self.clusters) == 1 and "clusters" not in changes:
            kept["clusters"][0] |= {name: changes.pop(name) for name in OWN if name in changes}
        return Model(**kept | changes)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        """Read a JSON or YAML file."""
        return load_with(path, lambda given: cls(**given))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write YAML if the name ends in .yaml or .yml, and otherwise JSON."""
        write_fields(path, portable_fields(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.n, self.m))

    def __repr__(self) -> str:
        return f"<Model: {self.n} states, {self.m} sensors in {len(self.clusters)} clusters>"


def state_space(model: Model) -> StateSpace:
    """What the maths reads."""
    if hasattr(model, "models"):
        raise ModelError("this takes one model, and not a mixture. Give one of its `models`.")
    if not isinstance(model, Model):
        raise ModelError(f"the model must be a lainiotis.Model, not {type(model).__name__}. Try Model(**fields).")
    return model._space  # noqa: SLF001


def portable_fields(model: Model) -> dict[str, Any]:
    """`to_dict`, for a file or the service."""
    if callable(model.f) or any(callable(cluster.h) for cluster in model.clusters):
        raise ModelError("a model with Python functions cannot be saved or sent. Write f and h as formulas.")
    return model.to_dict()


def _clusters(given: dict[str, Any], n: int, written: Sequence[WrittenCluster]) -> tuple[Cluster, ...]:
    single = {name: given[name] for name in OWN if name in given}
    if "clusters" not in given:
        if not single:
            raise ModelError("the model has no sensors. Give H and R, or clusters (an empty list for none).")
        return (Cluster(single | {"name": "all"}, n, 0, False, written[0] if written else None),)
    if single:
        raise ModelError(f"{next(iter(single))} belongs inside each cluster when the model has clusters")
    if not isinstance(given["clusters"], list | tuple):
        raise ModelError("clusters must be a list")
    clusters = tuple(
        Cluster(each, n, position, True, written[position] if written else None)
        for position, each in enumerate(given["clusters"])
    )
    fields.unique([cluster.name for cluster in clusters], "clusters")
    return clusters
