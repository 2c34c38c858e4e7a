"""Prometheus metrics."""

import math
import time
from collections.abc import Iterator
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from front_end.front import Front
from shared import limits
from shared.messages import NodeReport

CENTRAL_COUNTS = {
    "commits": "Synced commits to the store",
    "rows_accepted": "Rows that brought something new",
    "rows_repeated": "Rows that were there already",
    "bytes_received": "Bytes of contributions that reached the central processor",
}
OF_SYSTEMS = {
    "newest": ("newest_step", "The newest step with a reading"),
    "answers": ("answers", "Whether its estimate can be computed"),
}
# A system has the worst of its clusters' too, so that an alert misses none that are past the limit.
OF_CLUSTERS = {
    "silent": ("silent_seconds", "Time since the last new row, or since the central processor started"),
    "lag": ("lag_steps", "Steps behind the newest cluster"),
    "missing": ("missing_ratio", "The share of readings that are null or overdue"),
    "dropped": ("dropped_ratio", "The share of readings that the gate dropped"),
    "consistency": ("consistency", "About 1 if the errors are as large as R says"),
    "ahead": ("rows_ahead", "Rows that seem to be from a wrong clock"),
    "off_grid": ("off_grid_seconds", "The most that a recent time was rounded by"),
}


class Metrics(Collector):
    def __init__(self, front: Front) -> None:
        self._front, self._registry = front, CollectorRegistry()
        self._central: dict[str, Any] | None = None
        self._systems: list[dict[str, Any]] = []
        self._nodes: list[tuple[NodeReport, bool]] = []
        help_text = "Time until a reply begins"
        self.requests = Histogram("lainiotis_request_seconds", help_text, ["route", "status"], registry=self._registry)
        self._registry.register(self)

    def page(
        self, central: dict[str, Any] | None, nodes: list[tuple[NodeReport, bool]], systems: list[dict[str, Any]]
    ) -> bytes:
        self._central, self._nodes, self._systems = central, nodes, systems
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        gateway, central = self._front.gateway, self._central
        yield GaugeMetricFamily("lainiotis_central_up", "Whether the central processor answers", central is not None)
        yield GaugeMetricFamily("lainiotis_ready", "Whether batches can be taken", gateway.objection is None)
        yield GaugeMetricFamily("lainiotis_nodes_alive", "Living local nodes", len(gateway.living))
        yield GaugeMetricFamily("lainiotis_bytes_in_flight", "Bodies being handled", self._front.intake.in_flight)
        rows = CounterMetricFamily("lainiotis_node_rows", "Rows that each node has reduced", labels=["node"])
        for report, _ in self._nodes:
            rows.add_metric([report.name], report.rows)
        yield rows
        if central is not None:
            yield GaugeMetricFamily("lainiotis_store_bytes", "The size of the store", central["store_bytes"])
            for name, meaning in CENTRAL_COUNTS.items():
                yield CounterMetricFamily(f"lainiotis_{name}", meaning, central[name])
        yield from self._of_systems()

    def _of_systems(self) -> Iterator[Metric]:
        for key, (name, meaning) in OF_SYSTEMS.items():
            yield _gauge(f"system_{name}", meaning, [([own["name"]], own.get(key)) for own in self._systems])
        clusters = [(system["name"], own) for system in self._systems for own in system["clusters"]]
        for key, (name, meaning) in OF_CLUSTERS.items():
            shown = clusters[: limits.MEASURED_CLUSTERS]
            yield _gauge(f"cluster_{name}", meaning, [([system, own["name"]], own.get(key)) for system, own in shown])
            worst = [
                ([system["name"]], max(filter(_is_known, (own.get(key) for own in system["clusters"])), default=None))
                for system in self._systems
            ]
            yield _gauge(f"system_worst_{name}", meaning, worst)
        left_out = max(0, len(clusters) - limits.MEASURED_CLUSTERS)
        yield GaugeMetricFamily("lainiotis_clusters_left_out", "Clusters with no series of their own", left_out)


def _is_known(value: float | None) -> bool:
    return value is not None and not math.isnan(value)


def _gauge(name: str, meaning: str, values: list[tuple[list[str], Any]]) -> Metric:
    family = GaugeMetricFamily(f"lainiotis_{name}", meaning, labels=["system", "cluster"])
    for labels, value in values:
        if _is_known(value):
            family.add_metric(labels, value)
    return family


class Timing:
    """Labels are routes' own names and never users' text."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()

        async def timed_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                route = getattr(scope.get("route"), "name", None) or "other"
                self._metrics.requests.labels(route, message["status"]).observe(time.perf_counter() - started)
            await send(message)

        await self._app(scope, receive, timed_send)
