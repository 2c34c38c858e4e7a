"""What every route shares."""

import asyncio
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from typing import Annotated, Any, cast

from fastapi import Path, Request, Response
from fastapi.routing import APIRoute
from starlette.requests import HTTPConnection

from front_end.connections import while_wanted
from front_end.gateway import Gateway
from front_end.intake import Intake
from shared.messages import Refusal

SystemName = Annotated[str, Path(openapi_examples={"tracker": {"value": "tracker"}})]
ClusterName = Annotated[str, Path(openapi_examples={"radar": {"value": "radar"}})]


@dataclass
class Front:
    gateway: Gateway
    intake: Intake
    event_streams: int = 0
    stopping: asyncio.Event = field(default_factory=asyncio.Event)


def front_of(connection: HTTPConnection) -> Front:
    front: Front = connection.app.state.front
    return front


class Route(APIRoute):
    """Refuses a misspelt parameter. With no query it skips FastAPI's validation, which costs more than a row does."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        validating, known = super().get_route_handler(), [each.alias for each in self.dependant.query_params]

        async def handle(request: Request) -> Response:
            return await (while_wanted(request, answer(request)) if request.method == "GET" else answer(request))

        async def answer(request: Request) -> Response:
            if not request.scope["query_string"]:
                return cast(Response, await self.endpoint(request, **request.path_params))
            if unknown := [name for name in request.query_params if name not in known]:
                raise Refusal(422, f"there is no parameter {unknown[0]!r:.60}. It takes {', '.join(known) or 'none'}.")
            return await validating(request)

        return handle
