"""What the central processor says of its systems."""

import asyncio
import contextlib
import time
from typing import Any

from central.fusion.cluster_health import cluster_health
from central.fusion.timeline import Timeline
from central.systems import OpenSystem, Systems
from lainiotis.errors import LainiotisError
from shared.central_calls import Reply
from shared.messages import Refusal
from shared.system import System

FRESH_SECONDS = 10.0
SCRAPE_SECONDS = 1.0


def summary(system: System) -> Reply:
    """Its sensors and clusters are the newest model's."""
    space, model = system.space, system.revisions[0].model
    sizes = {
        "states": space.state_names,
        "sensors": space.sensors.count,
        "clusters": [own.name for own in space.clusters],
    }
    more: Reply = {"models": len(space.members)} if space.bank else {}
    more |= {"revisions": system.starts[1:]} if system.starts[1:] else {}
    about = {"dt": model.dt, "t0": model.t0, "plane": space.plane}
    return {"name": system.ref.name, "method": system.method, **sizes, **about, **more}


def with_traffic(opened: OpenSystem, health: list[Reply]) -> list[Reply]:
    now, found = time.time(), []
    for own in health:
        heard = opened.traffic.of(own["name"])
        found.append(own | {"rate": heard.rate_at(now), "silent": max(0.0, now - heard.at), "off_grid": heard.off_grid})
    return found


class Gauges:
    """For /metrics. A scrape never waits for long: what is not ready is there for the next one."""

    def __init__(self, systems: Systems) -> None:
        self._systems, self._refreshing = systems, list[asyncio.Task[None]]()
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
            found.append(figures | {"name": own.system.ref.name, "clusters": with_traffic(own, figures["clusters"])})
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
