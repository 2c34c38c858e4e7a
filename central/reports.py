"""What the central processor says of its systems."""

import asyncio
import contextlib
import time
from typing import Any

from central.fusion.cluster_health import cluster_health
from central.fusion.timeline import Timeline
from central.systems import OpenSystem, Systems
from central.traffic import Traffic
from central.upkeep import Upkeep
from lainiotis.errors import LainiotisError
from shared.central_calls import Reply
from shared.messages import Refusal

FRESH_SECONDS = 10.0
SCRAPE_SECONDS = 1.0


def with_traffic(traffic: Traffic, health: list[Reply]) -> list[Reply]:
    now, found = time.time(), []
    for own in health:
        heard = traffic.of(own["name"])
        found.append(own | {"rate": heard.rate_at(now), "silent": max(0.0, now - heard.at), "off_grid": heard.off_grid})
    return found


class Gauges:
    """For /metrics. A scrape never waits for long: what is not ready is there for the next one."""

    def __init__(self, systems: Systems, upkeep: Upkeep) -> None:
        self._systems, self._upkeep, self._refreshing = systems, upkeep, list[asyncio.Task[None]]()
        self._known: dict[Any, tuple[float, Reply]] = {}

    async def of(self, opened: list[OpenSystem]) -> list[Reply]:
        self._known = {own.system.ref: self._known[own.system.ref] for own in opened if own.system.ref in self._known}
        if all(task.done() for task in self._refreshing):
            due = [own for own in opened if self._is_due(own)]
            self._refreshing = [asyncio.create_task(self._refresh(due[half::2])) for half in range(2)]
        await asyncio.wait(self._refreshing, timeout=SCRAPE_SECONDS)
        found = []
        for own in opened:
            unknown = {"clusters": [{"name": cluster.name} for cluster in own.system.space.clusters]}
            figures = self._known.get(own.system.ref, (0.0, unknown))[1]
            found.append(
                figures
                | {
                    "name": own.system.ref.name,
                    "clusters": with_traffic(await self._upkeep.traffic_of(own), figures["clusters"]),
                }
            )
        return found

    def _is_due(self, opened: OpenSystem) -> bool:
        when = self._known.get(opened.system.ref, (0.0, None))[0]
        return time.time() - when > FRESH_SECONDS or any(heard.at > when for heard in opened.traffic.heard.values())

    async def _refresh(self, due: list[OpenSystem]) -> None:
        for own in due:
            with contextlib.suppress(Refusal):
                self._known[own.system.ref] = time.time(), await self._systems.query(own.system.ref.name, _figures)


def _figures(timeline: Timeline) -> Reply:
    try:
        answers = timeline.up_to(timeline.snapshot.end).state.belief.is_finite()
    except (LainiotisError, Refusal):
        answers = False
    return {"newest": timeline.snapshot.newest, "answers": answers, "clusters": cluster_health(timeline)}
