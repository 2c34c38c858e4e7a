"""Messages become batches. A bad one is logged and counted, and the service's own trouble is waited out."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
import orjson

from lainiotis.client import Client
from lainiotis.data.containers import Labelled
from lainiotis.data.names import Match
from lainiotis.errors import DataError, ServiceError
from lainiotis.schema.mixture import space_of
from lainiotis.schema.revisions import Revision, index_at
from lainiotis.statespace import StateSpace
from lainiotis_cli.mqtt.messages import Message, Topics
from lainiotis_cli.mqtt.session import Delivery, Session
from shared.settings import StartError

Answer = TypeVar("Answer")
REPORT_SECONDS = 60.0
# These are about the rows. Any other refusal is the service's trouble or the operator's, and loses no message.
BAD_ROWS = (409, 413, 422)
log = logging.getLogger("lainiotis")


class Row(NamedTuple):
    topic: str
    revision: int
    cluster: str
    step: int
    time: np.datetime64
    z: list[float]
    u: list[float]


class Bridge:
    def __init__(self, client: Client, system: str, session: Session, topics: Topics) -> None:
        self._client, self._system, self._session, self._topics = client, system, session, topics
        self._counts, self._trouble = Counter[str](), ""
        self._revisions: list[Revision] = []
        self._starts: list[int] = []
        self._spaces: list[StateSpace] = []

    def run(self) -> None:
        self._fetch_models()
        if self._spaces[0].clock is None:
            raise StartError(f"the system {self._system!r} has no t0 and dt, so a message's time gives no step")
        if "{cluster}" not in self._topics.levels and len(self._spaces[-1].clusters) != 1:
            raise StartError("the system has several clusters, so --topic needs {cluster}")
        self._session.open()
        if self._topics.published:
            threading.Thread(target=self._keep_publishing, args=[self._topics.published], daemon=True).start()
        reported, told = time.monotonic(), Counter[str]()
        try:
            while True:
                deliveries = self._session.take(0.5)
                self._pass_on([each for each in deliveries if each.topic != self._topics.published])
                self._session.acknowledge(deliveries)
                if time.monotonic() - reported > REPORT_SECONDS and self._counts != told:
                    reported, told = time.monotonic(), self._report()
        finally:
            self._session.close()
            self._report()

    def _report(self) -> Counter[str]:
        self._counts["overflowed"] = self._session.overflowed
        log.info(
            "messages: %s",
            ", ".join(
                f"{self._counts[kind]} {kind}" for kind in ("stored", "repeated", "skipped", "bad", "overflowed")
            ),
        )
        return self._counts.copy()

    def _pass_on(self, deliveries: list[Delivery]) -> None:
        """Before a message is called bad, it is tried on the models as they are now."""
        for is_last in (False, True):
            faults, counts = list[tuple[str, Exception]](), Counter[str]()
            for rows in _batches(self._rows(deliveries, faults, counts)):
                self._send(rows, faults, counts)
            self._counts["stored"] += counts.pop("stored", 0)
            if is_last or not faults or not self._fetch_models():
                break
        self._counts.update(counts, bad=len(faults))
        for topic, fault in faults:
            log.warning("a bad message on %r: %s", topic[:200], fault)

    def _rows(self, deliveries: list[Delivery], faults: list[tuple[str, Exception]], counts: Counter[str]) -> list[Row]:
        rows = []
        for delivery in deliveries:
            try:
                message = Message.of(delivery.payload)
                if message.time is None and delivery.is_old:
                    counts["skipped"] += 1
                else:
                    rows.append(self._row(delivery, message))
            except DataError as error:
                faults.append((delivery.topic, error))
        return rows

    def _row(self, delivery: Delivery, message: Message) -> Row:
        when = np.datetime64(round(delivery.arrived * 1e6), "us") if message.time is None else message.time
        clock = self._spaces[0].clock
        assert clock is not None
        step = int(clock.steps(np.array([when]))[0])
        space = self._spaces[revision := index_at(self._starts, step)]
        if (cluster := self._topics.cluster_in(delivery.topic)) is None and len(space.clusters) != 1:
            raise DataError("the topic names no cluster")
        group = space.clusters[0] if cluster is None else space.group(cluster)
        return Row(
            delivery.topic, revision, str(group.name), step, when, message.readings(group), message.values(space.inputs)
        )

    def _send(self, rows: list[Row], faults: list[tuple[str, Exception]], counts: Counter[str]) -> None:
        """A batch is taken whole or not at all, so halving finds its bad rows."""
        names = self._spaces[rows[0].revision].group(rows[0].cluster).names  # a revision may have moved them since
        z = Labelled(np.array([row.z for row in rows]), names, None, np.array([row.time for row in rows]), Match.EXACT)
        u = np.array([row.u for row in rows])
        try:
            receipt = self._patiently(
                lambda: self._client.send(self._system, z, rows[0].cluster, u=u if u.size else None)
            )
            counts.update(stored=receipt.accepted, repeated=receipt.duplicates)
        except (DataError, ServiceError) as error:
            if len(rows) == 1:
                faults.append((rows[0].topic, error))
            for half in (rows[: len(rows) // 2], rows[len(rows) // 2 :]) if len(rows) > 1 else ():
                self._send(half, faults, counts)

    def _fetch_models(self) -> bool:
        """Whether they have changed."""
        revisions = self._patiently(lambda: self._client.revisions(self._system))
        before, self._revisions, self._starts = self._revisions, revisions, [each.start for each in revisions]
        self._spaces = [space_of(each.model) for each in revisions]
        return before != revisions

    def _patiently(self, call: Callable[[], Answer]) -> Answer:
        while True:
            try:
                answer = call()
                if self._trouble:
                    log.info("the service answers again")
                self._trouble = ""
                return answer
            except ServiceError as error:
                if error.status in BAD_ROWS or (error.status in (401, 403) and not self._spaces):
                    raise
                if str(error) != self._trouble:
                    log.warning("%s Messages wait for it.", f"{error}".rstrip(".") + ".")
                self._trouble = str(error)
                time.sleep(1)

    def _keep_publishing(self, topic: str) -> None:
        states, clock = self._spaces[0].state_names, self._spaces[0].clock
        while clock:
            try:
                for estimate in self._client.follow(self._system):
                    std = dict(zip(states, np.sqrt(estimate.P.diagonal()).tolist(), strict=True))
                    about = {"step": estimate.step, "time": f"{clock.times(np.array([estimate.step]))[0]}Z", "std": std}
                    more = {} if estimate.probabilities is None else {"probabilities": estimate.probabilities.tolist()}
                    self._session.publish(
                        topic, orjson.dumps(about | more | dict(zip(states, estimate.x.tolist(), strict=True)))
                    )
            except ServiceError:
                time.sleep(1)  # the main thread tells of it


def _batches(rows: list[Row]) -> list[list[Row]]:
    """Each is one cluster's, and has no step twice: a repeat goes in a later one, where the service judges it."""
    batches: dict[tuple[int, int, str], list[Row]] = {}
    seen = Counter[tuple[str, int]]()
    for row in rows:
        batches.setdefault((seen[row.cluster, row.step], row.revision, row.cluster), []).append(row)
        seen[row.cluster, row.step] += 1
    return [batches[key] for key in sorted(batches)]
