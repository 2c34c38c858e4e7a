"""Fusing what nobody has asked for yet, so that a query or a restart never has far to go. And --retain."""

import asyncio
import contextlib
import functools
import logging
import secrets
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from central.fusion.retention import plan_cut
from central.fusion.timeline import Timeline
from central.store.snapshot import BLOCK_WEIGHT
from central.store.store import Store
from central.systems import Interrupted, OpenSystem, Systems
from central.traffic import Traffic
from lainiotis.errors import LainiotisError
from shared.messages import ReducedBatch, Refusal
from shared.system import REPLAY_WEIGHT, System

PAUSE_SECONDS = 2.0
TURN_SECONDS = 0.25  # after which a system goes to the back of the queue
AT_A_TIME = 2
# A system with few new rows is fused as fast by the query that asks, so only this many of those are taken in a round.
LIGHT_SYSTEMS, LIGHT_WEIGHT = 100, REPLAY_WEIGHT // 4
Write = Callable[[Callable[[], Any]], Awaitable[Any]]


class Upkeep:
    def __init__(self, store: Store, systems: Systems, write: Write, retain: int | None) -> None:
        self._store, self._systems, self._write, self._retain = store, systems, write, retain
        self._turns, self._busy = asyncio.Semaphore(AT_A_TIME), dict[str, asyncio.Task[None]]()
        self._unfused: dict[str, int] = {}  # the weight of each system's new rows, the longest waiting first
        self._server, self._probing = secrets.token_hex(8), ThreadPoolExecutor(1, "probe")
        self.orphans: set[int] = set()

    def note(self, system: System, batch: ReducedBatch) -> None:
        weight = sum(BLOCK_WEIGHT + block.rows * system.row_weight for block in batch.blocks)
        self._unfused[system.ref.name] = self._unfused.get(system.ref.name, 0) + weight

    async def traffic_of(self, opened: OpenSystem) -> Traffic:
        """Through every server."""
        if not self._store.database.is_shared:
            return opened.traffic
        return opened.traffic.with_others(
            await self._systems.look_up(self._store.told, self._server, opened.system.ref)
        )

    async def watch(self) -> None:
        """A file needs a second look only after a failure, but a database may go away unasked."""
        transactions, is_first = self._store.transactions, True
        while True:
            if is_first or transactions.trouble or self._store.database.is_shared:
                await asyncio.wrap_future(self._probing.submit(transactions.probe))
            is_first = False
            await asyncio.sleep(PAUSE_SECONDS / 4)

    async def run(self) -> None:
        is_surveyed = False
        while True:
            await asyncio.sleep(PAUSE_SECONDS)
            self._systems.open.tidy()
            with contextlib.suppress(Refusal):
                await self._begin_round()
                if not is_surveyed:  # a deletion may have been cut short
                    self.orphans |= set(await self._systems.look_up(self._store.orphans))
                    is_surveyed = True
                await self.sweep(PAUSE_SECONDS)

    async def sweep(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self.orphans and time.monotonic() < deadline:
            if not await self._write(functools.partial(self._store.sweep, orphan := min(self.orphans))):
                self.orphans.discard(orphan)

    async def _begin_round(self) -> None:
        waiting = [name for name in self._unfused if name not in self._busy]
        room = max(0, LIGHT_SYSTEMS - len(self._busy))
        told = []
        for name in {*waiting[:room], *(name for name in waiting if self._unfused[name] > LIGHT_WEIGHT)}:
            del self._unfused[name]
            if opened := self._systems.open.get(name):
                self._busy[name] = asyncio.create_task(self._tidy(opened))
                told += [(opened.system.ref, opened.traffic.packed())] if self._store.database.is_shared else []
        if told:
            await self._write(functools.partial(self._store.tell, self._server, told))

    async def _tidy(self, opened: OpenSystem) -> None:
        name = opened.system.ref.name
        try:
            while not await self._take_turn(name):
                pass
            if self._retain:
                async with self._turns:
                    active = (await self.traffic_of(opened)).active_clusters(opened.system)
                    cut = await self._systems.query(name, _cut, opened, self._retain, active)
                if cut:
                    await self._write(lambda: self._store.forget_before(opened.system.ref, *cut))
        except (Refusal, LainiotisError):
            pass  # whoever asks for the estimate is told
        except Exception:
            logging.exception("the upkeep of the system %r failed", name)
        finally:
            del self._busy[name]

    async def _take_turn(self, name: str) -> bool:
        """Whether it is done."""
        async with self._turns:
            with contextlib.suppress(Interrupted):
                await self._systems.query(name, _catch_up, seconds=TURN_SECONDS)
                return True
        return False


def _catch_up(timeline: Timeline) -> None:
    timeline.catch_up(timeline.snapshot.end)


def _cut(timeline: Timeline, opened: OpenSystem, retain: int, active: list[int]) -> Any:
    return plan_cut(timeline, retain, active) if timeline.snapshot.system is opened.system else None
