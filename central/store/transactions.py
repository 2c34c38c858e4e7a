"""A connection for each thread, and what a database's failure becomes."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator

from central.store.database import Connection, Database
from shared.messages import Refusal

SILENT_SECONDS = 3.0
log = logging.getLogger(__name__)


class Transactions:
    """It connects when that is first needed, and again after a failure, so it outlives a time in which it cannot."""

    def __init__(self, database: Database) -> None:
        self.database, self._threads = database, threading.local()
        self._failure: str | None = None  # why the last change failed, until one succeeds
        self._refused_bytes, self._probed_at = 0, list[float]()

    @property
    def trouble(self) -> str | None:
        is_silent = any(time.monotonic() - since > SILENT_SECONDS for since in self._probed_at)
        return self._failure or ("the database does not answer" if is_silent and self.database.is_shared else None)

    def probe(self) -> None:
        """Find out whether changes can be made, and set `trouble`."""
        self._probed_at = [time.monotonic()]
        with contextlib.suppress(Refusal), self.writing(0) as db:
            self.database.touch(db)
        self._probed_at = []

    def reading(self) -> contextlib.AbstractContextManager[Connection]:
        return self._transaction(self.database.begin_reading, "the store cannot be read")

    @contextlib.contextmanager
    def writing(self, size: int | None) -> Iterator[Connection]:
        """`size` is the bytes that it adds, or None for a change that makes room."""
        # A commit whose answer is lost on the way may have been made.
        failure = (
            "the store cannot be written"
            if self.database.is_shared
            else "nothing was stored, because the store cannot be written"
        )
        if size is not None and self._failure:  # a disk that was full stays so until there is real room
            size = max(size, min(self._refused_bytes, 2**20))
        try:
            with self._failing_as(failure):
                self.database.check_room(self._connection(), size, self._failure is not None)
            with self._transaction(self.database.begin_writing, failure) as db:
                yield db
        except Refusal as refusal:
            if refusal.status == 503:
                if refusal.detail != self._failure:
                    log.error("%s: %s", self.database.name, refusal.detail)
                self._failure, self._refused_bytes = refusal.detail, self._refused_bytes if size is None else size
            raise
        if self._failure and size is not None:
            log.warning("the store can be written again")
            self._failure = None

    def _connection(self) -> Connection:
        if getattr(self._threads, "db", None) is None:
            self._threads.db = self.database.connect()
        connection: Connection = self._threads.db
        return connection

    def _disconnect(self) -> None:
        if self.database.is_shared and (db := vars(self._threads).pop("db", None)):
            db.close()

    @contextlib.contextmanager
    def _transaction(self, begin: str, failure: str) -> Iterator[Connection]:
        with self._failing_as(failure):
            db, started = self._connection(), time.monotonic()
            try:
                db.execute(begin)
            except self.database.errors:
                if not self.database.is_shared or time.monotonic() - started > SILENT_SECONDS:
                    raise
                self._disconnect()  # the database may have restarted since this thread last used it
                (db := self._connection()).execute(begin)
            try:
                yield db
                db.execute("COMMIT")
            finally:
                if db.in_transaction:
                    db.rollback()

    @contextlib.contextmanager
    def _failing_as(self, failure: str) -> Iterator[None]:
        try:
            yield
        except self.database.errors as error:
            self._disconnect()
            cause = getattr(error, "strerror", None) or " ".join(str(error).split())[:300]
            raise Refusal(503, f"{failure}: {cause}") from None
