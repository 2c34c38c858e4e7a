"""What the maths reads of a model. `Dynamics.move` and `Sensors.weigh` are its two interfaces."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices
from lainiotis.errors import DataError, MethodError
from lainiotis.formulas.functions import Formulas
from lainiotis.statespace.bank import Bank
from lainiotis.statespace.belief import Belief
from lainiotis.statespace.clock import Clock
from lainiotis.statespace.dynamics import Dynamics
from lainiotis.statespace.nonlinear import Nonlinear
from lainiotis.statespace.partition import independent_parts, restricted
from lainiotis.statespace.rows import Rows
from lainiotis.statespace.sensors import Sensors
from lainiotis.statespace.tables import common_length


class Group(NamedTuple):
    """The sensors that some readings are for: one cluster's, or all of them."""

    name: str | None  # the cluster's
    columns: slice  # of a full row
    sensors: Sensors
    names: tuple[str, ...] | None  # the sensors' own, if all have one and no two are alike

    labels: tuple[str, ...] = ()  # for want of those, what a column may be called
    are_inputs: bool = False
    needs_state: bool = False  # whether its readings mean nothing until the prediction is known
    needs_inputs: bool = False  # for its R

    @staticmethod
    def of_names(names: tuple[str, ...], are_inputs: bool = False) -> "Group":
        """Columns that come through the door as a cluster's readings do, and are not weighed."""
        unread = Sensors(np.zeros((1, len(names), 0)), np.ones((1, len(names))), np.zeros((1, len(names))))
        return Group(None, slice(None), unread, names, are_inputs=are_inputs)

    @property
    def size(self) -> str:
        """For messages."""
        owner = "model" if self.name is None else "cluster"
        return f"the {owner} has {self.sensors.count} {'inputs' if self.are_inputs else 'sensors'}"


