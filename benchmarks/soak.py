"""Clients that never stop, and kills that never stop, for a bounded time."""

import contextlib
import itertools
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil

import lainiotis
from benchmarks.measuring import Figure, agree, draws
from tests.harness import Service

SECONDS, CLUSTERS, SENSORS, ROWS = 90, 6, 5, 10


def run(_: Namespace) -> Iterator[Figure]:
    model, deadline = lainiotis.seismic.Simulator(CLUSTERS * SENSORS, CLUSTERS).model, time.monotonic() + SECONDS
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(Path(folder)) as service,
        ThreadPoolExecutor(CLUSTERS) as pool,
    ):
        client = lainiotis.Client(service.url, patience=120)
        client.create("soak", model)

        def stream(cluster: int) -> np.ndarray:
            own, sent = np.random.default_rng(cluster), []
            while time.monotonic() < deadline:
                z = own.normal(size=(ROWS, SENSORS))
                client.send("soak", z, model.clusters[cluster].name, start=ROWS * len(sent))
                sent.append(z)
            return np.vstack(sent)

        streams, kills = pool.map(stream, range(CLUSTERS)), 0
        for victim in itertools.takewhile(
            lambda _: time.monotonic() < deadline, itertools.cycle(("node", "central", "node", "all"))
        ):
            time.sleep(draws.uniform(1, 5))
            _kill(service, victim)
            kills += 1
        acknowledged = list(streams)
        z = np.full((max(map(len, acknowledged)), model.m), np.nan)
        for cluster, rows in enumerate(acknowledged):
            z[: len(rows), cluster * SENSORS : (cluster + 1) * SENSORS] = rows
        history = client.history("soak")
        # A row that was lost would be taken as new.
        lost = sum(
            client.send("soak", rows, own.name, start=0).accepted
            for own, rows in zip(model.clusters, acknowledged, strict=True)
        )
        yield Figure(f"rows acknowledged through {kills} kills", sum(map(len, acknowledged)), "")
        yield Figure("rows lost", lost, "", most=0)
        agree(history.x, lainiotis.filter(model, z).x, 1e-10)


def _kill(service: Service, victim: str) -> None:
    if victim == "all":
        service.kill()
        service.__enter__()
        return
    listed = service.get("/v1/nodes")
    targets = [listed["central"]] if victim == "central" else [node for node in listed["nodes"] if node["alive"]]
    with contextlib.suppress(psutil.NoSuchProcess, ValueError):
        service.kill_one(targets[draws.integers(len(targets))]["pid"])
