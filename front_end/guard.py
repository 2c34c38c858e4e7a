"""Who may call: the holder of the token, or with no token only programs and pages of this machine."""

import functools
import secrets
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from front_end.replies import refusal_response
from shared.messages import Refusal
from shared.settings import is_loopback


class Guard:
    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token and token.encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = None if scope["type"] == "lifespan" else self._objection(scope)
        await (self._app if refusal is None else refusal_response(refusal))(scope, receive, send)

    def _objection(self, scope: Scope) -> Refusal | None:
        headers = Headers(scope=scope)
        if self._token:
            scheme, _, given = headers.get("authorization", "").encode("latin-1").partition(b" ")
            is_holder = secrets.compare_digest(given.strip(), self._token) and scheme.lower() == b"bearer"
            if is_holder or _shows_no_data(scope):
                return None
            return Refusal(401, "this service needs its token, as the header Authorization: Bearer TOKEN")
        # A page from elsewhere can make a browser call loopback, under a name of its own if it controls the DNS.
        host, origin = headers.get("host", "localhost"), headers.get("origin")
        if not _names_this_machine(host):
            return Refusal(403, "without a token, the service answers only to localhost. Set LAINIOTIS_TOKEN.")
        if origin is not None and origin.partition("://")[2] != host:
            return Refusal(403, "without a token, pages from other origins may not call the service")
        return None


def _shows_no_data(scope: Scope) -> bool:
    path: str = scope["path"]
    return path in ("/", "/healthz", "/readyz", "/docs", "/openapi.json") or path.startswith("/static/")


@functools.lru_cache(64)
def _names_this_machine(host: str) -> bool:
    try:
        return is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False
