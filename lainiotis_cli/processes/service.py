"""`lainiotis serve`: the store, Ray, the actors and the front end, started in that order."""

import contextlib
import errno
import logging
import os
import secrets
import signal
import socket
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import filelock

from central.store.database import Database, database_at
from central.store.sqlite import FILE_NAME
from lainiotis_cli.processes import ray_runtime
from shared import limits
from shared.settings import Settings, StartError, central_name, is_loopback, split_address


def serve(
    settings: Settings,
    on_ready: Callable[[str], None],
    should_stop: Callable[[], bool] = lambda: False,
    on_ray_lost: Callable[[], None] = lambda: os._exit(1),
) -> None:
    """Run until SIGINT or SIGTERM. `on_ready` gets the service's URL."""
    if settings.ray_address and settings.accept_nodes:
        raise StartError("--accept-nodes is for the embedded Ray cluster. With --ray-address, add machines to yours.")
    if not settings.nodes and not settings.accept_nodes:
        raise StartError("with --nodes 0, give --accept-nodes HOST:PORT so that other nodes can join")
    database = database_at(settings.database or settings.data_dir)
    if settings.database and (settings.data_dir / FILE_NAME).exists():
        logging.warning(
            "with --database the store in %s is not used. `lainiotis store copy` moves it.", settings.data_dir
        )
    joining_place = split_address(settings.accept_nodes, "--accept-nodes") if settings.accept_nodes else None
    with (
        listen(settings.host, settings.port, settings.access.token) as listener,
        _claimed(settings.data_dir),
        _prepared(database),
    ):
        if joining_place and settings.ray_token_file:
            os.environ["RAY_AUTH_TOKEN"] = kept_secret(settings.ray_token_file, os.environ.get("RAY_AUTH_TOKEN"))
        stop_on_sigterm()
        address = settings.ray_address
        with ray_runtime.attached(address) if address else ray_runtime.embedded(joining_place, on_ray_lost):
            stop_on_sigterm()  # Ray has replaced the handler
            from central.actor import CentralProcessor
            from front_end.gateway import Gateway
            from front_end.server import serve_http

            try:
                # A file can be reached from this machine only, and a database from any.
                options: dict[str, Any] = {
                    "here": not settings.database,
                    "max_concurrency": 2 * limits.ALL_QUERIES_WAITING,
                }
                centrals = [
                    ray_runtime.start_actor(CentralProcessor, settings, k, name=central_name(k), **options)
                    for k in range(settings.centrals)
                ]
            except ValueError:
                raise StartError("this Ray cluster runs a lainiotis service already") from None
            # Ray ends an actor once nothing holds its handle.
            nodes = [ray_runtime.start_local_node(f"node-{k + 1}", here=False) for k in range(settings.nodes)]
            starting = [*(central.welcome.remote() for central in centrals), *(node.ping.remote() for node in nodes)]

            gateway = Gateway(centrals, len(nodes))

            def is_over() -> bool:
                ray_runtime.check_started(starting)
                if any(link.is_lost for link in gateway.centrals):
                    raise StartError("the central processor could not be started again. The log above has the cause.")
                return should_stop()

            url = url_of(listener)
            serve_http(gateway, settings.access, listener, lambda: on_ready(url), is_over)


def listen(host: str, port: int, token: str | None) -> socket.socket:
    if not token and not is_loopback(host):
        raise StartError(
            f"without a token the service listens on loopback only. Set LAINIOTIS_TOKEN to listen on {host}."
        )
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2048
        )
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise StartError(f"port {port} is in use. Choose another with --port.") from None
        raise StartError(f"cannot listen on {host}:{port}: {error.strerror}") from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def kept_secret(path: Path, given: str | None) -> str:
    """The secret in the file, which only its owner can read. It is the given one, or else made on first use."""
    try:
        if given or not path.exists():
            draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
            draft.touch(0o600)
            draft.write_text((given or secrets.token_hex(32)) + "\n")
            draft.replace(path)  # a node that is waiting for it sees all of it or nothing
        secret = path.read_text().strip()
    except (OSError, UnicodeError) as error:
        raise StartError(f"cannot use the token file {path}: {getattr(error, 'strerror', error)}") from None
    if not secret:
        raise StartError(f"the token file {path} is empty")
    return secret


def stop_on_sigterm() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)


@contextlib.contextmanager
def _prepared(database: Database) -> Iterator[None]:
    database.prepare()
    try:
        yield
    finally:
        database.settle()


@contextlib.contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = filelock.FileLock(folder / "lock")
        lock.acquire(timeout=2)
    except filelock.Timeout:
        raise StartError(f"another service is using {folder}. Stop it, or choose another --data-dir.") from None
    except OSError as error:
        raise StartError(f"cannot use {folder} as the data folder: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()
