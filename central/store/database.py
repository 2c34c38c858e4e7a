"""What the store asks of SQLite and of PostgreSQL. Its SQL is SQLite's, and the little that differs is here."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Protocol

from shared.settings import StartError

FORMAT_VERSION = 3
BLOCK_COLUMNS = "source, first, last, newest, rows, records, entries, checksum"


class Cursor(Protocol):
    @property
    def rowcount(self) -> int: ...
    def fetchone(self) -> Any: ...
    def fetchall(self) -> list[Any]: ...
    def __iter__(self) -> Iterator[Any]: ...


class Connection(Protocol):
    @property
    def in_transaction(self) -> bool: ...
    def execute(self, sql: str, values: Any = ..., /) -> Cursor: ...
    def executemany(self, sql: str, rows: Iterable[Any], /) -> object: ...
    def rollback(self) -> None: ...
    def close(self) -> None: ...


class Database(Protocol):
    name: str  # for messages, so with no password
    is_shared: bool  # whether other servers may be writing too
    errors: tuple[type[Exception], ...]
    begin_reading: str  # which sees one moment
    begin_writing: str
    for_update: str  # what ends a query that locks its rows
    query_threads: int  # each has a connection

    def prepare(self) -> None:
        """Create the store if there is none, bring it to this format, and refuse one that cannot be read."""

    def version(self, db: Connection) -> int | None:
        """Of its format, or None if there is no store yet. One that this release cannot read is refused."""

    def connect(self, patiently: bool = False) -> Connection:
        """`patiently` is for a command, whose statements may take any time."""

    def size(self, db: Connection) -> int: ...

    def check_room(self, db: Connection, size: int | None, was_full: bool) -> None:
        """Before a change that adds that many bytes, or with None before one that makes room."""

    def touch(self, db: Connection) -> None:
        """Write something, to see whether that can be done."""

    def settle(self) -> None:
        """After a service has stopped."""


def refuse_newer(name: str, version: int) -> None:
    if version > FORMAT_VERSION:
        raise StartError(
            f"{name} has format version {version}, from a newer release. "
            f"This one reads up to version {FORMAT_VERSION}. Upgrade lainiotis."
        )


def database_at(place: str | Path) -> Database:
    """A data folder, or a URL."""
    if isinstance(place, Path) or "://" not in place:
        from central.store.sqlite import SQLite

        return SQLite(Path(place))
    try:
        from central.store.postgres import Postgres
    except ImportError:
        raise StartError("PostgreSQL needs psycopg. Install it with: pip install 'lainiotis[postgres]'") from None
    return Postgres(place)
