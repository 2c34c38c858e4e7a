"""The systems that the central processor has open, and their queries."""

import asyncio
import contextlib
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from central.fusion.timeline import Timeline
from central.store.checkpoints import BadCheckpoint
from central.store.checksums import Damage
from central.store.store import Store
from central.traffic import Traffic
from shared import limits
from shared.messages import ReducedBatch, Refusal, SystemRef
from shared.recent import Recent
from shared.system import System

Answer = TypeVar("Answer")
LOOKUP_THREADS = 3
log = logging.getLogger(__name__)


class Interrupted(Exception):
    """A query that nobody waits for, or whose time is up. What it had fused stays so."""


class OpenSystem:
    """A system with what is known of it in memory only."""

    def __init__(self, system: System, before: "OpenSystem | None" = None) -> None:
        """`before` is the same system with fewer revisions."""
        self.system = system
        self.timeline: Timeline | None = None
        self.turn: asyncio.Lock = before.turn if before else asyncio.Lock()
        self.traffic: Traffic = before.traffic if before else Traffic()
        self._changed: asyncio.Event = before._changed if before else asyncio.Event()  # noqa: SLF001
        self.waiting = 0
        self.damage: str | None = None  # that has been logged

    def note(self, batch: ReducedBatch) -> None:
        self.traffic.note(self.system, batch)
        self.wake()

    def wake(self) -> None:
        self._changed.set()
        self._changed.clear()

    async def change(self, seconds: float) -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._changed.wait(), seconds)


class Systems:
    """Queries run in threads, one at a time for each system, so none of them holds up a batch."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.open = Recent[OpenSystem](lambda opened: opened.waiting > 0)
        # Each system runs one query at a time, so the machine's scheduler shares the cores between systems.
        self._threads, self._waiting = ThreadPoolExecutor(store.database.query_threads, "query"), 0
        self._lookups, self._opening = ThreadPoolExecutor(LOOKUP_THREADS, "lookup"), asyncio.Lock()

    async def look_up(self, call: Callable[..., Answer], *arguments: Any) -> Answer:
        """A short read of the store, which never waits behind the queries."""
        return await asyncio.wrap_future(self._lookups.submit(call, *arguments))

    async def named(self, name: str) -> OpenSystem:
        return self.open.get(name) or await self.reopened(name)

    async def reopened(self, name: str) -> OpenSystem:
        """As the store has it now."""
        try:
            ref = await self.look_up(self._store.reference, name)
        except Refusal as refusal:
            if refusal.status == 404 and (gone := self.open.pop(name)):
                gone.wake()
            raise
        if (known := self.open.get(name)) and known.system.ref == ref:
            return known
        async with self._opening:
            if not (known := self.open.get(name)) or known.system.ref != ref:
                definition = await self.look_up(self._store.definition, name)
                system = await asyncio.to_thread(System.of, definition)
                if known and known.system.ref == system.ref and known is self.open.get(name):
                    return known  # two timelines on one set of checkpoints would mislead each other
                known = OpenSystem(
                    system, known if known and known.system.ref.identity == system.ref.identity else None
                )
                self.open.put(name, known, definition.weight)
                known.wake()
            return known

    async def referred_to(self, ref: SystemRef) -> OpenSystem:
        if not (opened := self.open.get(ref.name)) or opened.system.ref != ref:
            opened = await self.reopened(ref.name)
        if opened.system.ref != ref:
            raise Refusal(404, f"the system {ref.name!r} has been deleted or revised")
        return opened

    async def query(
        self, name: str, job: Callable[..., Answer], *arguments: Any, seconds: float | None = None
    ) -> Answer:
        """Run `job(timeline, …)` on all that has been acknowledged. With `seconds` it may be `Interrupted`."""
        opened = await self.named(name)
        while True:
            try:
                return await self._in_turn(opened, job, arguments, seconds)
            except Damage as damage:
                if opened.damage != damage.detail:
                    log.error("%s", damage.detail)
                opened.damage = damage.detail
                raise
            except Refusal as refusal:
                if refusal.status != 404 or opened is (opened := await self.reopened(name)):
                    raise

    async def _in_turn(
        self, opened: OpenSystem, job: Callable[..., Answer], arguments: Any, seconds: float | None
    ) -> Answer:
        if opened.waiting >= limits.QUERIES_WAITING or self._waiting >= limits.ALL_QUERIES_WAITING:
            raise Refusal(429, "too many queries are waiting")
        opened.waiting, self._waiting, is_dropped = opened.waiting + 1, self._waiting + 1, threading.Event()
        try:
            async with opened.turn:
                running = asyncio.wrap_future(
                    self._threads.submit(self._run, opened, job, arguments, _pause(is_dropped, seconds))
                )
                try:
                    return await asyncio.shield(running)
                except asyncio.CancelledError:
                    is_dropped.set()
                    await asyncio.gather(running, return_exceptions=True)  # the timeline is its own until it ends
                    raise
        finally:
            opened.waiting, self._waiting = opened.waiting - 1, self._waiting - 1

    def _run(self, opened: OpenSystem, job: Callable[..., Answer], arguments: Any, pause: Callable[[], None]) -> Answer:
        with self._store.snapshot(opened.system, pause) as snapshot:
            for anew in (False, True):
                try:
                    if anew or not opened.timeline:
                        opened.timeline = Timeline(self._store.checkpoints(snapshot, anew=anew))
                    opened.timeline.see(snapshot)
                    return job(opened.timeline, *arguments)
                except BadCheckpoint as error:
                    name = opened.system.ref.name
                    log.warning("a checkpoint of the system %r is bad (%s), so they are made anew", name, error)
            raise Refusal(503, "the checkpoints were damaged again while they were made anew")

    def remove(self, ref: SystemRef) -> None:
        if (opened := self.open.get(ref.name)) and opened.system.ref.id == ref.id:
            self.open.pop(ref.name)
            opened.wake()


def _pause(is_dropped: threading.Event, seconds: float | None) -> Callable[[], None]:
    """The time counts from the first stretch of work, so that one is always done."""
    started: list[float] = []

    def pause() -> None:
        if is_dropped.is_set() or (started and seconds is not None and time.monotonic() - started[0] > seconds):
            raise Interrupted
        started[:] = started or [time.monotonic()]

    return pause
