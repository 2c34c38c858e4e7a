"""What the service asks of a model, beyond what the library does."""

import orjson

from lainiotis.filtering.methods import SQUARE_ROOT, is_ill_conditioned
from lainiotis.model.model import Model
from shared import limits
from shared.messages import Refusal
from shared.system import check_name


def admit(body: bytes, method: str) -> tuple[Model, str]:
    """The model, and the method that `method` stands for."""
    try:
        fields = orjson.loads(body)
    except orjson.JSONDecodeError as error:
        raise Refusal(422, f"the model is not valid JSON: {error}") from None
    if not isinstance(fields, dict):
        raise Refusal(422, "the model must be a JSON object with fields such as F, Q, H and R")
    # These two come first, because checking a larger model is itself costly.
    matrix, clusters = fields.get("F") or fields.get("A"), fields.get("clusters")
    while isinstance(matrix, list) and matrix and isinstance(matrix[0], list):
        matrix = matrix[0]
    _check_limit(len(matrix) if isinstance(matrix, list) else 0, limits.STATES, "states")
    _check_limit(len(clusters) if isinstance(clusters, list) else 0, limits.CLUSTERS, "clusters")
    model = Model(**fields)
    plant = model._plant
    _check_limit(model.m, limits.SENSORS, "sensors")
    entries = max(len(plant.dynamics.F), len(plant.dynamics.b), plant.period)
    _check_limit(entries, limits.MODEL_NUMBERS // model.n**2, "entries in a table that varies")
    for cluster in model.clusters:
        check_name(cluster.name, "cluster")
        if cluster._tables.has_exact:
            raise Refusal(422, f"cluster {cluster.name!r}: R is singular. The service needs noise on every sensor.")
    if method == "auto":
        method = SQUARE_ROOT if is_ill_conditioned(plant) else "distributed-lainiotis"
    return model, method


def _check_limit(count: int, limit: int, of: str) -> None:
    if count > limit:
        raise Refusal(422, f"the model has {count} {of}, but the service takes {limit} at most")
