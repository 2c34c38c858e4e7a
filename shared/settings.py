"""How one service is set up."""

import ipaddress
import zlib
from dataclasses import dataclass, field
from pathlib import Path

from shared import limits

CENTRAL = "central"
LARGEST_REUSED_BYTES = 32 * 2**20


class StartError(Exception):
    """The service or a node cannot start. The message says what to change."""


@dataclass(frozen=True)
class Access:
    """What every front end of a service enforces."""

    token: str | None = field(default=None, repr=False)
    max_body: int = limits.BODY_BYTES


@dataclass(frozen=True)
class Settings:
    data_dir: Path
    host: str = "127.0.0.1"
    port: int = 8000
    nodes: int = 2
    access: Access = Access()
    retain: int | None = None
    ray_address: str | None = None  # a Ray cluster that exists already
    accept_nodes: str | None = None  # HOST:PORT at which other machines join the embedded one
    ray_token_file: Path | None = None
    database: str | None = field(default=None, repr=False)  # PostgreSQL's URL, in place of the data folder's file
    centrals: int = 1


def central_name(index: int) -> str:
    """Its actor's. The first one also keeps the roster of nodes."""
    return f"{CENTRAL}-{index + 1}" if index else CENTRAL


def central_of(system: str, centrals: int) -> int:
    return zlib.crc32(system.encode(errors="replace")) % centrals


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def split_address(address: str, flag: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise StartError(f"{flag} is {address!r}, but it must be HOST:PORT, such as 10.0.0.5:6379")
    return host.strip("[]"), int(port)
