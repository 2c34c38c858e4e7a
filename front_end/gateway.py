"""The front end's side of Ray: it finds a living node for each batch, and rides out restarts."""

import asyncio
import contextlib
import functools
import itertools
import logging
import math
import secrets
import time
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, cast

import ray

from shared.central_calls import CALLS, QUERIES, CentralCalls
from shared.coalescer import Coalescer
from shared.messages import Body, BodyKind, NodeEntry, ReducedBatch, Refusal, Stored, Submission, SystemRef, home_node

# How long a request waits for an actor to come back before it gets 503.
PATIENCE_SECONDS = 10.0
ANSWER_SECONDS = 300.0
COMMIT_SECONDS = 60.0
LOST_SECONDS = 20.0
ROSTER_SECONDS = 0.3
SHUNNED_SECONDS = 2.0
LOAD_BYTES = 16 * 2**20


class NodeLost(Exception):
    """The call will not be answered, and another node may take it."""


class Gateway:
    def __init__(self, central: Any, expected_nodes: int, own_node: str | None = None) -> None:
        """A front end beside a node gives it every batch, so that raw readings stay on that machine."""
        self._actor, self._expected_nodes, self._own_node = central, expected_nodes, own_node
        self.central = cast(
            CentralCalls, SimpleNamespace(**{name: functools.partial(self._call, name) for name in CALLS})
        )
        self.nodes: list[NodeEntry] = []
        self._living: list[NodeEntry] = []
        self._shunned: dict[str, float] = {}
        self._heard_central, self._trouble = -math.inf, cast(str | None, None)
        self._dead_since: float | None = None
        self._outlines: dict[str, tuple[SystemRef, dict[str, int]]] = {}
        self._queues: dict[str, Coalescer[Submission, ReducedBatch | Refusal]] = {}
        self._commits = Coalescer[ReducedBatch, Stored | Refusal](
            self.central.commit, lambda batch: batch.size, 2 * LOAD_BYTES
        )
        self._turns = itertools.count()

    @property
    def objection(self) -> str | None:
        """Why batches cannot be taken now."""
        is_up = bool(self._living) and not self._expected_nodes and self._hears_central
        return self._trouble if is_up else "the central processor or the local nodes are starting"

    @property
    def has_lost_central(self) -> bool:
        """Whether Ray has given up restarting it."""
        return self._dead_since is not None and time.monotonic() - self._dead_since > LOST_SECONDS

    @property
    def _hears_central(self) -> bool:
        return time.monotonic() - self._heard_central < PATIENCE_SECONDS / 2

    async def follow_roster(self) -> None:
        while True:
            try:
                self.nodes, self._trouble = await _answer(self._actor.pulse.remote(), PATIENCE_SECONDS)
                self._heard_central, self._dead_since = time.monotonic(), None
            except ray.exceptions.RayError as error:
                if self._heard_central > -math.inf:
                    logging.warning("the central processor has died, and is started again")
                self._heard_central = -math.inf
                if isinstance(error, ray.exceptions.ActorDiedError):
                    self._dead_since = self._dead_since or time.monotonic()
            except TimeoutError:
                pass
            self._expected_nodes *= len(self.nodes) < self._expected_nodes
            self._count_the_living()
            await asyncio.sleep(ROSTER_SECONDS)

    async def _call(self, method: str, *arguments: Any) -> Any:
        started, seconds = time.monotonic(), COMMIT_SECONDS if method == "commit" else ANSWER_SECONDS
        ticket = secrets.token_hex(8) if method in QUERIES else None
        while True:
            try:
                asked = (
                    self._actor.ask.remote(ticket, method, *arguments)
                    if ticket
                    else getattr(self._actor, method).remote(*arguments)
                )
                call = asyncio.wrap_future(asked.future())
                while not (await asyncio.wait([call], timeout=PATIENCE_SECONDS))[0]:
                    if not self._hears_central or time.monotonic() - started > seconds:
                        self._give_up(call, ticket)
                        raise Refusal(503, "the central processor does not answer")
                return _unless_refused(call.result())
            except asyncio.CancelledError:
                self._give_up(call, ticket)
                raise
            except ray.exceptions.ObjectStoreFullError:
                raise Refusal(429, "too many bytes are in flight") from None
            except ray.exceptions.RayError:
                await _pause(started, "the central processor is restarting")

    def _give_up(self, call: "asyncio.Future[Any]", ticket: str | None) -> None:
        call.add_done_callback(lambda done: done.cancelled() or done.exception())  # or asyncio would log it
        if ticket:
            self._actor.abandon.remote(ticket)

    async def locate(self, name: str, cluster: str | int | None = None) -> tuple[SystemRef, int | None]:
        """A number is a source that every system has, such as its inputs."""
        if name not in self._outlines or (isinstance(cluster, str) and cluster not in self._outlines[name][1]):
            ref, clusters = await self.central.outline(name)
            self._outlines[name] = ref, {each: index for index, each in enumerate(clusters)}
        ref, positions = self._outlines[name]
        if isinstance(cluster, str) and cluster not in positions:
            known = ", ".join(list(positions)[:10]) + (", …" if len(positions) > 10 else "")
            raise Refusal(404, f"the system {name!r} has no cluster {cluster!r:.140}. It has: {known}")
        return ref, positions[cluster] if isinstance(cluster, str) else cluster

    async def locate_anew(self, name: str, cluster: str | int | None = None) -> tuple[SystemRef, int | None]:
        self._outlines.pop(name, None)
        return await self.locate(name, cluster)

    async def submit(
        self, name: str, cluster: str | int | None, kind: BodyKind, body: Body, start: int | None, replace: bool
    ) -> Stored:
        """Reduce a batch on a node, and have the central processor store it."""
        place = await self.locate(name, cluster)
        while True:
            try:
                batch = await self._reduce(Submission(*place, kind, start, replace, body))
                receipt: Stored = _unless_refused(await self._commits.send(batch))
                return receipt
            except Refusal as refusal:
                # The system may have been revised, or deleted and made anew, since this front end last looked.
                if refusal.status not in (404, 413, 422) or place == (place := await self.locate_anew(name, cluster)):
                    raise

    async def nominal(self, ref: SystemRef, cluster: int, step: int) -> tuple[str, Any]:
        started = time.monotonic()
        while True:
            node = await self._node_for(ref, cluster, started)
            with contextlib.suppress(NodeLost):
                return node.report.name, _unless_refused(await self._on_node(node, "nominal", 0, ref, cluster, step))

    async def _reduce(self, submission: Submission) -> ReducedBatch:
        started, cluster = time.monotonic(), next(self._turns) if submission.cluster is None else submission.cluster
        while True:
            name = (await self._node_for(submission.system, cluster, started)).report.name
            if name not in self._queues:
                deliver = functools.partial(self._deliver, name)
                self._queues[name] = Coalescer(deliver, lambda each: len(each.body), LOAD_BYTES)
            with contextlib.suppress(NodeLost):
                outcome = await self._queues[name].send(submission)
                if not isinstance(outcome, Refusal) or outcome.status != 503:
                    batch: ReducedBatch = _unless_refused(outcome)
                    return batch
            await _pause(started, "the local nodes or the central processor are restarting")

    async def _node_for(self, ref: SystemRef, cluster: int, started: float) -> NodeEntry:
        while not self._living:
            await _pause(started, "no local node is alive")
        own = [node for node in self._living if node.report.name == self._own_node] if self._own_node else None
        return own[0] if own else home_node(ref, cluster, self._living)

    async def _deliver(self, name: str, load: list[Submission]) -> Sequence[ReducedBatch | Refusal]:
        node = next((node for node in self._living if node.report.name == name), None)
        if node is None:
            raise NodeLost
        outcomes: list[ReducedBatch | Refusal] = await self._on_node(
            node, "reduce", sum(len(each.body) for each in load), load
        )
        return outcomes

    async def _on_node(self, node: NodeEntry, method: str, size: int, *arguments: Any) -> Any:
        """A call to a lost machine hangs, so it is given up once the roster no longer has that node alive."""
        started, name = time.monotonic(), node.report.name
        try:
            call = asyncio.wrap_future(getattr(node.actor, method).remote(*arguments).future())
            while not (await asyncio.wait([call], timeout=ROSTER_SECONDS))[0]:
                waited = time.monotonic() - started
                is_lost = all(each.report.name != name for each in self._living)
                if (is_lost and waited > size / 1e7) or waited > ANSWER_SECONDS:  # a huge body can silence a node
                    call.cancel()
                    raise NodeLost
            return call.result()
        except ray.exceptions.ObjectStoreFullError:
            raise Refusal(429, "too many bytes are in flight") from None
        except ray.exceptions.RayError:
            self._shunned[name] = time.monotonic() + SHUNNED_SECONDS
            self._count_the_living()
            raise NodeLost from None

    def _count_the_living(self) -> None:
        self._shunned = {name: until for name, until in self._shunned.items() if until > time.monotonic()}
        self._living = [node for node in self.nodes if node.alive and node.report.name not in self._shunned]


async def _answer(call: Any, seconds: float) -> Any:
    return await asyncio.wait_for(asyncio.wrap_future(call.future()), seconds)


async def _pause(started: float, reason: str) -> None:
    if time.monotonic() - started > PATIENCE_SECONDS:
        raise Refusal(503, reason)
    await asyncio.sleep(0.1)


def _unless_refused(outcome: Any) -> Any:
    if isinstance(outcome, Refusal):
        raise Refusal(outcome.status, outcome.detail)
    return outcome
