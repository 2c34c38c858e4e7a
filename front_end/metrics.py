"""Prometheus metrics."""

import time
from collections.abc import Iterator
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from front_end.front import Front

CENTRAL_COUNTS = {
    "commits": "Synced commits to the store",
    "rows_accepted": "Rows that brought something new",
    "rows_repeated": "Rows that were there already",
    "bytes_received": "Bytes of contributions that reached the central processor",
}


class Metrics(Collector):
    def __init__(self, front: Front) -> None:
        self._front, self._registry = front, CollectorRegistry()
        self._central: dict[str, Any] | None = None
        help_text = "Time until a reply begins"
        self.requests = Histogram("lainiotis_request_seconds", help_text, ["route", "status"], registry=self._registry)
        self._registry.register(self)

    def page(self, central: dict[str, Any] | None) -> bytes:
        self._central = central
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        nodes, central = self._front.gateway.nodes, self._central
        yield GaugeMetricFamily("lainiotis_central_up", "Whether the central processor answers", central is not None)
        yield GaugeMetricFamily("lainiotis_nodes_alive", "Living local nodes", sum(node.alive for node in nodes))
        yield GaugeMetricFamily("lainiotis_bytes_in_flight", "Bodies being handled", self._front.intake.in_flight)
        rows = CounterMetricFamily("lainiotis_node_rows", "Rows that each node has reduced", labels=["node"])
        for node in nodes:
            rows.add_metric([node.report.name], node.report.rows)
        yield rows
        if central is not None:
            yield GaugeMetricFamily("lainiotis_store_bytes", "The size of the data folder", central["store_bytes"])
            for name, meaning in CENTRAL_COUNTS.items():
                yield CounterMetricFamily(f"lainiotis_{name}", meaning, central[name])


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
