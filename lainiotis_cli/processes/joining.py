"""`lainiotis node`: one more local node, on any machine.

A Ray process cannot outlive its cluster, so a supervisor starts a fresh one each time the central comes back.
"""

import contextlib
import logging
import multiprocessing
import os
import shutil
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import psutil

import lainiotis
from lainiotis_cli.processes import ray_runtime
from lainiotis_cli.processes.service import listen, stop_on_sigterm, url_of
from shared import logs
from shared.settings import CENTRAL, StartError, central_name, split_address

RETRY_SECONDS = 1.0
# The central's actor is back within seconds. Silence for longer means that the cluster or the network is gone.
LOST_SECONDS = 8.0
JOINING_SECONDS = 60.0


@dataclass(frozen=True)
class NodeSettings:
    join: str
    name: str
    host: str
    port: int | None
    ray_token_file: Path | None


def run_node(settings: NodeSettings, say: Callable[[str], None]) -> None:
    """Until SIGINT or SIGTERM. Raises StartError for what waiting cannot mend."""
    host, port = split_address(settings.join, "--join")
    token = os.environ.get("RAY_AUTH_TOKEN")
    if not token and not settings.ray_token_file:
        raise StartError("set RAY_AUTH_TOKEN to the central's Ray token, which is in ray-token in its data folder")
    stop_on_sigterm()
    last_news = None
    while True:
        try:
            head, own_address = _reach(host, port)
            os.environ["RAY_AUTH_TOKEN"] = token or _token_in(settings.ray_token_file)
            last_news = None
            _supervise(settings, head, own_address, say)
            news = "lost the central. Joining again when it is back."
        except OSError as error:
            news = (
                f"nothing answers at the address {settings.join} ({error.strerror or error}). Waiting for it. "
                "It must be the --accept-nodes address of `lainiotis serve`."
            )
        if news != last_news:
            say(last_news := news)
        time.sleep(RETRY_SECONDS)


def _token_in(path: Path | None) -> str:
    """Read only once the central answers, since it writes the file on its first start."""
    try:
        return Path(path or "").read_text().strip()
    except (OSError, UnicodeError) as error:
        raise StartError(f"cannot read the Ray token from {path}: {getattr(error, 'strerror', error)}") from None


def _reach(host: str, port: int) -> tuple[str, str]:
    """The head as IP:PORT, and the address of this machine on the way there."""
    with socket.create_connection((socket.gethostbyname(host), port), timeout=3) as probe:
        probe.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")  # Ray speaks gRPC, which answers with a SETTINGS frame
        if (answer := probe.recv(9)) and answer[3:4] != b"\x04":
            raise StartError(
                f"the address {host}:{port} is not a central's --accept-nodes address. Is that its HTTP port?"
            )
        return f"{probe.getpeername()[0]}:{port}", probe.getsockname()[0]


def _supervise(settings: NodeSettings, head: str, own_address: str, say: Callable[[str], None]) -> None:
    """Run one member until it ends or falls silent, and clear away all that it started."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    member = context.Process(target=_be_member, args=(settings, head, own_address, theirs))
    member.start()
    theirs.close()
    assert member.pid is not None
    process, patience, folder = psutil.Process(member.pid), JOINING_SECONDS, None
    started = {process}
    try:
        with contextlib.suppress(EOFError, ConnectionError, psutil.NoSuchProcess):
            while ours.poll(patience):
                kind, text = ours.recv()
                if kind == "refused":
                    raise StartError(text)
                if kind == "news":
                    say(text)
                if kind == "log":
                    logs.relay(text)
                if kind == "alive":
                    patience, folder = LOST_SECONDS, text
                    started = {each for each in started if each.is_running()} | set(process.children(recursive=True))
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            started |= set(process.children(recursive=True))
        for each in started:
            with contextlib.suppress(psutil.NoSuchProcess):
                each.kill()
        member.join()
        if folder:
            shutil.rmtree(folder, ignore_errors=True)


def _be_member(settings: NodeSettings, head: str, own_address: str, supervisor: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())  # Ray's own account of a lost cluster is long
    lock = threading.Lock()

    def tell(kind: str, text: str) -> None:
        with lock:
            supervisor.send((kind, text))

    class ToSupervisor(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            tell("log", self.format(record))

    logs.write_as("front end", handler=ToSupervisor())
    try:
        with ray_runtime.joined(head, own_address):
            _take_part(settings, tell)
    except StartError as error:
        tell("refused", str(error))
    except Exception as error:
        tell(*_explained(error))
    os._exit(1)


def _take_part(settings: NodeSettings, tell: Callable[[str, str], None]) -> None:
    import ray

    from front_end.gateway import Gateway
    from front_end.server import serve_http

    central = ray.get_actor(CENTRAL)
    welcome: Any = ray.get(central.welcome.remote())
    version, access, *counts = welcome
    if version != lainiotis.__version__:
        raise StartError(
            f"different version: the central runs lainiotis {version}, and this is {lainiotis.__version__}"
        )
    listener = None if settings.port is None else listen(settings.host, settings.port, access.token)
    node = ray_runtime.start_local_node(settings.name, here=True)
    watcher = threading.Thread(target=_watch, args=(central, node, settings.name, tell), daemon=True)
    watcher.start()
    if listener is None:
        watcher.join()
    else:
        news = f"taking measurements at {url_of(listener)}"
        gateway = Gateway([ray.get_actor(central_name(k)) for k in range(counts[0])], 1, own_node=settings.name)
        serve_http(gateway, access, listener, lambda: tell("news", news), lambda: not watcher.is_alive())


def _watch(central: Any, node: Any, name: str, tell: Callable[[str, str], None]) -> None:
    """Tell the supervisor each second that all is well. Ends if the supervisor is gone."""
    import ray

    has_joined, seen = False, None
    with contextlib.suppress(OSError):
        while True:
            rests = 0
            with contextlib.suppress(ray.exceptions.RayError):
                pulse = ray.get(central.pulse.remote(seen), timeout=3)
                seen, rests = pulse.stamp, round(pulse.pace)
                if not has_joined and any(each.alive and each.actor == node for each in pulse.nodes or ()):
                    tell("news", f"joined as {name}")
                    has_joined = True
            for _ in range(rests):
                tell("alive", os.getcwd())
                time.sleep(1)
            time.sleep(0 if rests else 1)


def _explained(error: Exception) -> tuple[str, str]:
    text = ray_runtime.first_line(error)
    if type(error).__name__ == "AuthenticationError" or "InvalidAuthToken" in text or "UNAUTHENTICATED" in text.upper():
        return (
            "refused",
            "wrong token: the central refused this RAY_AUTH_TOKEN. Use the one in ray-token in its data folder.",
        )
    if "Version mismatch" in text:
        return "refused", f"different version of Ray or Python. {text}"
    return "news", f"could not join: {text}"
