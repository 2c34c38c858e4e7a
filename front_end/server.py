"""Running the front end under uvicorn."""

import asyncio
import contextlib
import ctypes
import gc
import socket
from collections.abc import Callable
from types import FrameType

import uvicorn

from front_end.app import make_app
from front_end.connections import Impatient
from front_end.gateway import Gateway
from shared.settings import LARGEST_REUSED_BYTES, Access


def serve_http(
    gateway: Gateway,
    access: Access,
    listener: socket.socket,
    on_ready: Callable[[], None],
    should_stop: Callable[[], bool] = lambda: False,
) -> None:
    """Serve until SIGINT or SIGTERM."""
    app = make_app(gateway, access)

    class Server(uvicorn.Server):
        announced = False

        async def on_tick(self, counter: int) -> bool:
            if gateway.objection is None and not self.announced:
                self.announced = True
                on_ready()
            if is_over := await super().on_tick(counter) or should_stop():
                app.state.front.stopping.set()
            return is_over

        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            """Unlike uvicorn's own, this does not raise the signal again, so Ray's processes are cleared away."""
            self.force_exit, self.should_exit = self.should_exit, True

    config = uvicorn.Config(
        app,
        http=Impatient,
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=5,
        ws_max_size=access.max_body,
        ws_per_message_deflate=False,  # a small message must not unpack into a large one
    )
    gc.freeze()
    _reuse_large_buffers()
    with asyncio.Runner(loop_factory=config.get_loop_factory()) as runner:
        runner.run(Server(config).serve([listener]))


def _reuse_large_buffers() -> None:
    """What the actors get from their environment. This process has started already, so it asks glibc itself."""
    trim_threshold, mmap_threshold = -1, -3
    with contextlib.suppress(AttributeError, OSError):
        ctypes.CDLL(None).mallopt(mmap_threshold, LARGEST_REUSED_BYTES)
        ctypes.CDLL(None).mallopt(trim_threshold, 2 * LARGEST_REUSED_BYTES)
