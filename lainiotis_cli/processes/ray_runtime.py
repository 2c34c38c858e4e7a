"""Start Ray so that it contacts nothing that the user did not name. No module may import Ray before this one runs.

By default Ray sends usage statistics, probes cloud metadata services, listens on the LAN and attaches to
any cluster that it finds. Some of the switches here are private to Ray, which is why its version is pinned.
"""

import contextlib
import logging
import os
import secrets
import shutil
import socket
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import psutil

from lainiotis.native import cache_folder
from lainiotis_cli.processes import ray_logs
from shared.settings import LARGEST_REUSED_BYTES, StartError, is_loopback, split_address

NAMESPACE = "lainiotis"
OBJECT_STORE_BYTES = 400 * 2**20
QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_DISABLE_IMPORT_WARNING": "1",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}
TUNING = {
    "RAY_worker_niceness": "0",
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
    "RAY_enable_timeline": "0",
    "RAY_event_stats": "0",
    # A reduced batch is cheaper to copy into a call than to pass through shared memory.
    "RAY_max_direct_call_object_size": str(3 * 2**20),
    # Have glibc reuse a large buffer, and not map fresh pages for each one.
    "MALLOC_MMAP_THRESHOLD_": str(LARGEST_REUSED_BYTES),
    "MALLOC_TRIM_THRESHOLD_": str(2 * LARGEST_REUSED_BYTES),
    "RAY_debug_dump_period_milliseconds": "0",
    # Each process is one of several on the machine.
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
}
RESOURCES: dict[str, Any] = {"num_cpus": 0, "num_gpus": 0, "resources": {"TPU": 0}}  # none is looked up or reserved


@contextlib.contextmanager
def embedded(listen: tuple[str, int] | None, on_lost: Callable[[], None]) -> Iterator[None]:
    """A cluster of this machine. With an address to listen on, others that have RAY_AUTH_TOKEN may join it.

    If one of Ray's own processes dies, the rest are ended and `on_lost` is called from another thread.
    """
    os.environ["RAY_AUTH_TOKEN"] = os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32)
    address = "127.0.0.1" if listen is None else own_address(*listen)
    os.environ["RAY_GCS_SERVER_PORT"] = str(listen[1] if listen else 0)
    with _own_processes(address) as (ray, folder):
        ray._private.node.Node.start_api_server = lambda *_, **__: None  # it is what probes metadata services
        ray._private.node.Node.start_monitor = lambda *_: None  # the autoscaler
        # Large bodies are short-lived, and the service has its own limit on them. Ray overrides a variable for this.
        memory = {
            "object_store_memory": OBJECT_STORE_BYTES,
            "_system_config": {"automatic_object_spilling_enabled": False},
        }
        _connect(
            ray, "local", _node_ip_address=address, _temp_dir=folder, include_dashboard=False, **RESOURCES, **memory
        )
        vital, is_over = ray._private.worker._global_node.live_processes(), threading.Event()

        def watch() -> None:
            while not is_over.wait(0.05):
                if any(process.poll() is not None for _, process in vital) and not is_over.is_set():
                    _end(seen | set(psutil.Process().children(recursive=True)))
                    shutil.rmtree(folder, ignore_errors=True)
                    on_lost()

        seen = set(psutil.Process().children(recursive=True))
        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            is_over.set()


@contextlib.contextmanager
def joined(head: str, address: str) -> Iterator[None]:
    """Add this machine, which the others reach at `address`, to the cluster whose head is at IP:PORT."""
    with _own_processes(address) as (ray, folder):
        parameters = ray._private.parameter.RayParams(
            gcs_address=head,
            node_ip_address=address,
            temp_dir=folder,
            object_store_memory=OBJECT_STORE_BYTES,
            **RESOURCES,
        )
        ray._private.worker.print_to_stdstream = lambda *_, **__: None  # the head logs the cluster's notices
        ray._private.node.Node(parameters, head=False, shutdown_at_exit=False, spawn_reaper=True)
        _connect(ray, head, _node_ip_address=address, _temp_dir=folder)
        yield


