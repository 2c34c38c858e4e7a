"""The state of the service itself."""

import asyncio
import contextlib
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from front_end import replies
from front_end.front import front_of
from front_end.replies import reply
from shared.messages import Refusal

router = APIRouter(tags=["service"])
DASHBOARD = Path(__file__).parent / "dashboard"
ONLY_OUR_OWN = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; form-action 'none'"


@router.get("/v1/nodes", response_model=replies.NodeList)
async def list_nodes(request: Request) -> Response:
    """The local nodes and who hosts what. A dead node stays listed for ten minutes."""
    gateway = front_of(request).gateway
    return reply({"nodes": await gateway.central.hosting(), "central": await gateway.central.status()})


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
    calls, central, systems = front_of(request).gateway.central, None, []
    with contextlib.suppress(Refusal, TimeoutError):
        central = await asyncio.wait_for(calls.status(), 2)
        systems = await asyncio.wait_for(calls.gauges(), 5)
    return Response(request.app.state.metrics.page(central, systems), media_type=CONTENT_TYPE_LATEST)


@router.get("/", include_in_schema=False)
async def show_dashboard() -> Response:
    return FileResponse(DASHBOARD / "index.html", headers={"Content-Security-Policy": ONLY_OUR_OWN})
