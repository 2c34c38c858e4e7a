"""The central processor's Ray actor: it stores contributions in whatever order they come, and fuses them."""

import asyncio
import contextlib
import gc
import logging
import os
import socket
import sqlite3
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import orjson

import lainiotis
from central import riccati
from central.admission import admit
from central.fusion import queries
from central.fusion.health import cluster_health
from central.fusion.retention import plan_cut
from central.fusion.warm_up import load_kernels
from central.roster import Roster
from central.store.writer import Writer
from central.systems import OpenSystem, Systems
from lainiotis.errors import LainiotisError
from shared import limits
from shared.lane import Lane
from shared.messages import NodeEntry, NodeReport, Parcel, Receipt, Refusal, SystemRef, as_refusal, home_node
from shared.settings import Access, Settings
from shared.system import Definition, System, check_name

Answer = TypeVar("Answer")
COMMIT_BYTES = 32 * 2**20
UPKEEP_SECONDS = 2.0


class CentralProcessor:
    """Ray runs these methods on one event loop. All but the first two are reached through `ask`."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._roster, self._counts = settings, Roster(), Counter[str]()
        self._writer, self._writing = Writer(settings.data_dir), ThreadPoolExecutor(1, "writer")
        self._systems = Systems(settings.data_dir)
        self._commits = Lane(self._commit_together, lambda each: each[1].size, COMMIT_BYTES)
        self._solving, self._waiting_to_solve = ThreadPoolExecutor(1, "riccati"), 0
        self._chores: list[asyncio.Task[None]] = []
        gc.freeze()
        threading.Thread(target=load_kernels, daemon=True).start()

    async def heartbeat(self, report: NodeReport, actor: Any) -> None:
        self._chores = self._chores or [asyncio.create_task(chore) for chore in (self._roster.watch(), self._keep_up())]
        self._roster.hear(report, actor)

    async def ask(self, question: str, *arguments: Any) -> Any:
        """Refusals come back as values, because Ray would wrap and log an exception."""
        try:
            return await getattr(self, question)(*arguments)
        except (Refusal, LainiotisError) as error:
            return as_refusal(error)
        except sqlite3.Error as error:
            return Refusal(503, f"the store cannot be read: {error}")
        except Exception as error:  # one system's trouble must not look like the service's
            logging.exception("%s failed", question)
            return Refusal(422, f"this could not be computed: {error!r}")

    async def welcome(self) -> tuple[str, Access]:
        return lainiotis.__version__, self._settings.access

    async def nodes(self) -> list[NodeEntry]:
        return self._roster.entries()

    async def status(self) -> dict[str, Any]:
        stored = sum(path.stat().st_size for path in self._settings.data_dir.glob("*.sqlite*"))
        return {"pid": os.getpid(), "host": socket.gethostname(), "store_bytes": stored} | {
            name: self._counts[name] for name in ("commits", "rows_accepted", "rows_repeated", "bytes_received")
        }

    async def create(self, name: str, body: bytes, method: str) -> bool:
        """False if the same system is there already."""
        check_name(name, "system")
        model, chosen = await asyncio.to_thread(admit, body, method)
        if await self._write(lambda: self._writer.create(name, chosen, orjson.dumps(model.to_dict()))):
            return True
        there = (await self._systems.named(name)).system
        if await asyncio.to_thread(model.__ne__, there.model) or method not in ("auto", there.method):
            raise Refusal(
                409, f"the system {name!r} exists with another model or method. Delete it, or pick a new name."
            )
        return False

    async def delete(self, name: str) -> None:
        opened = await self._systems.named(name)
        await self._systems.remove(opened, lambda: self._write(lambda: self._writer.delete(opened.system.ref)))

    async def summaries(self) -> list[dict[str, Any]]:
        return [_summary(system) for system in await self._systems.all()]

    async def hosting(self) -> list[dict[str, Any]]:
        """Each node's report, and the clusters that it hosts."""
        systems, living = await self._systems.all(), self._roster.living()
        nodes: dict[str, Any] = {
            each.report.name: each.report._asdict() | {"alive": each.alive, "clusters": {}}
            for each in self._roster.entries()
        }
        for system in systems if living else ():
            for index, cluster in enumerate(system.model.clusters):
                hosted = nodes[home_node(system.ref, index, living).report.name]["clusters"]
                hosted.setdefault(system.ref.name, []).append(cluster.name)
        return list(nodes.values())

    async def outline(self, name: str) -> tuple[SystemRef, list[str]]:
        system = (await self._systems.named(name)).system
        return system.ref, [cluster.name for cluster in system.model.clusters]

    async def describe(self, name: str, with_model: bool) -> dict[str, Any]:
        system = (await self._systems.named(name)).system
        return _summary(system) | ({"model": await asyncio.to_thread(system.model.to_dict)} if with_model else {})

    async def definition(self, ref: SystemRef) -> Definition:
        await self._systems.referred_to(ref)
        return self._systems.reader.definition(ref.name)

    async def commit(self, parcels: list[Parcel]) -> list[Receipt | Refusal]:
        opened: dict[SystemRef, OpenSystem | Refusal] = {}
        for ref in {parcel.system for parcel in parcels}:
            try:
                opened[ref] = await self._systems.referred_to(ref)
            except Refusal as refusal:
                opened[ref] = as_refusal(refusal)
        pending = [
            own if isinstance(own := opened[each.system], Refusal) else self._commits.send((own, each))
            for each in parcels
        ]
        return [each if isinstance(each, Refusal) else await each for each in pending]

    async def estimate(self, name: str, step: int | None, with_loglik: bool) -> dict[str, Any]:
        return await self._systems.query(await self._systems.named(name), queries.estimate, step, with_loglik)

    async def history(self, name: str, *page: Any) -> dict[str, Any]:
        return await self._systems.query(await self._systems.named(name), queries.history, *page)

    async def next_change(self, ref: SystemRef, seen: tuple[int, int] | None, seconds: float) -> tuple[int, int]:
        """Wait until the system's stamp is not `seen`, or the time is up, and give the stamp."""
        opened = await self._systems.referred_to(ref)
        if seen is not None and seen[0] == os.getpid():
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(opened.changed_from(seen[1]), seconds)
        return os.getpid(), opened.changes

    async def clusters(self, name: str) -> list[dict[str, Any]]:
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

    async def riccati(self, name: str, method: str) -> dict[str, Any]:
        system: System = (await self._systems.named(name)).system
        if self._waiting_to_solve >= limits.RICCATI_WAITING:
            raise Refusal(429, "too many Riccati solutions are waiting")
        self._waiting_to_solve += 1
        try:
            return await asyncio.wrap_future(self._solving.submit(riccati.solve, system, method, self._roster.living()))
        finally:
            self._waiting_to_solve -= 1

    async def _write(self, change: Callable[[], Answer]) -> Answer:
        return await asyncio.wrap_future(self._writing.submit(change))

    async def _commit_together(self, load: list[tuple[OpenSystem, Parcel]]) -> Sequence[Receipt | Refusal]:
        try:
            outcomes = await self._write(lambda: self._writer.commit([(own.system, parcel) for own, parcel in load]))
        except Refusal as refusal:
            return [as_refusal(refusal)] * len(load)
        self._counts["commits"] += 1
        for (opened, parcel), outcome in zip(load, outcomes, strict=True):
            self._counts["bytes_received"] += parcel.size
            if isinstance(outcome, Receipt):
                self._counts["rows_accepted"] += outcome.accepted
                self._counts["rows_repeated"] += outcome.duplicates
                if outcome.accepted:
                    opened.note(parcel)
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
            await self._write(lambda: self._writer.forget_before(opened.system.ref, *cut))
        await self._systems.query(opened, lambda timeline: timeline.catch_up(timeline.snapshot.end))


def _summary(system: System) -> dict[str, Any]:
    model = system.model
    sizes = {"states": model._state_names, "sensors": model.m, "clusters": [each.name for each in model.clusters]}
    return {"name": system.ref.name, "method": system.method, **sizes, "dt": model.dt, "t0": model.t0}
