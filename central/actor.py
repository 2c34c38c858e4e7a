"""The central processor's Ray actor: it stores contributions in whatever order they come, and fuses them."""

import asyncio
import contextlib
import faulthandler
import functools
import gc
import logging
import os
import socket
import time
from collections import Counter, deque
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import orjson

import lainiotis
from central import distributed_riccati, reports
from central.admission import admit, admit_revision
from central.fusion import queries
from central.fusion.cluster_health import cluster_health
from central.revising import revision_for
from central.roster import Roster
from central.store.checkpoints import checkpoint_path
from central.store.database import database_at
from central.store.store import Store
from central.systems import OpenSystem, Systems
from central.upkeep import Upkeep
from lainiotis.errors import LainiotisError
from lainiotis.native.compiler import compile_while_serving
from shared import limits, logs
from shared.central_calls import CALLS, CentralCalls, Reply, Stamp
from shared.coalescer import Coalescer
from shared.messages import (
    NodeEntry,
    NodeReport,
    Outdated,
    PageRequest,
    Pulse,
    ReducedBatch,
    Refusal,
    Stored,
    SystemRef,
    as_refusal,
)
from shared.settings import Access, Settings, central_name, central_of
from shared.system import Definition, System, check_name

Answer = TypeVar("Answer")
SWEEP_SECONDS = 20.0
POLL_SECONDS = 0.2  # for changes that other servers have made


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

    def __init__(self, settings: Settings, index: int) -> None:
        """Ray never restarts an actor whose constructor has failed, so this touches no file."""
        logs.write_as(central_name(index))
        faulthandler.enable()
        self._settings, self._roster, self._counts = settings, Roster(), Counter[str]()
        self._store = Store(
            database_at(settings.database or settings.data_dir), checkpoint_path(settings.data_dir, index)
        )
        self._index, self._writing = index, ThreadPoolExecutor(1, "writer")
        self._systems = Systems(self._store)
        self._upkeep = Upkeep(self._store, self._systems, self._write, settings.retain)
        self._gauges = reports.Gauges(self._systems, self._upkeep)
        self._commits = Coalescer(self._commit_together, lambda each: each[1].size, limits.COMMIT_BYTES)
        self._solving, self._waiting_to_solve = ThreadPoolExecutor(1, "riccati"), 0
        self._chores: list[asyncio.Task[None]] = []
        self._asked: dict[str, asyncio.Future[Any]] = {}
        self._abandoned = deque[str](maxlen=1024)  # a call may overtake the one before it
        compile_while_serving()
        gc.freeze()

    async def heartbeat(self, report: NodeReport, actor: Any) -> tuple[bool, float]:
        return self._roster.hear(report, actor), self._roster.pace

    async def ask(self, ticket: str, call: str, *arguments: Any) -> Any:
        """One of the other calls, which `abandon` can end."""
        try:
            if ticket not in self._abandoned:
                asked = self._asked[ticket] = asyncio.ensure_future(getattr(self, call)(*arguments))
                await asyncio.wait([asked])
                return None if asked.cancelled() else asked.result()
        finally:
            self._asked.pop(ticket, None)

    async def abandon(self, ticket: str) -> None:
        self._abandoned.append(ticket)
        if ticket in self._asked:
            self._asked[ticket].cancel()

    async def welcome(self) -> tuple[str, Access, int]:
        return lainiotis.__version__, self._settings.access, self._settings.centrals

    async def pulse(self, seen: Stamp | None) -> Pulse:
        if not self._chores:
            self._chores = list(
                map(asyncio.create_task, (self._roster.watch(), self._upkeep.watch(), self._upkeep.run()))
            )
        stamp = os.getpid(), self._roster.changes
        return Pulse(
            stamp,
            None if stamp == seen else self._roster.entries(),
            self._roster.pace,
            self._store.transactions.trouble,
        )

    async def reports(self) -> list[tuple[NodeReport, bool]]:
        """Each node's, and whether it is alive."""
        return [(each.report, each.alive) for each in self._roster.entries()]

    async def status(self) -> Reply:
        size = (
            0
            if self._store.transactions.trouble and self._store.database.is_shared
            else await self._systems.look_up(self._store.size)
        )
        return {"pid": os.getpid(), "host": socket.gethostname(), "store_bytes": size} | {
            name: self._counts[name] for name in ("commits", "rows_accepted", "rows_repeated", "bytes_received")
        }

    async def gauges(self) -> list[Reply]:
        """Of this central's systems. If there are too many, of those that were used last."""
        most, centrals = limits.MEASURED_SYSTEMS, self._settings.centrals
        if len(listed := await self._systems.look_up(self._store.listing, "", "", most + 1)) > most:
            return await self._gauges.of(self._systems.open.values()[: most // centrals])
        opened = []
        for ref in (ref for ref, _ in listed if central_of(ref.name, centrals) == self._index):
            with contextlib.suppress(Refusal):  # it was deleted meanwhile, or is damaged
                opened.append(await self._systems.referred_to(ref))
        return await self._gauges.of(opened)

    async def create(self, name: str, body: bytes, method: str) -> tuple[bool, list[str]]:
        """Whether it is new, and any warnings about its model."""
        check_name(name, "system")
        model, chosen, remarks = await asyncio.to_thread(admit, body, method)
        summary = System.new(SystemRef(0, name), chosen, model).summary()
        if await self._write(lambda: self._store.create(name, chosen, *map(orjson.dumps, (model.to_dict(), summary)))):
            return True, remarks
        there = (await self._systems.reopened(name)).system
        if await asyncio.to_thread(model.__ne__, there.revisions[0].model) or method not in ("auto", there.method):
            raise Refusal(
                409,
                f"the system {name!r} exists with another model or method. Revise it, delete it, or pick a new name.",
            )
        return False, remarks

    async def reference(self, name: str) -> SystemRef:
        return await self._systems.look_up(self._store.reference, name)

    async def delete(self, ref: SystemRef) -> None:
        await self._write(lambda: self._store.delete(ref))
        self._systems.remove(ref)
        self._upkeep.orphans.add(ref.id)
        if self._store.transactions.trouble:  # whoever makes room wants it at once
            await self._upkeep.sweep(SWEEP_SECONDS)
            await self._write(self._store.transactions.probe)

    async def revise(self, name: str, body: bytes) -> tuple[bool, int]:
        """Whether the revision is new, and its start."""
        while True:
            system = (await self._systems.reopened(name)).system
            asked, new, is_there = await asyncio.to_thread(admit_revision, system, body)
            if is_there:
                return False, new.start
            model, choose = orjson.dumps(new.model.to_dict()), functools.partial(revision_for, new=new, asked=asked)
            with contextlib.suppress(Outdated):  # another revision came first
                start = await self._write(functools.partial(self._store.revise, system, model, choose))
                await self._systems.reopened(name)
                return True, start

    async def revisions(self, name: str) -> list[Reply]:
        eras = (await self._systems.reopened(name)).system.revisions
        return await asyncio.to_thread(lambda: [{"start": era.start, "model": era.model.to_dict()} for era in eras])

    async def summaries(self, after: str, prefix: str, limit: int) -> list[tuple[SystemRef, Reply]]:
        found = []
        for ref, stored in await self._systems.look_up(self._store.listing, after, prefix, limit):
            try:
                found.append((ref, orjson.loads(stored or b"")))
            except orjson.JSONDecodeError:  # it is from an earlier format
                with contextlib.suppress(Refusal):
                    found.append((ref, (await self._systems.named(ref.name)).system.summary()))
        return found

    async def outline(self, name: str) -> tuple[SystemRef, list[str]]:
        system = (await self._systems.reopened(name)).system
        return system.ref, system.all_names

    async def describe(self, name: str, with_model: bool) -> Reply:
        system = (await self._systems.reopened(name)).system
        eras = {"model": system.revisions[0], "current_model": system.revisions[-1]} if with_model else {}
        return system.summary() | {key: await asyncio.to_thread(era.model.to_dict) for key, era in eras.items()}

    async def definition(self, ref: SystemRef) -> Definition:
        if (found := await self._systems.look_up(self._store.definition, ref.name)).ref != ref:
            raise Outdated(ref)
        return found

    async def commit(self, batches: list[ReducedBatch]) -> list[Stored | Refusal]:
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
        return await self._systems.query(name, queries.estimate, step, with_loglik)

    async def history(self, name: str, page: PageRequest) -> Reply:
        return await self._systems.query(name, queries.history, *page)

    async def next_change(self, ref: SystemRef, seen: Stamp | None, seconds: float) -> Stamp:
        """Wait until the system's stamp is not `seen`, or the time is up, and give the stamp."""
        opened, deadline = await self._systems.named(ref.name), time.monotonic() + seconds
        while True:
            changing = asyncio.ensure_future(opened.change(POLL_SECONDS if self._store.database.is_shared else seconds))
            try:
                if (
                    stamp := await self._systems.look_up(self._store.stamp, ref)
                ) != seen or time.monotonic() > deadline:
                    return stamp
                await changing
            finally:
                changing.cancel()

    async def clusters(self, name: str) -> list[Reply]:
        health, opened = await self._systems.query(name, cluster_health), await self._systems.named(name)
        return reports.with_traffic(await self._upkeep.traffic_of(opened), health)

    async def riccati(self, name: str, method: str, living: list[NodeEntry]) -> Reply:
        system = (await self._systems.reopened(name)).system
        if self._waiting_to_solve >= limits.RICCATI_WAITING:
            raise Refusal(429, "too many Riccati solutions are waiting")
        self._waiting_to_solve += 1
        try:
            return await asyncio.wrap_future(self._solving.submit(distributed_riccati.solve, system, method, living))
        finally:
            self._waiting_to_solve -= 1

    async def _write(self, change: Callable[[], Answer]) -> Answer:
        return await asyncio.wrap_future(self._writing.submit(change))

    async def _commit_together(self, load: list[tuple[OpenSystem, ReducedBatch]]) -> Sequence[Stored | Refusal]:
        try:
            outcomes = await self._write(lambda: self._store.commit([(own.system, batch) for own, batch in load]))
        except Refusal as refusal:
            return [as_refusal(refusal)] * len(load)
        self._counts["commits"] += 1
        for (opened, batch), outcome in zip(load, outcomes, strict=True):
            self._counts["bytes_received"] += batch.size
            if isinstance(outcome, Stored):
                self._counts["rows_accepted"] += outcome.accepted
                self._counts["rows_repeated"] += outcome.duplicates
                if outcome.accepted:
                    opened.note(batch)
                    self._upkeep.note(opened.system, batch)
        return outcomes


for _name in CALLS:
    setattr(CentralProcessor, _name, _refusing(getattr(CentralProcessor, _name)))
