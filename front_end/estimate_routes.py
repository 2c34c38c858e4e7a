"""Estimates out."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from front_end import replies
from front_end.front import ClusterName, Front, Route, SystemName, front_of
from front_end.replies import encoded, problems, reply
from lainiotis.files.output import estimates_csv
from lainiotis.statespace.clock import LAST_STEP
from shared import limits
from shared.central_calls import Stamp
from shared.messages import PageRequest, Refusal, SystemRef

router = APIRouter(prefix="/v1/systems/{system}", tags=["estimates"], responses=problems(404), route_class=Route)
Step = Annotated[int, Query(ge=0, le=LAST_STEP)]
OptionalStep = Annotated[int | None, Query(ge=0, le=LAST_STEP)]
RiccatiMethod = Literal[
    "auto",
    "kalman",
    "lainiotis",
    "distributed-kalman",
    "distributed-lainiotis",
    "lainiotis-information",
    "chandrasekhar",
    "chandrasekhar-2",
    "doubling",
]
EVENT_GAP_SECONDS = 0.05
KEEP_ALIVE_SECONDS = 2.0


@router.get("/estimate", response_model=replies.Estimate)
async def read_estimate(
    request: Request, system: SystemName, step: OptionalStep = None, loglik: bool = False
) -> Response:
    """x(k|k) at the newest step with a reading, or at `step`. Where that has no readings it is a forecast."""
    return reply(await front_of(request).gateway.central(system).estimate(system, step, loglik))


@router.get("/estimates", response_model=replies.Page, responses={200: {"content": {"text/csv": {}}}})
async def read_history(
    request: Request,
    system: SystemName,
    start: Step = 0,
    stop: Annotated[int | None, Query(ge=0, le=LAST_STEP + 1)] = None,
    smoothed: bool = False,
    limit: Annotated[int, Query(ge=1, le=limits.PAGE_ROWS, description="The most rows in a page.")] = 4000,
    last: Annotated[int | None, Query(ge=1, le=limits.PAGE_ROWS, description="Only this many final rows.")] = None,
    plane: Annotated[bool, Query(description="Add the covariance of the states x and y.")] = False,
    format: Literal["json", "csv"] | None = None,
) -> Response:
    """The steps with readings in [start, stop). As CSV, the next page's start is in the header X-Next-Start."""
    gateway = front_of(request).gateway
    page = await gateway.central(system).history(system, PageRequest(start, stop, smoothed, limit, last, plane))
    if format == "json" or (format is None and "text/csv" not in request.headers.get("accept", "")):
        return reply(page)
    states = (await gateway.central(system).describe(system, False))["states"]
    content = await asyncio.to_thread(
        estimates_csv, states, page["steps"], page["x"], page["std"], page.get("probabilities")
    )
    headers = {} if page["next"] is None else {"X-Next-Start": str(page["next"])}
    return Response(content, headers=headers, media_type="text/csv")


@router.get("/events", response_class=StreamingResponse, responses={200: {"content": {"text/event-stream": {}}}})
async def follow_estimates(request: Request, system: SystemName) -> Response:
    """Server-sent events, each a new estimate. A slow reader skips some. Try it with `curl -N`."""
    front = front_of(request)
    ref, _ = await front.gateway.locate_anew(system)
    if front.event_streams >= limits.EVENT_STREAMS:
        raise Refusal(429, f"{limits.EVENT_STREAMS} event streams are open already")
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(_events(front, ref), headers=headers, media_type="text/event-stream")


@router.get("/clusters", response_model=replies.ClusterList)
async def list_clusters(request: Request, system: SystemName) -> Response:
    gateway = front_of(request).gateway
    ref, _ = await gateway.locate_anew(system)
    health, places = await gateway.central(system).clusters(system), (await gateway.outline(system))[1]
    return reply({"clusters": [own | {"node": gateway.host_of(ref, places.get(own["name"], 0))} for own in health]})


@router.get("/clusters/{cluster}", response_model=replies.ClusterDetail)
async def read_cluster(request: Request, system: SystemName, cluster: ClusterName, step: Step = 0) -> Response:
    """The cluster's health, and its local processor's quantities for the readings of `step`."""
    gateway = front_of(request).gateway
    ref, position = await gateway.locate_anew(system, cluster)
    node, nominal = await gateway.nominal(ref, position or 0, step)
    health = [own for own in await gateway.central(system).clusters(system) if own["name"] == cluster]
    if not health:
        raise Refusal(404, f"the system {system!r} has been deleted")
    return reply(health[0] | {"node": node} | nominal._asdict())


@router.get("/riccati", response_model=replies.RiccatiSolution)
async def solve_riccati(request: Request, system: SystemName, method: RiccatiMethod = "auto") -> Response:
    """The steady covariances of the model as it was created. The distributed methods run on the local nodes."""
    gateway = front_of(request).gateway
    return reply(await gateway.central(system).riccati(system, method, gateway.living))


async def _events(front: Front, ref: SystemRef) -> AsyncIterator[bytes]:
    seen: Stamp | None = None
    front.event_streams += 1
    try:
        while not front.stopping.is_set():
            try:
                stamp = await front.gateway.central(ref.name).next_change(ref, seen, KEEP_ALIVE_SECONDS)
            except Refusal as refusal:
                yield _problem(refusal)
                return
            yield b": no news\n\n" if stamp == seen else await _event(front, ref)
            seen = stamp
            await asyncio.sleep(EVENT_GAP_SECONDS)
    finally:
        front.event_streams -= 1


async def _event(front: Front, ref: SystemRef) -> bytes:
    try:
        return b"data: " + encoded(await front.gateway.central(ref.name).estimate(ref.name, None, False)) + b"\n\n"
    except Refusal as refusal:
        return b": no readings yet\n\n" if refusal.status == 404 else _problem(refusal)


def _problem(refusal: Refusal) -> bytes:
    return b"event: problem\ndata: " + encoded({"status": refusal.status, "detail": refusal.detail}) + b"\n\n"
