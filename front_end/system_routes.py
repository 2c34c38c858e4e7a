"""Creating, reading and removing systems."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field, RootModel

from front_end import replies
from front_end.front import Route, SystemName, front_of
from front_end.replies import problems, reply
from shared import limits
from shared.messages import content_of

router = APIRouter(prefix="/v1/systems", tags=["systems"], route_class=Route)
Method = Literal[
    "auto", "distributed-lainiotis", "distributed-kalman", "square-root", "extended", "iterated", "unscented"
]
PRINTABLE = r"^[^\x00-\x1f]*$"
Numbers = float | list[float] | list[list[float]] | list[list[list[float]]]
Formulas = float | str | list[float | str] | list[list[float | str]]
Variance = float | str  # "diffuse", or for all of P0 "stationary"
EXAMPLE = {
    "states": ["position", "velocity"],
    "F": [[1, 0.1], [0, 1]],
    "Q": [0.0001, 0.01],
    "P0": 100,
    "inputs": ["thrust"],
    "B": [[0], [0.1]],
    "clusters": [
        {"name": "radar", "H": [[1, 0], [0, 1]], "R": [[4, 0.5], [0.5, 1]], "sensors": ["range", "doppler"]},
        {"name": "lidar", "H": [[1, 0]], "R": 0.04, "sensors": ["distance"]},
    ],
}
REVISION = {"start": 100, "model": EXAMPLE | {"Q": [0.001, 0.1]}}


class ClusterFields(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: str
    h: Formulas | None = Field(None, description="In place of H and d: a formula for each sensor, or one for all.")
    where: dict[str, Formulas] | None = Field(
        None, description="Named numbers and formulas, or a list for each sensor."
    )
    angles: list[str] | bool | None = None
    H: Numbers | None = None
    R: Numbers | Formulas
    d: Numbers | None = None
    sensors: list[str] | None = None


class ModelFields(BaseModel):
    """x(k+1) = F x(k) + b + w and z = H x + d + v. A covariance is a number, a diagonal or a matrix."""

    model_config = ConfigDict(extra="forbid")

    states: list[str] | None = None
    angles: list[str] | None = Field(None, description="The states that wrap, in radians.")
    where: dict[str, float | str] | None = Field(None, description="Named numbers and formulas.")
    f: list[float | str] | None = Field(None, description="A formula for each state, in place of F and b.")
    F: Numbers | None = None
    G: list[list[float | str]] | None = Field(None, description="The noise is then G Q Gᵀ.")
    Q: Numbers | Formulas | None = None
    A: Numbers | None = Field(None, description="With Qc and dt, in place of F and Q.")
    Qc: Numbers | None = None
    b: Numbers | None = None
    inputs: list[str] | None = Field(None, description="The names of known quantities that are sent to /inputs.")
    B: Numbers | None = Field(None, description="Adds B u to each step.")
    x0: list[float] | None = None
    P0: Variance | list[Variance] | list[list[Variance]] = "diffuse"
    clusters: list[ClusterFields] | None = None
    h: Formulas | None = None
    H: Numbers | None = Field(None, description="With R, d and sensors, one cluster called all.")
    R: Numbers | None = None
    d: Numbers | None = None
    sensors: list[str] | None = None
    periodic: bool = False
    dt: float | None = Field(None, description="Seconds in a step.")
    t0: str | None = Field(None, description="The time of step 0, in ISO 8601.")
    gate: float | None = Field(None, description="Drop readings this many standard deviations from the consensus.")


class MixtureFields(BaseModel):
    """Models with the same states, inputs, clusters and clock, which the readings weigh."""

    model_config = ConfigDict(extra="forbid")

    models: list[ModelFields]
    prior: list[float] | None = Field(None, description="Their probabilities at step 0, by default even.")
    switching: list[list[float]] | None = Field(None, description="The chance of each going to each in one step.")


class SystemFields(RootModel[ModelFields | MixtureFields]):
    pass


class RevisionFields(BaseModel):
    model_config = ConfigDict(extra="forbid")

    start: int | None = Field(None, description="By default the earliest step that would do.")
    model: ModelFields | MixtureFields


def json_body(schema: type[BaseModel], example: dict[str, Any]) -> dict[str, Any]:
    """For /docs. The body itself is parsed where it is used, not by FastAPI."""
    described = schema.model_json_schema(ref_template="#/components/schemas/{model}")
    described.pop("$defs", None)
    return {"application/json": {"schema": described, "example": example}}


@router.get("", response_model=replies.SystemList)
async def list_systems(
    request: Request,
    limit: Annotated[int, Query(ge=1, le=limits.SYSTEMS, description="By default, all of them.")] = limits.SYSTEMS,
    after: Annotated[str, Query(max_length=128, pattern=PRINTABLE, description="The last page's `next`.")] = "",
    prefix: Annotated[str, Query(max_length=128, pattern=PRINTABLE, description="What their names begin with.")] = "",
) -> Response:
    """By name."""
    found = [_public(own) for _, own in await front_of(request).gateway.central().summaries(after, prefix, limit + 1)]
    return reply({"systems": found[:limit]} | ({"next": found[limit - 1]["name"]} if len(found) > limit else {}))


def _public(summary: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in summary.items() if key != "places"}


@router.put(
    "/{system}",
    status_code=201,
    response_model=replies.SystemSummary,
    responses={200: {"model": replies.SystemSummary, "description": "It was there already."}} | problems(404, 409, 413),
    openapi_extra={"requestBody": {"required": True, "content": json_body(SystemFields, EXAMPLE)}},
)
async def create_system(request: Request, system: SystemName, method: Method = "auto") -> Response:
    """`auto` is the distributed Lainiotis filter, or the square-root form where conditioning calls for it.

    For a model with formulas it is the extended filter, and for a linear mixture a bank of Kalman filters.
    """
    front = front_of(request)
    async with front.intake.body(request) as body:
        is_new, remarks = await front.gateway.central(system).create(system, bytes(content_of(body)), method)
    summary = _public(await front.gateway.central(system).describe(system, False))
    return reply(summary | {"warnings": remarks} if remarks else summary, 201 if is_new else 200)


@router.get("/{system}", response_model=replies.SystemWithModel, responses=problems(404))
async def read_system(request: Request, system: SystemName) -> Response:
    return reply(_public(await front_of(request).gateway.central(system).describe(system, True)))


@router.delete("/{system}", status_code=204, responses=problems(404))
async def delete_system(request: Request, system: SystemName) -> Response:
    """Remove the system and all of its data."""
    central = front_of(request).gateway.central(system)
    await central.delete(await central.reference(system))  # by its id, so that a repeated call changes nothing
    return Response(status_code=204)


@router.post(
    "/{system}/revisions",
    status_code=201,
    response_model=replies.RevisionStart,
    responses={200: {"model": replies.RevisionStart, "description": "It was there already."}} | problems(404, 409, 413),
    openapi_extra={"requestBody": {"required": True, "content": json_body(RevisionFields, REVISION)}},
)
async def revise_system(request: Request, system: SystemName) -> Response:
    """A new model for the readings from `start` on, and for the moves that leave those steps."""
    front = front_of(request)
    async with front.intake.body(request) as body:
        is_new, start = await front.gateway.central(system).revise(system, bytes(content_of(body)))
    return reply({"start": start}, 201 if is_new else 200)


@router.get("/{system}/revisions", response_model=replies.RevisionList, responses=problems(404))
async def list_revisions(request: Request, system: SystemName) -> Response:
    """Beginning with the model of step 0. A batch that has the ETag as its If-Match is taken only while they stand."""
    central = front_of(request).gateway.central(system)
    ref = await central.reference(system)  # first, so that the tag is never newer than the list
    response = reply({"revisions": await central.revisions(system)})
    response.headers["ETag"] = ref.tag
    return response
