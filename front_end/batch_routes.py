"""Batches in."""

import contextlib
import re
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response, WebSocket, WebSocketDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from front_end import replies
from front_end.front import ClusterName, Route, SystemName, front_of
from front_end.replies import encoded, problems, refusal_response, reply
from front_end.system_routes import json_body
from lainiotis.statespace.clock import LAST_STEP
from shared.blocks import INPUTS
from shared.messages import BodyKind, Refusal
from shared.schemas import Batch, DynamicsBatch, InputsBatch

router = APIRouter(
    prefix="/v1/systems/{system}", tags=["batches"], responses=problems(404, 409, 412, 413, 415), route_class=Route
)
Start = Annotated[int | None, Query(ge=0, le=LAST_STEP, description="The first row's step, if the body has none.")]
Replace = Annotated[bool, Query(description="Overwrite stored rows. A row of nulls then takes the old one back.")]
KINDS: dict[str, BodyKind] = {"application/json": "json", "application/x-npy": "npy", "text/csv": "csv"}


def _batch_body(rows: list[list[float | None]], csv: str, name: str = "z") -> dict[str, Any]:
    content = json_body(Batch if name == "z" else InputsBatch, {"start": 0, name: rows})
    content["text/csv"] = {"schema": {"type": "string"}, "example": csv}
    content["application/x-npy"] = {"schema": {"type": "string", "format": "binary"}}
    return {"requestBody": {"required": True, "content": content}}


@router.post(
    "/clusters/{cluster}/measurements",
    response_model=replies.BatchReceipt,
    openapi_extra=_batch_body([[10.2, 1.1], [10.4, None]], "step,range,doppler\n2,10.5,0.9\n"),
)
async def send_cluster_batch(
    request: Request, system: SystemName, cluster: ClusterName, start: Start = None, replace: Replace = False
) -> Response:
    """Rows from one cluster. 200 means stored, and sending the same rows again changes nothing."""
    return await _take(request, system, cluster, _kind_of(request), start, replace)


@router.post(
    "/measurements",
    response_model=replies.BatchReceipt,
    openapi_extra=_batch_body([[10.2, 1.1, 10.05]], "step,range,doppler,distance\n3,10.6,1.0,10.4\n"),
)
async def send_batch(request: Request, system: SystemName, start: Start = None, replace: Replace = False) -> Response:
    """Rows with every cluster's columns side by side."""
    return await _take(request, system, None, _kind_of(request), start, replace)


@router.post(
    "/inputs", response_model=replies.BatchReceipt, openapi_extra=_batch_body([[0.5]], "step,thrust\n2,0\n", "u")
)
async def send_inputs(request: Request, system: SystemName, start: Start = None, replace: Replace = False) -> Response:
    """Each value of an input holds from its step until the next, and drives the moves that leave those steps."""
    return await _take(request, system, INPUTS, _kind_of(request), start, replace)


@router.post(
    "/dynamics",
    response_model=replies.BatchReceipt,
    openapi_extra={
        "requestBody": {"required": True, "content": json_body(DynamicsBatch, {"start": 0, "b": [[0, 0.1]]})}
    },
)
async def send_dynamics(request: Request, system: SystemName, replace: Replace = False) -> Response:
    """Control inputs and dynamics for some steps. The others keep the model's."""
    if _kind_of(request) != "json":
        raise Refusal(415, "dynamics are sent as application/json")
    return await _take(request, system, None, "dynamics", None, replace)


@router.websocket("/clusters/{cluster}/stream")
async def stream_batches(socket: WebSocket, system: str, cluster: str, replace: bool = False) -> None:
    """Each message is a JSON batch. Each is answered in turn, with its receipt or with `status` and `detail`."""
    front = front_of(socket)
    try:
        await front.gateway.locate_anew(system, cluster)
    except Refusal as refusal:
        await socket.send_denial_response(refusal_response(refusal))
        return
    await socket.accept()
    with contextlib.suppress(WebSocketDisconnect):
        while (message := await socket.receive())["type"] == "websocket.receive":
            try:
                async with front.intake.message(message.get("bytes") or (message.get("text") or "").encode()) as body:
                    answer = (await front.gateway.submit(system, cluster, "json", body, None, replace)).as_reply()
            except Refusal as refusal:
                answer = {"status": refusal.status, "detail": refusal.detail}
            await socket.send_text(encoded(answer).decode())


class ShortCut:
    """Takes a cluster's usual batch straight to its route. FastAPI's layers cost more than reducing a row does."""

    PATH = re.compile(r"/v1/systems/([^/]+)/clusters/([^/]+)/measurements")
    QUERY = re.compile(rb"(?:start=(\d{1,18})(?:&replace=false)?|replace=false)?")

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope.get("method") == "POST" and self.PATH.fullmatch(scope["path"])
        if not (path and (query := self.QUERY.fullmatch(scope["query_string"]))):
            return await self._app(scope, receive, send)
        scope["route"], start = router.routes[0], int(query[1]) if query[1] else None
        try:
            response = await send_cluster_batch(Request(scope, receive), path[1], path[2], start)
        except Refusal as refusal:
            response = refusal_response(refusal)
        return await response(scope, receive, send)


def _kind_of(request: Request) -> BodyKind:
    given = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if given not in KINDS:
        raise Refusal(415, f"the Content-Type is {given or 'missing'!s:.80}, but it must be one of {', '.join(KINDS)}")
    return KINDS[given]


async def _take(
    request: Request, system: str, cluster: str | int | None, kind: BodyKind, start: int | None, replace: bool
) -> Response:
    front = front_of(request)
    async with front.intake.body(request) as body:
        tags = next((value.decode("latin-1") for key, value in request.scope["headers"] if key == b"if-match"), "*")
        return reply((await front.gateway.submit(system, cluster, kind, body, start, replace, tags)).as_reply())
