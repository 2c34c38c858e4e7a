"""The client's connections: retries, and going on to another server."""

import random
import time
from typing import Any

import httpx
import orjson

from lainiotis.errors import ServiceError

# A service that has never answered is more likely a wrong address than one that is restarting.
FIRST_CONTACT_SECONDS = 3.0
PASSING = (None, 408, 429, 502, 503, 504)
Content = tuple[str, bytes]  # its type, and itself


class Link:
    def __init__(self, urls: list[str], token: str | None, patience: float) -> None:
        if not urls:
            raise ServiceError("the client needs an address")
        self._servers = [_server(url if "://" in url else f"http://{url}", token, len(urls) > 1) for url in urls]
        self._current, self._patience, self._has_answered = 0, patience, False

    def close(self) -> None:
        for server in self._servers:
            server.close()

    def call(self, verb: str, path: str, query: dict[str, Any] | None = None, body: Content | None = None) -> Any:
        return json_of(self.request(verb, path, query, body))

    def request(
        self,
        verb: str,
        path: str,
        query: dict[str, Any] | None = None,
        body: Content | None = None,
        stream: bool = False,
        if_match: str | None = None,
    ) -> httpx.Response:
        params = {name: value for name, value in (query or {}).items() if value is not None}
        headers, content = ({"Content-Type": body[0]}, body[1]) if body else ({}, None)
        headers |= {"If-Match": if_match} if if_match else {}
        started, pause, failures, may_be_done = time.monotonic(), 0.05, 0, False
        while True:
            server = self._servers[current := self._current]
            try:
                reply = server.send(
                    server.build_request(verb, path, params=params, headers=headers, content=content), stream=stream
                )
                self._has_answered = True
                if reply.is_success or (may_be_done and verb == "DELETE" and reply.status_code == 404):
                    return reply
                failure, may_be_done = (
                    ServiceError(_detail(reply), reply.status_code),
                    may_be_done or reply.status_code > 500,
                )
            except httpx.TransportError as error:
                failure = ServiceError(
                    f"cannot reach {_place(server.base_url)}: {error}. Is `lainiotis serve` running there?"
                )
                may_be_done |= not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
            if failure.status not in PASSING:
                raise failure
            self._current, failures = (current + 1) % len(self._servers), failures + 1
            if failures % len(self._servers) == 0:  # each has had its turn
                if time.monotonic() - started > min(
                    self._patience, float("inf") if self._has_answered else FIRST_CONTACT_SECONDS
                ):
                    raise failure
                time.sleep((pause := min(2 * pause, 1.0)) * random.uniform(1, 1.5))


def json_of(reply: httpx.Response) -> Any:
    try:
        return orjson.loads(reply.content) if reply.content else None
    except orjson.JSONDecodeError:
        raise ServiceError(
            f"{_place(reply.url)} does not answer as a lainiotis service does", reply.status_code
        ) from None


def _server(url: str, token: str | None, has_others: bool) -> httpx.Client:
    try:
        is_local = httpx.URL(url).host in ("127.0.0.1", "localhost", "::1")  # never through a proxy
        headers = {b"Authorization": f"Bearer {token.strip()}".encode()} if token else {}
        timeout = httpx.Timeout(320, connect=1 if has_others else 5)
        return httpx.Client(base_url=url, headers=headers, timeout=timeout, trust_env=not is_local)
    except httpx.InvalidURL as error:
        raise ServiceError(f"{url!r} is not a URL: {error}") from None


def _place(url: httpx.URL) -> str:
    return f"{url.scheme}://{url.netloc.decode()}"


def _detail(reply: httpx.Response) -> str:
    try:
        return str(orjson.loads(reply.read())["detail"])
    except (ValueError, KeyError, TypeError):
        return f"{reply.url} answered {reply.status_code} {reply.reason_phrase}"
