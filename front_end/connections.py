"""Connections that stall, and requests that are cut off."""

import asyncio
import logging
from collections.abc import Coroutine
from typing import Any, cast

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from front_end.replies import refusal_response
from shared.messages import Refusal

HEADER_SECONDS = 15.0
# In a request's scope, what takes each piece of its body as it comes, or says that it will not.
BODY_SINK = "lainiotis.body_sink"


class _HeaderWithBody:
    """A reply's transport. uvicorn writes the header by itself, which costs a packet and wakes the client."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._header, self.is_closing = transport, b"", transport.is_closing

    def write(self, data: bytes) -> None:
        if not self._header and data.startswith(b"HTTP/1.1 200 "):
            self._header = data
            asyncio.get_running_loop().call_soon(self._flush)
        else:
            self._transport.writelines([self._header, data] if self._header else [data])
            self._header = b""

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self) -> None:
        if self._header and not self.is_closing():
            self._transport.write(self._header)
        self._header = b""


class Impatient(HttpToolsProtocol):
    """uvicorn would wait for the rest of a header for ever, and copy each piece of a body twice."""

    _deadline: asyncio.TimerHandle | None = None
    _awaits_header = True

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._deadline = self.loop.call_later(HEADER_SECONDS, transport.close)

    def data_received(self, data: bytes) -> None:
        self._awaits_header |= self.cycle is None or self.cycle.response_complete
        super().data_received(data)
        if self._awaits_header and self._deadline is None:
            self._deadline = self.loop.call_later(HEADER_SECONDS, self.transport.close)

    def on_headers_complete(self) -> None:
        self._stop_waiting()
        super().on_headers_complete()
        if self.cycle and self.cycle.transport is self.transport:
            self.cycle.transport = cast(Any, _HeaderWithBody(self.transport))

    def on_body(self, body: bytes) -> None:
        sink: Any = self.cycle and not self.cycle.body and self.cycle.scope.get(BODY_SINK)
        if not (sink and sink(body)):
            super().on_body(body)

    def on_message_complete(self) -> None:
        self._stop_waiting()
        super().on_message_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_waiting()
        super().connection_lost(exc)

    def _stop_waiting(self) -> None:
        if self._deadline:
            self._deadline.cancel()
        self._deadline, self._awaits_header = None, False


class Farewell:
    """A request that outlasts the service's stop is told so, and may be sent again."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        has_begun = False

        async def noting(message: Message) -> None:
            nonlocal has_begun
            has_begun = True
            await send(message)

        try:
            await self._app(scope, receive, noting)
        except asyncio.CancelledError:
            if scope["type"] == "lifespan":
                raise
            if scope["type"] == "http" and not has_begun:
                await refusal_response(Refusal(503, "the service is stopping"))(scope, receive, send)
            logging.getLogger("lainiotis").info("the stop cut a request short")


async def while_wanted(request: Request, work: Coroutine[Any, Any, Response]) -> Response:
    """The work is cancelled if its caller hangs up."""

    async def hang_up() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass

    working, listening = asyncio.ensure_future(work), asyncio.ensure_future(hang_up())
    try:
        await asyncio.wait([working, listening], return_when=asyncio.FIRST_COMPLETED)
        return working.result() if working.done() else refusal_response(Refusal(400, "the connection was closed"))
    finally:
        working.cancel()
        listening.cancel()
