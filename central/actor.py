"""The central processor's Ray actor: it stores contributions in whatever order they come, and fuses them."""

import asyncio
import contextlib
import functools
import gc
import logging
import os
import socket
import threading
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import orjson

import lainiotis
from central import distributed_riccati
from central.admission import admit
from central.fusion import queries
from central.fusion.cluster_health import cluster_health
from central.fusion.retention import plan_cut
from central.fusion.warm_up import load_kernels
from central.roster import Roster
from central.store.store import Store
from central.systems import OpenSystem, Systems
from lainiotis.data.batches import Receipt
from lainiotis.errors import LainiotisError
from shared import limits
from shared.central_calls import CALLS, CentralCalls, Reply, Stamp
from shared.coalescer import Coalescer
from shared.messages import NodeEntry, NodeReport, PageRequest, ReducedBatch, Refusal, SystemRef, as_refusal, home_node
from shared.settings import Access, Settings
from shared.system import Definition, System, check_name

Answer = TypeVar("Answer")
COMMIT_BYTES = 32 * 2**20
UPKEEP_SECONDS = 2.0


def _refusing(call: Callable[..., Awaitable[Any]]) -> Callable[..., Awaitable[Any]]:
    @functools.wraps(call)
    async def answer(*arguments: Any) -> Any:
        try:
            return await call(*arguments)
        except (Refusal, LainiotisError) as error:
            return as_refusal(error)
        except Exception as error:  # one system's trouble must not look like the service's
            logging.exception("%s failed", call.__name__)
            return Refusal(422, f"this could not be computed: {error!r}")

    return answer