@contextlib.contextmanager
def attached(address: str) -> Iterator[None]:
    """Use a cluster that the user runs, and that this machine is part of."""
    if address != "auto":  # Ray would go on trying for many minutes
        try:
            socket.create_connection(split_address(address, "--ray-address"), timeout=5).close()
        except OSError as error:
            raise StartError(f"no Ray cluster answers at {address}: {error.strerror or error}") from None
    os.environ.update(QUIET)
    import ray

    with _away_from_users_modules():
        try:
            _connect(ray, address, log_to_driver=True)  # its logs' folder is not ours to read
        except Exception as error:
            raise StartError(
                f"cannot use the Ray cluster at {address}: {first_line(error)} "
                "Run this on one of its machines, with its RAY_AUTH_TOKEN and its versions of Ray and Python."
            ) from None
        try:
            yield
        finally:
            ray.shutdown()


def start_actor(actor: type, *arguments: Any, here: bool, **options: Any) -> Any:
    """It is restarted whenever it dies. Its calls are not repeated: the front end decides that."""
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    place = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False) if here else "SPREAD"
    remote: Any = ray.remote(num_cpus=0, max_restarts=-1, max_task_retries=0)(actor)
    return remote.options(scheduling_strategy=place, enable_task_events=False, **options).remote(*arguments)


def check_started(calls: list[Any]) -> None:
    """Take the answered calls off the list. Ray does not restart an actor whose constructor has failed."""
    import ray

    for answered in ray.wait(calls, timeout=0)[0] if calls else ():
        calls.remove(answered)
        try:
            ray.get(answered)
        except ray.exceptions.ActorDiedError as error:
            raise StartError(f"an actor could not start: {str(error).strip().splitlines()[-1]}") from None
        except ray.exceptions.RayActorError:
            continue


def own_address(host: str, port: int) -> str:
    """The IP address to listen on, once it is sure that the port is free."""
    try:
        address = socket.gethostbyname(socket.gethostname() if host == "0.0.0.0" else host)
        socket.create_server((address, port)).close()
    except OSError as error:
        raise StartError(f"cannot accept nodes at {host}:{port}: {error.strerror}") from None
    return address


def first_line(error: BaseException) -> str:
    return " ".join(str(error).split())[:300].rstrip(".") + "."


def _connect(ray: Any, address: str, **options: Any) -> None:
    ray.init(address, namespace=NAMESPACE, logging_level=logging.ERROR, **{"log_to_driver": False} | options)


@contextlib.contextmanager
def _own_processes(address: str) -> Iterator[tuple[Any, str]]:
    """Ray, and a folder for its sockets and logs. Every process that it starts is gone afterwards."""
    assert "ray" not in sys.modules, "Ray reads its settings when it is imported"
    os.environ.update(
        QUIET, RAY_AUTH_MODE="token", RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=str(int(not is_loopback(address)))
    )
    os.environ.update({name: value for name, value in TUNING.items() if name not in os.environ})
    os.environ[cache_folder.VARIABLE] = os.fspath(cache_folder.cache_folder().absolute())
    import ray
    import ray._private.node

    ray._private.node.Node.start_log_monitor = lambda *_: None  # type: ignore[method-assign]
    ray._private.worker.print_to_stdstream = ray_logs.relay_notice  # type: ignore[assignment]
    with _away_from_users_modules() as folder, ray_logs.tended(Path(folder)):
        try:
            yield ray, folder
        finally:
            # Everything acknowledged is on disk. Ray's own shutdown takes seconds and leaves its agents behind.
            _end(set(psutil.Process().children(recursive=True)))


def _end(processes: set[psutil.Process]) -> None:
    children = processes & set(psutil.Process().children())
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    psutil.wait_procs(children, timeout=5)


@contextlib.contextmanager
def _away_from_users_modules() -> Iterator[str]:
    """Ray puts the working folder first on its workers' path, where a user's shared.py would hide ours."""
    base = tempfile.gettempdir()
    folder = tempfile.mkdtemp(prefix="lainiotis-", dir=base if len(base) < 20 else "/tmp")  # socket paths are short
    before = os.getcwd()
    os.chdir(folder)
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):
            os.chdir(before)
        shutil.rmtree(folder, ignore_errors=True)


def start_local_node(name: str, here: bool) -> Any:
    from local_node.actor import LocalNode

    # Threads let a ping or a Riccati step pass a long batch.
    return start_actor(LocalNode, name, here=here, max_concurrency=4)
