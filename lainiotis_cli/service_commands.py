"""`serve` and `node`."""

import contextlib
import logging
import os
import socket
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from lainiotis_cli.options import LogFormat, LogFormats, Token
from shared import limits, logs

Host = Annotated[str, Option(help="The address to listen on. Any but loopback needs a token.")]
RayTokenFile = Annotated[Path | None, Option(help="The file of Ray's token, if RAY_AUTH_TOKEN is not set.")]
say = logging.getLogger("lainiotis").info


def serve(
    host: Host = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535)] = 8000,
    nodes: Annotated[int, Option(min=0, max=1000, help="The local nodes to start.")] = 2,
    data_dir: Annotated[Path | None, Option(help="Where the store is. [default: the user's data folder]")] = None,
    token: Token = None,
    token_file: Annotated[Path | None, Option(help="The file of the token. It is made if it is not there.")] = None,
    retain: Annotated[int | None, Option(min=1, help="Keep only this many steps with readings of each system.")] = None,
    max_body: Annotated[int, Option(min=1024, max=limits.BODY_BYTES * 4, help="In bytes.")] = limits.BODY_BYTES,
    accept_nodes: Annotated[str | None, Option(metavar="HOST:PORT", help="Let other machines join here.")] = None,
    ray_token_file: RayTokenFile = None,
    ray_address: Annotated[str | None, Option(help="Run on this Ray cluster, and start none.")] = None,
    log_format: LogFormat = LogFormats.text,
    database: Annotated[str | None, Option(metavar="URL", help="Share this PostgreSQL with other servers.")] = None,
    centrals: Annotated[int, Option(min=1, max=64, help="The central processors to spread the systems over.")] = 1,
) -> None:
    """Run the service: the HTTP API, the central processor and local nodes.

    \b
    lainiotis serve --nodes 4 --data-dir ./data
    LAINIOTIS_TOKEN=... lainiotis serve --host 0.0.0.0 --accept-nodes 10.0.0.5:6379
    """
    import platformdirs

    from central.store.database import database_at
    from lainiotis_cli.processes import service
    from shared.settings import Access, Settings, StartError

    logs.write_as("serve", log_format == LogFormats.json)
    if database is not None and "://" not in database:
        raise StartError("--database is a URL that begins with postgresql://. For a folder, give --data-dir.")
    usual = platformdirs.user_data_path("lainiotis") / (f"server-{port}" if database else "")
    folder = (data_dir or usual).absolute()
    if token_file:
        token = service.kept_secret(token_file, token)
    ray_token_file = ray_token_file.absolute() if ray_token_file else folder / "ray-token"
    access = Access(token.strip() or None if token else None, max_body)
    settings = Settings(
        folder, host, port, nodes, access, retain, ray_address, accept_nodes, ray_token_file, database, centrals
    )
    here, environment = Path.cwd(), dict(os.environ)

    def announce(url: str) -> None:
        place = database_at(database).name if database else folder
        say(f"lainiotis is ready at {url} (dashboard), with its API at {url}/docs and its data in {place}")
        if accept_nodes:
            say(
                f"Other machines join with `lainiotis node --join {accept_nodes}` and the Ray token in {ray_token_file}"
            )

    def start_again() -> None:
        logging.error("one of Ray's own processes has died. Starting again.")
        os.chdir(here)
        os.execve(sys.executable, sys.orig_argv, environment)

    with contextlib.suppress(KeyboardInterrupt):
        service.serve(settings, announce, on_ray_lost=start_again)


def node(
    join: Annotated[str, Option(metavar="HOST:PORT", help="The central's --accept-nodes address.")],
    port: Annotated[
        int | None, Option(min=0, max=65535, help="Also take measurements here, and reduce them here.")
    ] = None,
    host: Host = "127.0.0.1",
    name: Annotated[str | None, Option(help="Its name in /v1/nodes. [default: host name and process id]")] = None,
    ray_token_file: RayTokenFile = None,
    log_format: LogFormat = LogFormats.text,
) -> None:
    """Add a local node to a running service. It waits for the central, and rejoins by itself.

    \b
    RAY_AUTH_TOKEN=... lainiotis node --join 10.0.0.5:6379
    RAY_AUTH_TOKEN=... lainiotis node --join 10.0.0.5:6379 --port 8001
    """
    from lainiotis_cli.processes.joining import NodeSettings, run_node

    logs.write_as("node", log_format == LogFormats.json)
    with contextlib.suppress(KeyboardInterrupt):
        run_node(NodeSettings(join, name or f"{socket.gethostname()}-{os.getpid()}", host, port, ray_token_file), say)
