"""What the routes answer. The classes describe it for /docs, and `reply` writes it without checking it again."""

from typing import Any

import orjson
from pydantic import BaseModel, Field
from starlette.responses import Response

from shared.messages import Refusal

Vector = list[float | None]
Matrix = list[Vector]


class Problem(BaseModel):
    detail: str = Field(description="The cause, and how to go on.")


class SystemSummary(BaseModel):
    name: str
    method: str
    states: list[str]
    sensors: int
    clusters: list[str]
    dt: float | None
    t0: str | None
    plane: list[int] | None = Field(description="The places of the two states that are a position on a map.")
    models: int | None = Field(None, description="How many a mixture has.")
    revisions: list[int] = Field([], description="The steps at which its model changes.")
    warnings: list[str] = Field([], description="When it is created: settings of the model that have no effect.")


class SystemWithModel(SystemSummary):
    model: dict[str, Any] = Field(description="As it was created.")
    current_model: dict[str, Any]


class RevisionStart(BaseModel):
    start: int


class Revision(RevisionStart):
    model: dict[str, Any]


class RevisionList(BaseModel):
    revisions: list[Revision]


class SystemList(BaseModel):
    systems: list[SystemSummary]
    next: str | None = Field(None, description="If there are more: give it as `after`.")


class BatchReceipt(BaseModel):
    accepted: int = Field(description="The rows that brought something new.")
    duplicates: int = Field(description="The rows that were there already.")
    ahead: int = Field(0, description="The rows that seem to be from a wrong clock, if any.")


class Estimate(BaseModel):
    step: int
    x: Vector = Field(description="Null for a state that is not yet determined.")
    P: Matrix
    watermark: int | None = Field(description="The least of the clusters' newest steps.")
    method: str = Field(description="The form that the last steps were fused in.")
    probabilities: list[float] | None = Field(None, description="Of a mixture's models.")
    loglik: float | None = None


class Page(BaseModel):
    steps: list[int]
    x: Matrix
    std: Matrix
    probabilities: Matrix | None = Field(None, description="Of a mixture's models.")
    covariance: Vector | None = Field(None, description="With ?plane=true: that of the two states in `plane`.")
    next: int | None = Field(description="The start of the next page.")


class ClusterHealth(BaseModel):
    """The shares and the consistency are over the system's last 1,000 steps with readings."""

    name: str
    sensors: int
    node: str | None
    rate: float = Field(description="Rows a second.")
    newest: int | None
    lag: int | None = Field(description="Steps behind the newest cluster.")
    missing: float | None = Field(description="The share of its readings that are null or overdue.")
    dropped: float | None = Field(description="The share that the gate dropped.")
    consistency: float | None = Field(description="About 1 if its errors are as large as its R says.")
    silent: float = Field(description="Seconds since its last new row, or since the central processor started.")
    ahead: int = Field(description="Its rows that seem to be from a wrong clock, and do not count as the newest.")
    off_grid: float | None = Field(description="The most seconds that a recent time was rounded by.")


class ClusterList(BaseModel):
    clusters: list[ClusterHealth]


class ClusterDetail(ClusterHealth):
    P_n: Matrix
    K_n: Matrix
    J: Matrix


class RiccatiSolution(BaseModel):
    P_filtered: Matrix | list[Matrix]
    P_predicted: Matrix | list[Matrix]
    iterations: int
    residual: float | None


class Node(BaseModel):
    name: str
    host: str
    pid: int
    alive: bool
    batches: int = Field(description="Reduced since it started.")
    rows: int
    clusters: dict[str, list[str]] = Field(description="The clusters that it hosts, of the first 1,000 systems.")


class Central(BaseModel):
    pid: int
    host: str
    store_bytes: int
    commits: int
    rows_accepted: int
    rows_repeated: int
    bytes_received: int


class NodeList(BaseModel):
    nodes: list[Node]
    central: Central = Field(description="The first one, with the counts of all.")
    centrals: list[Central]


class Status(BaseModel):
    status: str


_MEANINGS = {
    400: "The request is broken.",
    401: "The token is missing or wrong.",
    403: "The request comes from another origin.",
    404: "There is no such system, cluster or estimate.",
    409: "It conflicts with what is stored.",
    412: "The system has been revised since the ETag in If-Match was read.",
    413: "It is too large.",
    415: "The Content-Type is not one that is taken.",
    422: "It is wrong, or has no answer.",
    429: "The service is busy. Try again after Retry-After seconds.",
    503: "A part of the service is down. Try again after Retry-After seconds.",
}


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": Problem, "description": _MEANINGS[status]} for status in statuses}


def encoded(content: Any) -> bytes:
    """NaN and infinity become null."""
    return orjson.dumps(content, default=lambda array: array.tolist(), option=orjson.OPT_SERIALIZE_NUMPY)


def reply(content: Any, status: int = 200) -> Response:
    return Response(encoded(content), status, media_type="application/json")


def refusal_response(refusal: Refusal) -> Response:
    response = reply({"detail": refusal.detail.encode(errors="replace").decode()}, refusal.status)
    if refusal.status in (429, 503):
        response.headers["Retry-After"] = "1"
    if refusal.status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    return response
