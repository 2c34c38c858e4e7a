"""Request bodies, counted while they stream."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from starlette.requests import Request

from front_end.connections import BODY_SINK
from shared import limits
from shared.arena import Arena
from shared.messages import Body, Refusal

UPLOAD_SECONDS = 300.0
STALLED_SECONDS = 30.0
# When room is short, an upload that has taken this long makes way.
SLOW_SECONDS = 10.0
LARGE_BYTES = 2**16
ROOM_FOR_SMALL = 2**24  # which large bodies cannot take


class Intake:
    def __init__(self, max_body: int) -> None:
        self.max_body, self._room, self.in_flight = max_body, limits.BODIES_IN_FLIGHT * max_body, 0
        self._uploads: dict[asyncio.Timeout, float] = {}  # when each began, of those that come in several pieces
        self._arena = Arena()

    @contextlib.asynccontextmanager
    async def body(self, request: Request) -> AsyncIterator[Body]:
        """Its bytes count as in flight until the block ends."""
        headers = dict(request.scope["headers"])
        if headers.get(b"content-encoding", b"identity") != b"identity":
            raise Refusal(415, "compressed bodies are not taken. Send it without Content-Encoding.")
        self._check_size(declared := int(headers.get(b"content-length", 0)))
        size, small, now = 0, bytearray(), asyncio.get_running_loop().time
        began, deadline = now(), asyncio.timeout(STALLED_SECONDS)

        def take(piece: bytes, is_last: bool = False) -> None:
            nonlocal size
            size, self.in_flight = size + len(piece), self.in_flight + len(piece)
            self._check_size(max(size, declared))
            if large is None:
                small.extend(piece)
            else:
                large[0].data[size - len(piece) : size] = piece
            if not is_last:
                self._uploads[deadline] = began
            if not is_last and (deadline.when() or 0) < now() + 0.95 * STALLED_SECONDS:  # a timer is dear
                deadline.reschedule(min(now() + STALLED_SECONDS, began + UPLOAD_SECONDS))

        def take_unless_troubled(piece: bytes) -> bool:
            if is_taken := self.in_flight + len(piece) <= self._room and not deadline.expired():
                take(piece)
            return is_taken

        with self._arena.room(declared) if declared > LARGE_BYTES else contextlib.nullcontext() as large:
            try:
                try:
                    async with deadline:
                        request.scope[BODY_SINK] = large and take_unless_troubled
                        while (message := await request.receive())["type"] == "http.request":
                            take(message.get("body", b""), is_last := not message.get("more_body"))
                            if is_last:
                                break
                        else:
                            raise Refusal(400, "the connection closed before the end of the body")
                except TimeoutError:
                    raise Refusal(408, f"the body came too slowly: {size} bytes in {now() - began:.0f} s") from None
                finally:
                    request.scope[BODY_SINK] = None
                    self._uploads.pop(deadline, None)
                yield bytes(small) if large is None else large[1]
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
        if self.in_flight > self._room + (size <= LARGE_BYTES) * min(ROOM_FOR_SMALL, self._room):
            now = asyncio.get_running_loop().time()
            for deadline, began in list(self._uploads.items())[:1]:
                if now - began > SLOW_SECONDS and not deadline.expired():
                    deadline.reschedule(now)
                    del self._uploads[deadline]
            raise Refusal(429, "too many bytes are in flight")
