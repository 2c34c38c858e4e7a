"""Which local nodes are alive."""

import asyncio
import contextlib
import time
from typing import Any

import ray

from shared.messages import NodeEntry, NodeReport

LATE_SECONDS = 0.8
DEAD_SECONDS = 3.0
FORGOTTEN_SECONDS = 600.0
NODES_AT_FULL_PACE = 20


class Roster:
    def __init__(self) -> None:
        self._entries: dict[str, NodeEntry] = {}
        self._heard: dict[str, float] = {}
        self.changes = 0

    @property
    def pace(self) -> float:
        """The more nodes there are, the more seldom each one calls, so all their calls together stay few."""
        return max(1.0, len(self._entries) / NODES_AT_FULL_PACE)

    def hear(self, report: NodeReport, actor: Any) -> bool:
        """False if the node must send its handle, which is costly and so is left out once it is known."""
        known = self._entries.get(report.name)
        if actor is None and (known is None or known.report[:3] != report[:3]):
            return False
        self.changes += actor is not None or not (known and known.alive)
        self._entries[report.name] = NodeEntry(report, True, known.actor if actor is None and known else actor)
        self._heard[report.name] = time.monotonic()
        return True

    def entries(self) -> list[NodeEntry]:
        return [self._entries[name] for name in sorted(self._entries)]

    async def watch(self) -> None:
        """Ray takes 15 s to notice a lost machine, so silence counts as death much sooner."""
        while True:
            before = time.monotonic()
            await asyncio.sleep(0.2)
            stalled = max(0.0, time.monotonic() - before - 0.3)  # silence that is this process's own fault
            self._heard = {name: heard + stalled for name, heard in self._heard.items()}
            late = [name for name, heard in self._heard.items() if time.monotonic() - heard > LATE_SECONDS * self.pace]
            await asyncio.gather(*map(self._check, late))

    async def _check(self, name: str) -> None:
        heard, entry = self._heard[name], self._entries[name]
        is_dead = time.monotonic() - heard > DEAD_SECONDS + LATE_SECONDS * (self.pace - 1)
        if entry.alive and not is_dead:
            try:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(asyncio.wrap_future(entry.actor.ping.remote().future()), 0.2)
            except ray.exceptions.RayError:
                is_dead = True
        if is_dead and self._heard[name] == heard:
            self.changes += entry.alive or time.monotonic() - heard > FORGOTTEN_SECONDS
            self._entries[name] = entry._replace(alive=False)
            if time.monotonic() - heard > FORGOTTEN_SECONDS:
                del self._entries[name], self._heard[name]
