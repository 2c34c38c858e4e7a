"""The FastAPI application."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline

import lainiotis
from front_end import batch_routes, estimate_routes, service_routes, system_routes
from front_end.connections import Farewell
from front_end.front import Front
from front_end.gateway import Gateway
from front_end.guard import Guard
from front_end.intake import Intake
from front_end.metrics import Metrics, Timing
from front_end.replies import problems, refusal_response
from shared.messages import Refusal
from shared.settings import Access

DESCRIPTION = """Clusters of sensors watch one system. Send their readings in any order, and read the
centralized filter's exact estimate. The examples work in the order shown: create `tracker` first."""


def make_app(gateway: Gateway, access: Access) -> FastAPI:
    @contextlib.asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        following = asyncio.create_task(gateway.follow_roster())
        yield
        following.cancel()

    app: FastAPI = FastAPIOffline(
        title="lainiotis",
        version=lainiotis.__version__,
        description=DESCRIPTION,
        lifespan=lifespan,
        static_url="/static/docs",
        redoc_url=None,
        openapi_tags=[{"name": name} for name in ("systems", "batches", "estimates", "service")],
        # FastAPI would otherwise export to any OpenTelemetry collector that the environment names.
        telemetry=dict.fromkeys(("auto_configure", "tracing", "metrics", "logs"), False),
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
        responses=problems(401, 403, 422, 429, 503),
        exception_handlers={Refusal: _refused, RequestValidationError: _invalid, 405: _wrong_verb},
    )
    app.state.front = Front(gateway, Intake(access.max_body))
    app.state.metrics = Metrics(app.state.front)
    for routes in (batch_routes, estimate_routes, system_routes, service_routes):  # routes are tried in this order
        app.include_router(routes.router)
    app.mount("/static/dashboard", StaticFiles(directory=service_routes.DASHBOARD))
    app.add_middleware(batch_routes.ShortCut)
    app.add_middleware(Guard, token=access.token)
    app.add_middleware(Timing, metrics=app.state.metrics)
    app.add_middleware(Farewell)
    _complete_schema(app, needs_token=access.token is not None)
    return app


async def _refused(_: Request, refusal: Refusal) -> Response:
    return refusal_response(refusal)


async def _wrong_verb(request: Request, _: Exception) -> Response:
    hint = "A system is created with PUT, and batches are sent with POST. /docs lists the routes."
    return refusal_response(Refusal(405, f"this route does not take {request.method}. {hint}"))


async def _invalid(_: Request, failure: RequestValidationError) -> Response:
    error = failure.errors()[0]
    return refusal_response(Refusal(422, f"{error['loc'][-1]}: {error['msg']}"))


def _complete_schema(app: FastAPI, needs_token: bool) -> None:
    """Add what FastAPI cannot see, because the guard and the actors deal with it."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        schema = generate()
        fields = system_routes.SystemFields.model_json_schema(ref_template="#/components/schemas/{model}")
        schema["components"]["schemas"] |= fields["$defs"]
        if needs_token:
            schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
            schema["security"] = [{"token": []}]
        return schema

    app.openapi = openapi  # type: ignore[method-assign]