@dataclass(frozen=True, eq=False)
class StateSpace:
    dynamics: Dynamics
    sensors: Sensors
    x0: Array  # (n,)
    P0: Array | None  # (n, n) with an infinite variance for each diffuse state, or None if all are
    gate: float | None = None
    clusters: tuple[Group, ...] = ()
    state_names: tuple[str, ...] = ()
    clock: Clock | None = None
    dt: float | None = None
    inputs: tuple[str, ...] = ()
    nonlinear: Nonlinear | None = None  # the tables then hold stand-ins for what it has
    noise: Formulas | None = None  # each sensor's variance, where some follow from the inputs
    bank: Bank | None = None  # for a mixture. The tables are then one model's, and serve only to check readings.
    stop_at: int = -1  # a step that is a stop even if it is empty, because the dynamics change there

    @property
    def n(self) -> int:
        return len(self.x0)

    @cached_property
    def prior(self) -> Belief:
        zero = np.zeros((self.n, self.n))
        if self.P0 is None:
            return Belief(0, self.x0, zero, np.eye(self.n))
        return Belief.of_covariance(0, self.x0, self.P0)

    @cached_property
    def all_sensors(self) -> Group:
        names = tuple(name for cluster in self.clusters for name in cluster.names or ())
        if len(set(names)) == self.sensors.count:
            return Group(None, slice(None), self.sensors, names)
        uses, labels = Counter(names), list[str]()
        for name, _, sensors, own, *_ in self.clusters:
            numbered = [str(name)] if sensors.count == 1 else [f"{name}[{i}]" for i in range(sensors.count)]
            labels += [each if uses[each] == 1 else f"{name}.{each}" for each in own] if own else numbered
        return Group(None, slice(None), self.sensors, None, tuple(labels))

    @cached_property
    def all_inputs(self) -> Group:
        return Group.of_names(self.inputs, are_inputs=True)

    @cached_property
    def column_names(self) -> frozenset[str]:
        return frozenset([*self.inputs, *(self.all_sensors.names or self.all_sensors.labels)])

    @cached_property
    def as_nonlinear(self) -> "StateSpace":
        """For a nonlinear method, which may run on a linear model too."""
        m = self.sensors.count
        plain = Nonlinear(np.zeros(self.n, bool), np.zeros(m, bool), np.zeros(m, np.int64), np.zeros(m, bool))
        return self if self.nonlinear else replace(self, nonlinear=plain)

    @cached_property
    def plane(self) -> tuple[int, int] | None:
        """The two states that are a position on a map, by their names."""
        names = [name.casefold() for name in self.state_names]
        pairs = (("x", "y"), ("east", "north"), ("px", "py"))
        return next(((names.index(a), names.index(b)) for a, b in pairs if {a, b} <= set(names)), None)

    @property
    def has_stops(self) -> bool:
        """Whether the belief waits at the last row that held something, and empty rows are only forecasts."""
        return self.bank.has_stops if self.bank else self.nonlinear is not None and self.nonlinear.crosses_gaps

    @property
    def angle_names(self) -> list[str]:
        return [name for k, name in enumerate(self.state_names) if self.nonlinear and self.nonlinear.angles[k]]

    @property
    def has_switches(self) -> bool:
        return self.bank is not None and self.bank.switching is not None

    @property
    def members(self) -> "tuple[StateSpace, ...]":
        return self.bank.members if self.bank else (self,)

    def sensor_name(self, column: int) -> str:
        return (self.all_sensors.names or self.all_sensors.labels or [str(column)] * (column + 1))[column]

    def require_linear(self, what: str) -> None:
        if self.bank:
            raise MethodError(f"there is no meaning in {what} for a mixture, since its models' weights follow the data")
        if self.nonlinear or self.noise:
            reason = (
                "is not linear, so its covariances follow its path"
                if self.nonlinear
                else "has an R that follows its inputs"
            )
            raise MethodError(f"there is no meaning in {what} here, because the model {reason}")

    def variance_at(self, steps: Indices, own: Array) -> Array:
        """The readings' own variances, and where those are NaN the model's, unless that follows from the inputs."""
        if self.bank:
            return own  # each model has its own
        variance = self.sensors.variance_at(steps, own)
        for cluster in self.clusters if self.noise else ():
            if cluster.needs_inputs:
                variance[:, cluster.columns] = own[:, cluster.columns]
        return variance

    def with_noise(self, rows: Rows) -> Rows:
        """With the variances that follow from the inputs in force."""
        if self.noise is None or rows.held is None or not rows.z.shape[1]:
            return rows
        own = self.variance_at(rows.steps, np.full(rows.z.shape, np.nan) if rows.variance is None else rows.variance)
        found = self.noise.at(np.zeros((len(own), self.n)), rows.held[1:])[0]
        is_valid, is_open = (found > 0) & (found < np.inf), np.isnan(own)
        if (wrong := is_open & ~is_valid & (rows.z == rows.z)).any():
            row, column = np.argwhere(wrong)[0]
            raise DataError(
                f"step {rows.steps[row]}: R of the sensor {self.sensor_name(column)!r} is {found[row, column]:g}, "
                "but it must be positive. An input is 0 until its first value."
            )
        return rows._replace(variance=np.where(is_open & is_valid, found, own))

    @cached_property
    def positions(self) -> dict[str | None, int]:
        return {each.name: k for k, each in enumerate(self.clusters)}

    def group(self, cluster: str | None) -> Group:
        if cluster is None or cluster in self.positions:
            return self.all_sensors if cluster is None else self.clusters[self.positions[cluster]]
        known = ", ".join(str(each.name) for each in self.clusters[:20])
        raise DataError(f"there is no cluster {cluster!r}. There are {known}.")

    @cached_property
    def subsystems(self) -> "list[Subsystem]":
        if self.nonlinear or self.bank:  # its gate is part of its filter
            return [Subsystem(np.arange(self.n), np.arange(self.sensors.count), replace(self, noise=None))]
        parts = independent_parts(self.dynamics, self.sensors, self.P0)
        if len(parts) == 1:
            return [Subsystem(*parts[0], replace(self, gate=None, noise=None))]
        return [Subsystem(states, columns, self._part(states, columns)) for states, columns in parts]

    @cached_property
    def equal_parts(self) -> list[list[int]]:
        """The places of subsystems with the same dynamics and H, among those with a start and plain noise."""
        groups: dict[tuple[object, ...], list[int]] = {}
        for k, (_, _, part) in enumerate(self.subsystems):
            dynamics, sensors = part.dynamics, part.sensors
            if sensors.count and not (part.prior.is_diffuse or sensors.correlated or sensors.has_exact):
                tables = dynamics.F, dynamics.Q, dynamics.b, dynamics.B, dynamics.growth, sensors.H
                key = tuple(None if table is None else (table.shape, table.tobytes()) for table in tables)
                groups.setdefault(key, []).append(k)
        return list(groups.values())

    def _part(self, states: Indices, columns: Indices) -> "StateSpace":
        P0 = None if self.P0 is None else self.P0[np.ix_(states, states)]
        return StateSpace(
            *restricted(self.dynamics, self.sensors, states, columns), self.x0[states], P0, inputs=self.inputs
        )

    @cached_property
    def varies(self) -> bool:
        """Whether the covariance recursion changes from step to step. Offsets do not count."""
        return max(len(self.dynamics.F), len(self.sensors.H), len(self.sensors.variance)) > 1

    @cached_property
    def period(self) -> int:
        """The steps after which the covariance recursion repeats. It is 1 where it never does."""
        lengths = [len(self.dynamics.F), len(self.sensors.H), len(self.sensors.variance)]
        return common_length(lengths, periodic=True) if self.dynamics.periodic else 1

    def check_step(self, step: int, sensors: Sensors | None) -> None:
        """Refuse a step that lies past a table's last entry. Give the sensors that report at it, if any."""
        for member in self.bank.members if self.bank else ():
            member.check_step(step, sensors and (member.sensors if sensors is self.sensors else None))
        if self.dynamics.periodic or (self.bank and sensors is self.sensors):
            return
        needs = [("F and Q", len(self.dynamics.F), step), ("b", len(self.dynamics.b), step)]
        if sensors is not None:
            needs += [(name, length, step + 1) for name, length in zip("HRd", sensors.lengths, strict=True)]
        for name, length, needed in needs:
            if 1 < length < needed:
                raise DataError(
                    f"step {step} is past the {length} entries of the model's {name}. "
                    "Give more entries, or set periodic: true to repeat them."
                )


class Subsystem(NamedTuple):
    """States and sensors that have nothing to do with the others, and so are a filter of their own."""

    states: Indices
    columns: Indices
    space: StateSpace
