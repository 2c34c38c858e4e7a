"""Fusing what nobody has asked for yet, so that a query or a restart never has far to go. And --retain."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable
from typing import Any

from central.fusion.retention import plan_cut
from central.fusion.timeline import Timeline
from central.store.store import Store
from central.systems import Interrupted, OpenSystem, Systems
from lainiotis.errors import LainiotisError
from shared.messages import Refusal

PAUSE_SECONDS = 2.0
TURN_SECONDS = 0.25  # after which a system goes to the back of the queue
AT_A_TIME = 2
Write = Callable[[Callable[[], Any]], Awaitable[Any]]


class Upkeep:
    def __init__(self, store: Store, systems: Systems, write: Write, retain: int | None) -> None:
        self._store, self._systems, self._write, self._retain = store, systems, write, retain
        self._turns, self._busy = asyncio.Semaphore(AT_A_TIME), dict[str, asyncio.Task[None]]()
        self.may_sweep = True

    async def run(self) -> None:
        await self._write(self._store.probe)
        while True:
            await asyncio.sleep(PAUSE_SECONDS)
            for name, opened in self._systems.open.items():
                if not opened.is_fused and name not in self._busy:
                    opened.is_fused, self._busy[name] = True, asyncio.create_task(self._tidy(opened))
            if self.may_sweep:
                await self.sweep()
            if self._store.trouble:
                await self._write(self._store.probe)

    async def sweep(self) -> None:
        with contextlib.suppress(Refusal):
            while await self._write(self._store.sweep):
                pass
            self.may_sweep = False
            await self._write(self._store.probe)

    async def _tidy(self, opened: OpenSystem) -> None:
        name = opened.system.ref.name
        try:
            while not await self._take_turn(name):
                pass
            if self._retain:
                async with self._turns:
                    active = opened.traffic.active_clusters(opened.system)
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
