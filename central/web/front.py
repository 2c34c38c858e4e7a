"""What every route shares."""

import asyncio
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import Path
from starlette.requests import HTTPConnection

from central.web.gateway import Gateway
from central.web.intake import Intake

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
