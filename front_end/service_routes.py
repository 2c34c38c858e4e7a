"""The state of the service itself."""

import asyncio
import contextlib
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from front_end import replies
from front_end.front import front_of
from front_end.gateway import Gateway
from front_end.metrics import CENTRAL_COUNTS
from front_end.replies import reply
from shared import limits
from shared.central_calls import Reply
from shared.messages import NodeEntry, Refusal, home_node

router = APIRouter(tags=["service"])
DASHBOARD = Path(__file__).parent / "dashboard"
ONLY_OUR_OWN = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; form-action 'none'"


@router.get("/v1/nodes", response_model=replies.NodeList)
async def list_nodes(request: Request) -> Response:
    """The local nodes and who hosts what. A dead node stays listed for ten minutes."""
    gateway = front_of(request).gateway
    reports, centrals = await gateway.central().reports(), await _statuses(gateway)
    nodes: dict[str, Any] = {own.name: own._asdict() | {"alive": is_alive, "clusters": {}} for own, is_alive in reports}
    living = [NodeEntry(own, True, None) for own, is_alive in reports if is_alive]
    with contextlib.suppress(Refusal):  # the processes are worth seeing while the store is away
        for ref, summary in await gateway.central().summaries("", "", limits.HOSTED_SYSTEMS) if living else ():
            for name, place in zip(summary["clusters"], summary["places"], strict=True):
                nodes[home_node(ref, place, living).report.name]["clusters"].setdefault(ref.name, []).append(name)
    return reply({"nodes": list(nodes.values()), "central": _in_all(centrals), "centrals": centrals})


async def _statuses(gateway: Gateway) -> list[Reply]:
    return await asyncio.gather(*(link.calls.status() for link in gateway.centrals))


def _in_all(statuses: list[Reply]) -> Reply:
    return statuses[0] | {name: sum(own[name] for own in statuses) for name in CENTRAL_COUNTS}


@router.get("/healthz", response_model=replies.Status)
async def check_health() -> Response:
    """200 while the service runs. One whose central processor cannot be restarted ends."""
    return reply({"status": "ok"})


@router.get("/readyz", response_model=replies.Status)
async def check_readiness(request: Request) -> Response:
    """200 once batches can be taken."""
    if objection := front_of(request).gateway.objection:
        raise Refusal(503, objection)
    return reply({"status": "ready"})


@router.get("/metrics", response_class=PlainTextResponse)
async def read_metrics(request: Request) -> Response:
    """For Prometheus."""
    gateway, central, nodes, systems = front_of(request).gateway, None, [], []
    with contextlib.suppress(Refusal, TimeoutError):
        central, nodes = _in_all(await asyncio.wait_for(_statuses(gateway), 2)), await gateway.central().reports()
        gauges = await asyncio.wait_for(asyncio.gather(*(link.calls.gauges() for link in gateway.centrals)), 5)
        systems = [own for listed in gauges for own in listed]
    return Response(request.app.state.metrics.page(central, nodes, systems), media_type=CONTENT_TYPE_LATEST)


@router.get("/", include_in_schema=False)
async def show_dashboard() -> Response:
    return FileResponse(DASHBOARD / "index.html", headers={"Content-Security-Policy": ONLY_OUR_OWN})
