"""Request bodies, counted while they stream."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

import numpy as np
from starlette.requests import Request

from shared import limits
from shared.messages import Body, Refusal

UPLOAD_SECONDS = 300.0
LARGE_BYTES = 2**16


class Intake:
    def __init__(self, max_body: int) -> None:
        self.max_body, self._room, self.in_flight = max_body, limits.BODIES_IN_FLIGHT * max_body, 0

    @contextlib.asynccontextmanager
    async def body(self, request: Request) -> AsyncIterator[Body]:
        """Its bytes count as in flight until the block ends."""
        if request.headers.get("content-encoding", "identity") != "identity":
            raise Refusal(415, "compressed bodies are not taken. Send it without Content-Encoding.")
        self._check_size(declared := int(request.headers.get("content-length", 0)))
        size, content = 0, bytearray()
        # Each piece is copied while it is still in the processor's cache. Untouched pages cost no memory.
        large = np.empty(declared, np.uint8) if declared > LARGE_BYTES else None
        try:
            async with asyncio.timeout(UPLOAD_SECONDS):
                while (message := await request.receive())["type"] == "http.request":
                    piece = message.get("body", b"")
                    size, self.in_flight = size + len(piece), self.in_flight + len(piece)
                    self._check_size(size)
                    if large is None:
                        content += piece
                    else:
                        large.data[size - len(piece) : size] = piece
                    if not message.get("more_body"):
                        break
                else:
                    raise Refusal(400, "the connection closed before the end of the body")
            yield bytes(content) if large is None else large
        except TimeoutError:
            raise Refusal(408, f"the body did not arrive within {UPLOAD_SECONDS:g} s") from None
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
