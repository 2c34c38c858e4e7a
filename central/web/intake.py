"""Request bodies, counted while they stream."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from starlette.requests import Request

from shared import limits
from shared.messages import Refusal

SILENT_SECONDS = 60.0


class Intake:
    def __init__(self, max_body: int) -> None:
        self.max_body, self._room, self.in_flight = max_body, limits.BODIES_IN_FLIGHT * max_body, 0

    @contextlib.asynccontextmanager
    async def body(self, request: Request) -> AsyncIterator[bytes]:
        """Its bytes count as in flight until the block ends."""
        if request.headers.get("content-encoding", "identity") != "identity":
            raise Refusal(415, "compressed bodies are not taken. Send it without Content-Encoding.")
        self._check_size(int(request.headers.get("content-length", 0)))
        chunks, size, has_more = [], 0, True
        try:
            while has_more:
                try:
                    async with asyncio.timeout(SILENT_SECONDS):
                        message = await request.receive()
                except TimeoutError:
                    raise Refusal(408, f"no part of the body came for {SILENT_SECONDS:g} s") from None
                if message["type"] != "http.request":
                    raise Refusal(400, "the connection closed before the end of the body")
                chunks.append(message.get("body", b""))
                size, self.in_flight = size + len(chunks[-1]), self.in_flight + len(chunks[-1])
                has_more = message.get("more_body", False)
                self._check_size(size)
            chunks = [b"".join(chunks)]
            yield chunks[0]
        finally:
            self.in_flight -= size

    @contextlib.asynccontextmanager
    async def message(self, content: bytes) -> AsyncIterator[bytes]:
        self.in_flight += len(content)
        try:
            self._check_size(len(content))
            yield content
        finally:
            self.in_flight -= len(content)

    def _check_size(self, size: int) -> None:
        if size > self.max_body:
            raise Refusal(413, f"the body is over the limit of {self.max_body} bytes. Send it in parts.")
        if self.in_flight > self._room:
            raise Refusal(429, "too many bytes are in flight")
