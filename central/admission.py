"""What the service asks of a model, beyond what the library does."""

from collections.abc import Callable
from typing import Any

import orjson

from lainiotis.filters.methods import KALMAN, check_method, for_method, is_ill_conditioned, safest
from lainiotis.schema.dynamics_fields import UNUSED_X0
from lainiotis.schema.mixture import AnyModel, model_of, space_of
from lainiotis.schema.revisions import check_revision, revised_model
from lainiotis.statespace import Rows, StateSpace
from lainiotis.statespace.clock import LAST_STEP
from lainiotis.statespace.jumps import NO_ROWS
from shared import limits
from shared.era import Era
from shared.messages import Refusal
from shared.system import System, check_name


def admit(body: bytes, method: str) -> tuple[AnyModel, str, list[str]]:
    """The model, the method that `method` stands for, and any warnings."""
    fields = _object_in(body)
    space = space_of(model := _checked_model(fields, len(body), model_of))
    if method == "auto":
        fast = KALMAN if space.bank else "distributed-lainiotis"
        method = safest(space) if space.nonlinear or is_ill_conditioned(space) else fast
    check_method(method, space, Rows.unobserved(NO_ROWS, model.n))
    _check_work(space, method)
    is_unused = not space.bank and fields.get("P0") is None and space.x0.any()
    return model, method, [UNUSED_X0] * bool(is_unused)


def admit_revision(system: System, body: bytes) -> tuple[int | None, Era, bool]:
    """The start that is asked for, the revision, and whether the system has it already."""
    given = _object_in(body)
    start, fields = given.get("start"), given.get("model")
    if given.keys() - {"start", "model"} or not isinstance(fields, dict):
        raise Refusal(422, 'a revision is {"start": a step, "model": {…}}, with the whole of the new model')
    if start is not None and (type(start) is not int or not 0 <= start <= LAST_STEP):
        raise Refusal(422, f"start is {start!r:.40}, but it must be a step: a whole number from 0")
    model = _checked_model(fields, len(body), revised_model)
    check_revision(system.revisions[0].model, model)
    for era in system.revisions[-1:] if start is None else system.revisions:
        if start in (None, era.start) and era.model == model:
            return start, era, True
    revised = system.followed_by(start or 0, model)
    _check_limit(len(revised.revisions), limits.REVISIONS, "revisions")
    _check_limit(len(revised.cluster_names), limits.SOURCES, "clusters over all of its revisions")
    _check_work(space_of(model), system.method)
    return start, revised.revisions[-1], False


def _object_in(body: bytes) -> dict[str, Any]:
    try:
        fields = orjson.loads(body)
    except orjson.JSONDecodeError as error:
        raise Refusal(422, f"the model is not valid JSON: {error}") from None
    if not isinstance(fields, dict):
        raise Refusal(422, "the model must be a JSON object with fields such as F, Q, H and R")
    return fields


def _checked_model(fields: dict[str, Any], body_bytes: int, make: Callable[[dict[str, Any]], AnyModel]) -> AnyModel:
    listed = fields["models"] if isinstance(fields.get("models"), list) else [fields]
    _check_limit(len(listed), limits.MODELS, "models")
    for own in listed:
        _check_sizes(own if isinstance(own, dict) else {}, body_bytes // len(listed), len(listed))
    for member in space_of(model := make(fields)).members:
        _check_member(member)
    return model


def _check_work(space: StateSpace, method: str) -> None:
    work, is_nonlinear = 0, for_method(space, method).nonlinear is not None
    for member in space.members:
        if nonlinear := is_nonlinear and member.as_nonlinear.nonlinear:
            work += nonlinear.row_work * (2 * space.n if method == "unscented" else 1)
            for columns, _ in member.sensors.correlated:
                _check_limit(len(columns), limits.TIED_SENSORS, "sensors in one full R beside formulas")
        if space.bank:  # the smoother moves each model's belief by every other
            work += (space.n + 2) ** 3 * (1 if space.bank.switching is None else len(space.members))
    _check_limit(work, limits.ROW_WORK, "operations in a row")


def _check_member(space: StateSpace) -> None:
    _check_limit(space.sensors.count, limits.SENSORS, "sensors")
    _check_limit(len(space.inputs), limits.MODEL_INPUTS, "inputs")
    entries = max(len(space.dynamics.F), len(space.dynamics.b), space.period)
    _check_limit(entries, limits.MODEL_NUMBERS // space.n**2, "entries in a table that varies")
    if space.dynamics.periodic:
        longest = max(16, limits.PERIOD_WORK // (space.n + 4) ** 3)
        _check_limit(space.dynamics.period, longest, "steps in the common period of F, Q and b")
    for cluster in space.clusters:
        check_name(str(cluster.name), "cluster")
        if cluster.sensors.has_exact:
            raise Refusal(422, f"cluster {cluster.name!r}: R is singular. The service needs noise on every sensor.")


def _check_sizes(fields: dict[str, Any], body_bytes: int, models: int) -> None:
    """From the shapes alone, because building a model that is too large is itself costly."""
    n = max((1, *_shape(fields.get(name)))[-1] for name in ("F", "A", "f", "states", "x0", "P0"))
    _check_limit((0, *_shape(fields.get("inputs")))[-1], limits.MODEL_INPUTS, "inputs")
    clusters = listed if isinstance(listed := fields.get("clusters"), list) else []
    _check_limit(n, limits.STATES, "states")
    _check_limit(models * n**2, 4 * limits.STATES**2, "numbers in its models' covariances")
    _check_limit(len(clusters), limits.CLUSTERS, "clusters")
    shapes = [{name: _shape(own.get(name)) for name in "HRd"} for own in clusters or [fields] if isinstance(own, dict)]
    m = sum((1, 1, *own["H"])[-2] for own in shapes)
    varying = [shape[0] for own in shapes for name, shape in own.items() if len(shape) > (1 if name == "d" else 2)]
    most = max(limits.MODEL_NUMBERS // models, body_bytes) // max(1, m * n)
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
