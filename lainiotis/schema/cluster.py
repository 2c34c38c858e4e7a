"""A named group of sensors whose noise is independent of the other groups'."""

from collections.abc import Mapping
from typing import Any

from lainiotis.arrays import Array, read_only
from lainiotis.errors import ModelError
from lainiotis.linalg.covariance import full
from lainiotis.schema import fields
from lainiotis.schema.formula_fields import CLUSTER_FIELDS
from lainiotis.schema.sensor_formulas import WrittenCluster
from lainiotis.statespace import Sensors


def plain(table: Array) -> Array:
    """A table as its user wrote it: without the axis of steps where it is constant."""
    return read_only(table[0] if len(table) == 1 else table)


def copied(written: Any) -> Any:
    """Its lists and mappings anew, so that nobody changes a model through them."""
    if isinstance(written, dict):
        return {name: copied(value) for name, value in written.items()}
    return [copied(each) for each in written] if isinstance(written, list) else written


class Cluster:
    """One entry of `Model.clusters`. `R` is a vector of variances where it is constant and diagonal.

    Beside an `h`, `H` and `d` are zero.
    """

    def __init__(self, given: Any, n: int, position: int, named: bool, formulas: WrittenCluster | None) -> None:
        if not isinstance(given, Mapping):
            raise ModelError(f"clusters[{position}] must be a mapping with a name, H and R")
        name = given.get("name")
        if not isinstance(name, str) or not name:
            raise ModelError(f"clusters[{position}] needs a name, as text")
        self.name = name
        where = f"cluster {name!r}: " if named else ""
        fields.refuse_unknown(given, CLUSTER_FIELDS, f"cluster {name!r}")
        H = fields.matrices(given.get("H"), f"{where}H", columns=n)
        self.size: int = H.shape[1]
        self._R = fields.covariances(given.get("R"), f"{where}R", self.size, "sensors")
        d = fields.vectors(given.get("d"), f"{where}d", self.size, "sensors")
        listed = given.get("sensors")
        self.sensors = None if listed is None else fields.names(listed, f"{where}sensors", self.size, "rows in H")
        self._tables = Sensors.with_noise(H, self._R, d)
        self._written, self._is_noise_constant = (
            formulas.written if formulas else {},
            not (formulas and formulas.needs_inputs),
        )
        self.h = copied(self._written).get("h")
        self.H, self.d = plain(H), plain(d)

    def __setattr__(self, name: str, value: Any) -> None:
        if "d" in vars(self):
            raise AttributeError("a Model cannot be changed. Use model.replace(clusters=...).")
        super().__setattr__(name, value)

    @property
    def R(self) -> Any:
        if not self._is_noise_constant:
            return copied(self._written)["R"]
        return plain(self._R if len(self._R) == 1 else full(self._R))

    def to_dict(self) -> dict[str, Any]:
        described = {"name": self.name, "H": self.H.tolist(), "R": None if "R" in self._written else self.R.tolist()}
        if self.d.any():
            described["d"] = self.d.tolist()
        if self.sensors is not None:
            described["sensors"] = list(self.sensors)
        if self.h is not None:
            del described["H"]
        return described | dict(copied(self._written))

    def __repr__(self) -> str:
        return f"<Cluster {self.name!r} of {self.size} sensors>"


def sensors_of(cluster: Cluster) -> Sensors:
    return cluster._tables  # noqa: SLF001