class CentralProcessor(CentralCalls):
    """Ray runs these methods on one event loop."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._roster, self._counts = settings, Roster(), Counter[str]()
        self._store, self._writing = Store(settings.data_dir), ThreadPoolExecutor(1, "writer")
        self._systems = Systems(self._store)
        self._commits = Coalescer(self._commit_together, lambda each: each[1].size, COMMIT_BYTES)
        self._solving, self._waiting_to_solve = ThreadPoolExecutor(1, "riccati"), 0
        self._chores: list[asyncio.Task[None]] = []
        gc.freeze()
        threading.Thread(target=load_kernels, daemon=True).start()

    async def heartbeat(self, report: NodeReport, actor: Any) -> None:
        self._chores = self._chores or [asyncio.create_task(chore) for chore in (self._roster.watch(), self._keep_up())]
        self._roster.hear(report, actor)

    async def welcome(self) -> tuple[str, Access]:
        return lainiotis.__version__, self._settings.access

    async def nodes(self) -> list[NodeEntry]:
        return self._roster.entries()

    async def status(self) -> Reply:
        return {"pid": os.getpid(), "host": socket.gethostname(), "store_bytes": self._store.size()} | {
            name: self._counts[name] for name in ("commits", "rows_accepted", "rows_repeated", "bytes_received")
        }

    async def create(self, name: str, body: bytes, method: str) -> tuple[bool, list[str]]:
        """Whether it is new, and any warnings about its model."""
        check_name(name, "system")
        model, chosen, remarks = await asyncio.to_thread(admit, body, method)
        if await self._write(lambda: self._store.create(name, chosen, orjson.dumps(model.to_dict()))):
            return True, remarks
        there = (await self._systems.named(name)).system
        if await asyncio.to_thread(model.__ne__, there.model) or method not in ("auto", there.method):
            raise Refusal(
                409, f"the system {name!r} exists with another model or method. Delete it, or pick a new name."
            )
        return False, remarks

    async def delete(self, name: str) -> None:
        opened = await self._systems.named(name)
        await self._systems.remove(opened, lambda: self._write(lambda: self._store.delete(opened.system.ref)))

    async def summaries(self) -> list[Reply]:
        return [_summary(system) for system in await self._systems.all()]

    async def hosting(self) -> list[Reply]:
        """Each node's report, and the clusters that it hosts."""
        systems, living = await self._systems.all(), self._roster.living()
        nodes: dict[str, Any] = {
            each.report.name: each.report._asdict() | {"alive": each.alive, "clusters": {}}
            for each in self._roster.entries()
        }
        for system in systems if living else ():
            for index, cluster in enumerate(system.space.clusters):
                hosted = nodes[home_node(system.ref, index, living).report.name]["clusters"]
                hosted.setdefault(system.ref.name, []).append(cluster.name)
        return list(nodes.values())

    async def outline(self, name: str) -> tuple[SystemRef, list[str]]:
        system = (await self._systems.named(name)).system
        return system.ref, [str(cluster.name) for cluster in system.space.clusters]

    async def describe(self, name: str, with_model: bool) -> Reply:
        system = (await self._systems.named(name)).system
        return _summary(system) | ({"model": await asyncio.to_thread(system.model.to_dict)} if with_model else {})

    async def definition(self, ref: SystemRef) -> Definition:
        await self._systems.referred_to(ref)
        return self._store.definition(ref.name)

    async def commit(self, batches: list[ReducedBatch]) -> list[Receipt | Refusal]:
        opened: dict[SystemRef, OpenSystem | Refusal] = {}
        for ref in {batch.system for batch in batches}:
            try:
                opened[ref] = await self._systems.referred_to(ref)
            except Refusal as refusal:
                opened[ref] = as_refusal(refusal)
        pending = [
            own if isinstance(own := opened[each.system], Refusal) else self._commits.send((own, each))
            for each in batches
        ]
        return [each if isinstance(each, Refusal) else await each for each in pending]

    async def estimate(self, name: str, step: int | None, with_loglik: bool) -> Reply:
        return await self._systems.query(await self._systems.named(name), queries.estimate, step, with_loglik)

    async def history(self, name: str, page: PageRequest) -> Reply:
        return await self._systems.query(await self._systems.named(name), queries.history, *page)

    async def next_change(self, ref: SystemRef, seen: Stamp | None, seconds: float) -> Stamp:
        """Wait until the system's stamp is not `seen`, or the time is up, and give the stamp."""
        opened = await self._systems.referred_to(ref)
        if seen is not None and seen[0] == os.getpid():
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(opened.changed_from(seen[1]), seconds)
        return os.getpid(), opened.changes

    async def clusters(self, name: str) -> list[Reply]:
        opened = await self._systems.named(name)
        health = await self._systems.query(opened, cluster_health)
        living, now = self._roster.living(), time.monotonic()
        return [
            own
            | {
                "node": home_node(opened.system.ref, i, living).report.name if living else None,
                "rate": opened.rate(i, now),
            }
            for i, own in enumerate(health)
        ]

    async def riccati(self, name: str, method: str) -> Reply:
        system: System = (await self._systems.named(name)).system
        if self._waiting_to_solve >= limits.RICCATI_WAITING:
            raise Refusal(429, "too many Riccati solutions are waiting")
        self._waiting_to_solve += 1
        try:
            return await asyncio.wrap_future(
                self._solving.submit(distributed_riccati.solve, system, method, self._roster.living())
            )
        finally:
            self._waiting_to_solve -= 1

    async def _write(self, change: Callable[[], Answer]) -> Answer:
        return await asyncio.wrap_future(self._writing.submit(change))

    async def _commit_together(self, load: list[tuple[OpenSystem, ReducedBatch]]) -> Sequence[Receipt | Refusal]:
        try:
            outcomes = await self._write(lambda: self._store.commit([(own.system, batch) for own, batch in load]))
        except Refusal as refusal:
            return [as_refusal(refusal)] * len(load)
        self._counts["commits"] += 1
        for (opened, batch), outcome in zip(load, outcomes, strict=True):
            self._counts["bytes_received"] += batch.size
            if isinstance(outcome, Receipt):
                self._counts["rows_accepted"] += outcome.accepted
                self._counts["rows_repeated"] += outcome.duplicates
                if outcome.accepted:
                    opened.note(batch)
        return outcomes

    async def _keep_up(self) -> None:
        """Fuse what nobody has asked for yet, so that a query or a restart never has far to go."""
        while True:
            await asyncio.sleep(UPKEEP_SECONDS)
            for opened in list(self._systems.open.values()):
                if opened.changes_fused != opened.changes:
                    opened.changes_fused = opened.changes
                    try:
                        await self._tidy(opened)
                    except (Refusal, LainiotisError):
                        continue  # whoever asks for the estimate is told
                    except Exception:
                        logging.exception("upkeep failed")

    async def _tidy(self, opened: OpenSystem) -> None:
        retain = self._settings.retain
        if retain and (cut := await self._systems.query(opened, plan_cut, retain, opened.active_clusters())):
            await self._write(lambda: self._store.forget_before(opened.system.ref, *cut))
        await self._systems.query(opened, lambda timeline: timeline.catch_up(timeline.snapshot.end))


for _name in CALLS:
    setattr(CentralProcessor, _name, _refusing(getattr(CentralProcessor, _name)))


def _summary(system: System) -> Reply:
    model = system.model
    sizes = {
        "states": system.space.state_names,
        "sensors": model.m,
        "clusters": [each.name for each in system.space.clusters],
    }
    return {
        "name": system.ref.name,
        "method": system.method,
        **sizes,
        "dt": model.dt,
        "t0": model.t0,
        "plane": system.space.plane,
    } | ({"models": len(system.space.members)} if system.space.bank else {})
