"""The public model: one schema for Python, files and HTTP."""

import itertools
import os
from typing import Any

import numpy as np

from lainiotis.arrays import Array, read_only
from lainiotis.errors import ModelError, warn
from lainiotis.linalg.covariance import full
from lainiotis.linalg.exponential import discretise
from lainiotis.schema import fields
from lainiotis.schema.cluster import CLUSTER_FIELDS, Cluster, plain, sensors_of
from lainiotis.schema.model_file import read_fields, write_fields
from lainiotis.statespace import Dynamics, Group, Sensors, StateSpace
from lainiotis.statespace.clock import Clock, DefaultStep, parse_time
from lainiotis.statespace.dynamics import Continuous
from lainiotis.statespace.tables import common_length, stretched

MODEL_FIELDS = (
    *("states", "F", "Q", "A", "Qc", "b", "inputs", "B", "x0", "P0", "clusters"),
    *("H", "R", "d", "sensors", "periodic", "dt", "t0", "gate"),
)
# Tables of different periods are written out over their common period, up to this many numbers.
LARGEST_COMMON_TABLE = 2**23
UNUSED_X0 = (
    "x0 has no effect without P0, since the start is then taken as unknown. Give P0: how sure x0 is, or 0 if exact."
)


class Model:
    """A linear system and the clusters of sensors that watch it. It cannot be changed once made.

        x(k+1) = F x(k) + b + B u(k) + w,  w ~ N(0, Q)        z_i(k) = H_i x(k) + d_i + v_i,  v_i ~ N(0, R_i)

    Fields:
        F, Q, b: the dynamics. With `dt`, the continuous-time `A` and `Qc` may replace `F` and `Q`.
        inputs, B: the names of known quantities u that come with the data, and their effect.
        x0, P0: the state at step 0 before its readings. By default nothing is known ("diffuse"). An infinite
            variance says that of one state.
        clusters: mappings of `name`, `H`, `R` and optionally `d` and `sensors` (names).
        H, R, d, sensors: one cluster called "all", in place of `clusters`.
        states: the states' names.
        periodic: whether fields that have an entry for each step repeat.
        dt, t0: the seconds in a step, and the time of step 0.
        gate: drop readings that are this many standard deviations from the consensus.

    A covariance is a number, a vector of variances or a matrix. A bad field raises `ModelError`.
    """

    def __init__(self, /, **given: Any) -> None:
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

        F, Q, continuous = _transition(given, self.dt)
        self.n: int = F.shape[1]
        b = fields.vectors(given.get("b"), "b", self.n, "states")
        self.clusters = _clusters(given, self.n)
        self.m = sum(cluster.size for cluster in self.clusters)
        listed = given.get("states")
        self.states = None if listed is None else fields.names(listed, "states", self.n, "states")
        x0, P0 = _prior(given, self.n)
        self.inputs, self.B = _inputs(given, self.n, self.clusters)

        parts = [sensors_of(cluster) for cluster in self.clusters]
        _check_common_period([len(F), len(Q), len(b), *(k for part in parts for k in part.lengths)], self)
        length = common_length([len(F), len(Q)], self.periodic)
        dynamics = Dynamics(stretched(F, length), stretched(Q, length), b, self.periodic, continuous, self.B)
        edges = itertools.pairwise(np.cumsum([0] + [part.count for part in parts]).tolist())
        groups = tuple(
            Group(each.name, slice(*own), part, each.sensors)
            for each, own, part in zip(self.clusters, edges, parts, strict=True)
        )
        names = self.states or tuple(f"x{i}" for i in range(self.n))
        clock = None if self.t0 is None or self.dt is None else Clock(parse_time(self.t0), self.dt)
        sensors = Sensors.side_by_side(parts, self.n, self.periodic)
        step = given["dt"] if isinstance(given.get("dt"), DefaultStep) else self.dt
        self._space = StateSpace(dynamics, sensors, x0, P0, self.gate, groups, names, clock, step, self.inputs or ())
        self.F, self.Q, self.b, self.x0 = plain(F), plain(Q), plain(b), read_only(x0)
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
    def R(self) -> Array:
        """Of all the sensors: a vector of variances where it is constant and diagonal."""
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
            **{name: value.tolist() for name, value in dynamics.items()},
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
        return {name: value for name, value in described.items() if value is not None}

    def replace(self, **changes: Any) -> "Model":
        """A model like this one with some fields changed. None puts a field back to its default."""
        kept: dict[str, Any] = self.to_dict() | {"dt": self._space.dt}  # it remembers being a default
        if self.P0 is None and "x0" in changes:
            del kept["P0"]
        if len(self.clusters) == 1 and "clusters" not in changes:
            kept["clusters"][0] |= {name: changes.pop(name) for name in CLUSTER_FIELDS[1:] if name in changes}
        return Model(**kept | changes)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        """Read a JSON or YAML file."""
        given = read_fields(path)
        try:
            return cls(**given)
        except ModelError as error:
            raise ModelError(f"{os.fspath(path)}: {error}") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write YAML if the name ends in .yaml or .yml, and otherwise JSON."""
        write_fields(path, self.to_dict())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.n, self.m))

    def __repr__(self) -> str:
        return f"<Model: {self.n} states, {self.m} sensors in {len(self.clusters)} clusters>"


def state_space(model: Model) -> StateSpace:
    """What the maths reads."""
    if not isinstance(model, Model):
        raise ModelError(f"the model must be a lainiotis.Model, not {type(model).__name__}. Try Model(**fields).")
    return model._space  # noqa: SLF001


def _transition(given: dict[str, Any], dt: float | None) -> tuple[Array, Array, Continuous | None]:
    if "A" not in given and "Qc" not in given:
        F = fields.matrices(given.get("F"), "F")
        return F, full(fields.covariances(given.get("Q"), "Q", F.shape[1], "states")), None
    if "F" in given or "Q" in given:
        raise ModelError("give either F and Q, or the continuous-time A and Qc, not some of each")
    if dt is None:
        raise ModelError("A and Qc need dt, the seconds in a step")
    A = fields.matrices(given.get("A"), "A")
    Qc = full(fields.covariances(given.get("Qc"), "Qc", A.shape[1], "states"))
    if max(len(A), len(Qc)) > 1:
        raise ModelError("A and Qc must be constant. For dynamics that change, give F and Q for each step.")
    with np.errstate(all="ignore"):
        growth, Q = discretise(A[0], Qc[0], dt)
    if not (np.isfinite(growth).all() and np.isfinite(Q).all()):
        raise ModelError("A overflows within one step of dt")
    return (np.eye(len(Q)) + growth)[None], Q[None], Continuous(A[0], Qc[0], dt, growth)


def _clusters(given: dict[str, Any], n: int) -> tuple[Cluster, ...]:
    single = {name: given[name] for name in CLUSTER_FIELDS[1:] if name in given}
    if "clusters" not in given:
        if not single:
            raise ModelError("the model has no sensors. Give H and R, or clusters (an empty list for none).")
        return (Cluster(single | {"name": "all"}, n, 0, named=False),)
    if single:
        raise ModelError(f"{next(iter(single))} belongs inside each cluster when the model has clusters")
    if not isinstance(given["clusters"], list | tuple):
        raise ModelError("clusters must be a list")
    clusters = tuple(Cluster(each, n, position, named=True) for position, each in enumerate(given["clusters"]))
    fields.unique([cluster.name for cluster in clusters], "clusters")
    return clusters


def _prior(given: dict[str, Any], n: int) -> tuple[Array, Array | None]:
    x0 = fields.vectors(given.get("x0"), "x0", n, "states")
    if len(x0) > 1:
        raise ModelError(f"x0 must be one vector of {n} values")
    if "P0" not in given and x0.any():
        warn(UNUSED_X0)
    P0 = fields.prior_covariance(given.get("P0", np.inf), "P0", n)
    return x0[0], None if np.isinf(P0.diagonal()).all() else P0


def _inputs(
    given: dict[str, Any], n: int, clusters: tuple[Cluster, ...]
) -> tuple[tuple[str, ...] | None, Array | None]:
    names = fields.names(given["inputs"], "inputs") if "inputs" in given else ()
    if clash := set(names) & {name for cluster in clusters for name in cluster.sensors or ()}:
        raise ModelError(f"{min(clash)!r} is both an input and a sensor, so a column of that name could be either")
    if "B" not in given:
        if names:
            raise ModelError("inputs do nothing without B, which has a row for each state and a column for each input")
        return None, None
    B = fields.finite(given["B"], "B")
    B = B.reshape(n, -1) if B.ndim < 2 and B.size and (n == 1 or B.size == n) else B
    if B.ndim != 2 or len(B) != n or not B.size or len(names) not in (0, B.shape[1]):
        raise ModelError(
            f"B has shape {B.shape}, but it needs a row for each of the {n} states and a column for each input"
        )
    return names or tuple(f"u{k}" for k in range(B.shape[1])), read_only(B)


def _check_common_period(lengths: list[int], model: Model) -> None:
    period = common_length(lengths, model.periodic)
    if period > max(lengths) and period * model.n * (model.n + model.m) > LARGEST_COMMON_TABLE:
        raise ModelError(f"the periodic fields only repeat together after {period} steps, which is too long")
