"""The front end's side of Ray: it finds a living node for each batch, and rides out restarts."""

import asyncio
import contextlib
import functools
import itertools
import time
from collections.abc import Sequence
from typing import Any

import ray

from front_end.central_link import ANSWER_SECONDS, ROSTER_SECONDS, CentralLink, pause, unless_refused
from shared.central_calls import CentralCalls
from shared.coalescer import Coalescer
from shared.messages import (
    OUT_OF_REACH,
    Body,
    BodyKind,
    NodeEntry,
    ReducedBatch,
    Refusal,
    Stored,
    Submission,
    SystemRef,
    content_of,
    home_node,
)
from shared.recent import Recent
from shared.settings import central_of

SHUNNED_SECONDS = 2.0
LOAD_BYTES = 16 * 2**20
JOINED_SLOWNESS = 3.0  # a joined machine asks for the roster that much more seldom


class NodeLost(Exception):
    """The call will not be answered, and another node may take it."""


class Gateway:
    def __init__(self, centrals: Sequence[Any], expected_nodes: int, own_node: str | None = None) -> None:
        """A front end beside a node gives it every batch, so that raw readings stay on that machine."""
        self.centrals = [CentralLink(actor) for actor in centrals]
        self._expected_nodes, self._own_node = expected_nodes, own_node
        self.living: list[NodeEntry] = []
        self._shunned: dict[str, float] = {}
        self._outlines = Recent[tuple[SystemRef, dict[str, int]]]()
        self._queues: dict[str, Coalescer[Submission, ReducedBatch | Refusal]] = {}
        self._turns, self._far = itertools.count(), set[str]()  # the nodes that cannot reach this machine's arena

    def central(self, system: str = "") -> CentralCalls:
        """The one that has this system. With none, the one that keeps the roster."""
        return self._link(system).calls if system else self.centrals[0].calls

    @property
    def objection(self) -> str | None:
        """Why batches cannot be taken now."""
        if not self.living or self._expected_nodes or not all(link.is_heard for link in self.centrals):
            return "the central processor or the local nodes are starting"
        return next((link.trouble for link in self.centrals if link.trouble), None)

    async def follow_roster(self) -> None:
        def note_roster() -> None:
            awaited = [node for node in self.centrals[0].nodes if self._own_node in (None, node.report.name)]
            self._expected_nodes *= len(awaited) < self._expected_nodes
            self._count_the_living()
            self._outlines.tidy()

        slowness = 1.0 if self._own_node is None else JOINED_SLOWNESS * len(self.centrals)
        await asyncio.gather(*(link.follow(note_roster, slowness) for link in self.centrals))

    def host_of(self, ref: SystemRef, cluster: int) -> str | None:
        return home_node(ref, cluster, self.living).report.name if self.living else None

    def _link(self, system: str) -> CentralLink:
        return self.centrals[central_of(system, len(self.centrals))]

    async def outline(self, name: str, cluster: str | int | None = None) -> tuple[SystemRef, dict[str, int]]:
        """Each cluster's place among all the names that the system has had."""
        if (known := self._outlines.get(name)) is None or (isinstance(cluster, str) and cluster not in known[1]):
            ref, clusters = await self.central(name).outline(name)
            known = ref, {each: index for index, each in enumerate(clusters)}
            self._outlines.put(name, known, 200 * (1 + len(clusters)))
        return known

    async def locate(self, name: str, cluster: str | int | None = None) -> tuple[SystemRef, int | None]:
        """A number is a source that every system has, such as its inputs."""
        ref, positions = await self.outline(name, cluster)
        if isinstance(cluster, str) and cluster not in positions:
            known = ", ".join(list(positions)[:10]) + (", …" if len(positions) > 10 else "")
            raise Refusal(404, f"the system {name!r} has no cluster {cluster!r:.140}. It has: {known}")
        return ref, positions[cluster] if isinstance(cluster, str) else cluster

    async def locate_anew(self, name: str, cluster: str | int | None = None) -> tuple[SystemRef, int | None]:
        self._outlines.pop(name)
        return await self.locate(name, cluster)

    async def submit(
        self,
        name: str,
        cluster: str | int | None,
        kind: BodyKind,
        body: Body,
        start: int | None,
        replace: bool,
        tags: str = "*",
    ) -> Stored:
        """Reduce a batch on a node, and have the central processor store it. `tags` is an If-Match header."""
        place = await self.locate(name, cluster)
        while True:
            try:
                if tags != "*" and place[0].tag not in tags:
                    raise Refusal(412, f"the system {name!r} has been revised or made anew since its ETag was read")
                batch = await self._reduce(Submission(*place, kind, start, replace, body))
                receipt: Stored = unless_refused(await self._link(name).commits.send(batch))
                return receipt
            except Refusal as refusal:
                # The system may have been revised, or deleted and made anew, since this front end last looked.
                if refusal.status not in (404, 412, 413, 422) or place == (
                    place := await self.locate_anew(name, cluster)
                ):
                    raise

    async def nominal(self, ref: SystemRef, cluster: int, step: int) -> tuple[str, Any]:
        started = time.monotonic()
        while True:
            node = await self._node_for(ref, cluster, started)
            with contextlib.suppress(NodeLost):
                return node.report.name, unless_refused(await self._on_node(node, "nominal", 0, ref, cluster, step))

    async def _reduce(self, submission: Submission) -> ReducedBatch:
        started, cluster = time.monotonic(), next(self._turns) if submission.cluster is None else submission.cluster
        while True:
            name = (await self._node_for(submission.system, cluster, started)).report.name
            if name not in self._queues:
                deliver = functools.partial(self._deliver, name)
                self._queues[name] = Coalescer(deliver, lambda each: len(each.body), LOAD_BYTES)
            with contextlib.suppress(NodeLost):
                own = submission._replace(body=content_of(submission.body)) if name in self._far else submission
                outcome = await self._queues[name].send(own)
                if isinstance(outcome, Refusal) and outcome.status == OUT_OF_REACH:
                    self._far.add(name)
                    continue
                if not isinstance(outcome, Refusal) or outcome.status != 503:
                    batch: ReducedBatch = unless_refused(outcome)
                    return batch
            await pause(started, "the local nodes or the central processor are restarting")

    async def _node_for(self, ref: SystemRef, cluster: int, started: float) -> NodeEntry:
        while not self.living:
            await pause(started, "no local node is alive")
        own = [node for node in self.living if node.report.name == self._own_node] if self._own_node else None
        return own[0] if own else home_node(ref, cluster, self.living)

    async def _deliver(self, name: str, load: list[Submission]) -> Sequence[ReducedBatch | Refusal]:
        node = next((node for node in self.living if node.report.name == name), None)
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
                is_lost = all(each.report.name != name for each in self.living)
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
        self.living = [node for node in self.centrals[0].nodes if node.alive and node.report.name not in self._shunned]
        if self._far:
            self._far &= {node.report.name for node in self.living}
