"""What the service asks of a model, beyond what the library does."""

from typing import Any

import orjson

from lainiotis.filters.methods import check_method, for_method, is_ill_conditioned, safest
from lainiotis.schema.dynamics_fields import UNUSED_X0
from lainiotis.schema.model import Model, state_space
from lainiotis.statespace import Rows
from lainiotis.statespace.jumps import NO_ROWS
from shared import limits
from shared.messages import Refusal
from shared.system import check_name


def admit(body: bytes, method: str) -> tuple[Model, str, list[str]]:
    """The model, the method that `method` stands for, and any warnings."""
    try:
        fields = orjson.loads(body)
    except orjson.JSONDecodeError as error:
        raise Refusal(422, f"the model is not valid JSON: {error}") from None
    if not isinstance(fields, dict):
        raise Refusal(422, "the model must be a JSON object with fields such as F, Q, H and R")
    _check_sizes(fields, len(body))
    model = Model(**fields)
    space = state_space(model)
    _check_limit(model.m, limits.SENSORS, "sensors")
    _check_limit(len(space.inputs), limits.MODEL_INPUTS, "inputs")
    entries = max(len(space.dynamics.F), len(space.dynamics.b), space.period)
    _check_limit(entries, limits.MODEL_NUMBERS // model.n**2, "entries in a table that varies")
    if model.periodic:
        longest = max(16, limits.PERIOD_WORK // (model.n + 4) ** 3)
        _check_limit(space.dynamics.period, longest, "steps in the common period of F, Q and b")
    for cluster, group in zip(model.clusters, space.clusters, strict=True):
        check_name(cluster.name, "cluster")
        if group.sensors.has_exact:
            raise Refusal(422, f"cluster {cluster.name!r}: R is singular. The service needs noise on every sensor.")
    if method == "auto":
        method = safest(space) if space.nonlinear or is_ill_conditioned(space) else "distributed-lainiotis"
    check_method(method, space, Rows.unobserved(NO_ROWS, model.n))
    if nonlinear := for_method(space, method).nonlinear:
        _check_limit(
            nonlinear.row_work * (2 * model.n if method == "unscented" else 1), limits.ROW_WORK, "operations in a row"
        )
        for columns, _ in space.sensors.correlated:
            _check_limit(len(columns), limits.TIED_SENSORS, "sensors in one full R beside formulas")
    return model, method, [UNUSED_X0] * bool(fields.get("P0") is None and model.x0.any())


def _check_sizes(fields: dict[str, Any], body_bytes: int) -> None:
    """From the shapes alone, because building a model that is too large is itself costly."""
    n = max((1, *_shape(fields.get(name)))[-1] for name in ("F", "A", "f", "states", "x0", "P0"))
    _check_limit((0, *_shape(fields.get("inputs")))[-1], limits.MODEL_INPUTS, "inputs")
    clusters = listed if isinstance(listed := fields.get("clusters"), list) else []
    _check_limit(n, limits.STATES, "states")
    _check_limit(len(clusters), limits.CLUSTERS, "clusters")
    shapes = [{name: _shape(own.get(name)) for name in "HRd"} for own in clusters or [fields] if isinstance(own, dict)]
    m = sum((1, 1, *own["H"])[-2] for own in shapes)
    varying = [shape[0] for own in shapes for name, shape in own.items() if len(shape) > (1 if name == "d" else 2)]
    most = max(limits.MODEL_NUMBERS, body_bytes) // max(1, m * n)
    _check_limit(max(varying, default=0), most, f"entries in a table that varies, for its {m} sensors")


def _shape(value: Any) -> list[int]:
    shape = []
    while isinstance(value, list) and value:
        shape.append(len(value))
        value = value[0]
    return shape


def _check_limit(count: int, limit: int, of: str) -> None:
    if count > limit:
        raise Refusal(422, f"the model has {count} {of}, but the service takes {limit} at most")
