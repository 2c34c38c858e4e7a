"""The systems that the central processor has open."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from central.fusion.timeline import Timeline
from central.store.store import Store
from shared import limits
from shared.messages import ReducedBatch, Refusal, SystemRef
from shared.system import System

Answer = TypeVar("Answer")
RATE_SECONDS = 2.0
# A cluster that has been silent for longer no longer holds --retain back.
ACTIVE_SECONDS = 600.0


class OpenSystem:
    """A system with what is known of it in memory only."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.timeline: Timeline | None = None
        self.turn = asyncio.Lock()
        self.changes = self.changes_fused = 0
        self._changed = asyncio.Event()
        self._rates = [(time.monotonic(), 0.0)] * len(system.space.clusters)

    def note(self, batch: ReducedBatch) -> None:
        now = time.monotonic()
        for block in batch.blocks:
            if block.source >= 0:
                self._rates[block.source] = (now, self.rate(block.source, now) + block.rows / RATE_SECONDS)
        self.wake()

    def wake(self) -> None:
        self.changes += 1
        self._changed.set()
        self._changed.clear()

    async def changed_from(self, changes: int) -> None:
        if self.changes == changes:
            await self._changed.wait()

    def rate(self, cluster: int, now: float) -> float:
        """Rows a second, as a moving average."""
        then, rate = self._rates[cluster]
        return rate * math.exp((then - now) / RATE_SECONDS)

    def active_clusters(self) -> list[int]:
        latest = max((then for then, _ in self._rates), default=0.0)
        return [cluster for cluster, (then, _) in enumerate(self._rates) if latest - then < ACTIVE_SECONDS]


class Systems:
    """Queries run in threads, one at a time for each system, so none of them holds up a batch."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.open: dict[str, OpenSystem] = {}
        self._threads, self._waiting = ThreadPoolExecutor(4, "query"), 0
        self._opening = asyncio.Lock()

    async def named(self, name: str) -> OpenSystem:
        if name not in self.open:
            async with self._opening:
                if name not in self.open:  # not among the query threads, which may all be busy
                    self.open[name] = OpenSystem(
                        await asyncio.to_thread(lambda: System.of(self._store.definition(name)))
                    )
        return self.open[name]

    async def all(self) -> list[System]:
        systems = []
        for ref in self._store.systems():
            with contextlib.suppress(Refusal):  # it was deleted meanwhile
                systems.append((await self.named(ref.name)).system)
        return systems

    async def referred_to(self, ref: SystemRef) -> OpenSystem:
        opened = await self.named(ref.name)
        if opened.system.ref != ref:
            raise Refusal(404, f"the system {ref.name!r} has been deleted")
        return opened

    async def query(self, opened: OpenSystem, job: Callable[..., Answer], *arguments: Any) -> Answer:
        """Run `job(timeline, …)` on all that has been acknowledged."""

        def run() -> Answer:
            with self._store.snapshot(opened.system) as snapshot:
                opened.timeline = opened.timeline or Timeline(self._store.checkpoints(snapshot), snapshot)
                opened.timeline.see(snapshot)
                return job(opened.timeline, *arguments)

        if self._waiting >= limits.QUERIES_WAITING:
            raise Refusal(429, "too many queries are waiting")
        self._waiting += 1
        try:
            async with opened.turn:
                return await asyncio.wrap_future(self._threads.submit(run))
        finally:
            self._waiting -= 1

    async def remove(self, opened: OpenSystem, delete: Callable[[], Any]) -> None:
        async with opened.turn, self._opening:
            await delete()
            self.open.pop(opened.system.ref.name, None)
        opened.wake()
