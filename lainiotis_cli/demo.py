"""`demo`: the seismic case, end to end."""

import contextlib
import socket
import sys
import tempfile
import time
from concurrent.futures import Future
from pathlib import Path
from threading import Thread
from typing import Annotated, Any

from typer import Option

import lainiotis
from lainiotis_cli.options import Json, Token
from lainiotis_cli.simulate import stream
from lainiotis_cli.terminal import print_json, progress, say

SYSTEM = "seismic"


def demo(
    port: Annotated[int | None, Option(min=0, max=65535, help="[default: 8000, or any free one]")] = None,
    steps: Annotated[int, Option(min=10, max=100_000)] = 10_000,
    token: Token = None,
    as_json: Json = False,
) -> None:
    """Start the service and fuse 1,000 geophones through it. On a terminal it serves on until Ctrl-C.

    \b
    lainiotis demo
    """
    from lainiotis_cli.processes import service
    from shared.settings import Access, Settings

    stays, outcome = sys.stdout.isatty() and not as_json, Future[None]()

    def run(url: str) -> None:
        try:
            _show(url, token, steps, as_json, stays)
            outcome.set_result(None)
        except Exception as error:
            outcome.set_exception(error)

    say("Starting the service with 2 local nodes. The first start compiles its kernels, which takes a while.")
    with tempfile.TemporaryDirectory(prefix="lainiotis-demo-") as folder, contextlib.suppress(KeyboardInterrupt):
        settings = Settings(Path(folder), port=_usual_port() if port is None else port, access=Access(token))
        service.serve(settings, lambda url: Thread(target=run, args=(url,), daemon=True).start(), outcome.done)
    if outcome.done():
        outcome.result()


def _usual_port() -> int:
    with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", 8000)):
        return 8000
    return 0


def _show(url: str, token: str | None, steps: int, as_json: bool, stays: bool) -> None:
    import numpy as np

    simulator, client = lainiotis.seismic.Simulator(), lainiotis.Client(url, token)
    model, record, sent = simulator.model, simulator.take(steps), 0
    client.create(SYSTEM, model)
    centralized = lainiotis.filter(model, record.z, "kalman").x
    client.estimate(SYSTEM, step=0)

    def take(count: int) -> Any:
        nonlocal sent
        return record.z[sent : (sent := sent + count)]

    with progress("streaming 1,000 geophones", steps) as advance:
        started = time.perf_counter()
        stream(client, SYSTEM, model, take, steps, advance, late=2)
        seconds = time.perf_counter() - started
    fused, trace = client.history(SYSTEM).x, record.x[:, 0]

    def error(estimate: Any) -> Any:
        return np.sqrt(np.mean((estimate.T - trace) ** 2, axis=-1))

    figures = {
        "geophone_error": float(np.median(error(record.z))),
        "average_error": float(error(record.z.mean(axis=1))),
        "fused_error": float(error(fused[:, 0])),
        "difference_from_centralized": float(np.abs(fused - centralized).max()),
        "readings_per_second": record.z.size / seconds,
    }
    if as_json:
        print_json(figures)
        return
    header = ' -H "Authorization: Bearer $LAINIOTIS_TOKEN"' * bool(token)
    print(
        f"\n{steps:,} steps from 1,000 geophones in 10 clusters, two of them late, went through HTTP and Ray.\n\n"
        f"  RMS error of a typical geophone        {figures['geophone_error']:.4f}\n"
        f"  RMS error of the plain average         {figures['average_error']:.4f}\n"
        f"  RMS error of the fused trace           {figures['fused_error']:.4f}\n"
        f"  largest difference from a centralized\n"
        f"  Kalman filter, computed separately     {figures['difference_from_centralized']:.1e}\n"
        f"  million readings a second, stored      {figures['readings_per_second'] / 1e6:.1f}\n\n"
        f"{'Try' if stays else 'On a terminal it keeps serving, and you can try'}:\n"
        f"  curl{header} {url}/v1/systems/{SYSTEM}/estimate\n"
        f"  the dashboard at {url}/ and the API at {url}/docs",
        flush=True,
    )
    if stays:
        say("\nThe geophones now stream at their real rate. Press Ctrl-C to stop.")
        with contextlib.suppress(RuntimeError):  # raised by the thread pool while the interpreter exits
            stream(client, SYSTEM, model, lambda count: simulator.take(count).z, None, lambda _: None, True, 2, steps)
