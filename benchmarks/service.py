"""Batches stored and fused, beside a route that only reads them."""

import contextlib
import http.client
import json
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import psutil

import lainiotis
from benchmarks.measuring import Figure, agree, random_fields, random_rows, timed
from lainiotis.arrays import Array
from tests.harness import ROOT, Service, eventually, free_port, npy

Request = tuple[str, bytes, str]
FIELDS = random_fields(4, 100)
TURNS = 4


def run(_: Namespace) -> Iterator[Figure]:
    port = free_port()
    floor = subprocess.Popen(
        [sys.executable, "-m", "uvicorn", "benchmarks.floor:app", "--port", str(port), "--log-level", "error"], cwd=ROOT
    )
    try:
        eventually(lambda: httpx.post(f"http://127.0.0.1:{port}", trust_env=False))
        for nodes in (2, 1, 4):
            with tempfile.TemporaryDirectory() as folder, Service(Path(folder), nodes=nodes) as service:
                yield from _throughput(service, port, nodes, "4 MB binary batches", 10, random_rows(5000, 100), 6, 0.5)
                yield from _throughput(
                    service, port, nodes, "one-row JSON batches", 50, random_rows(1, 100).round(4), 40, 0.4
                )
                if nodes == 2:
                    yield from _latency(service)
                    yield from _traffic(service)
    finally:
        floor.kill()


def model_of(clusters: int) -> lainiotis.Model:
    listed = [{"name": f"c{k}", "H": FIELDS["H"], "R": FIELDS["R"]} for k in range(clusters)]
    return lainiotis.Model(F=FIELDS["F"], Q=FIELDS["Q"], P0=1, clusters=listed)


def post_all(port: int, lanes: list[list[Request]], method: str = "POST") -> None:
    """A connection for each lane, which posts its requests in turn."""

    def post(lane: list[Request]) -> None:
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
            for path, body, kind in lane:
                connection.request(method, path, body, {"Content-Type": kind})
                reply = connection.getresponse()
                assert (content := reply.read()) and reply.status in (200, 201), content

    with ThreadPoolExecutor(len(lanes)) as pool:
        list(pool.map(post, lanes))


def _throughput(
    service: Service, floor: int, nodes: int, label: str, clusters: int, z: Array, count: int, least: float
) -> Iterator[Figure]:
    system, binary, ours, bare, busy = service.create(model_of(clusters).to_dict()), npy(z), [], [], []
    listed = service.get("/v1/nodes")
    roles = {"the front end": [service.process.pid], "the central": [listed["central"]["pid"]]}
    roles["the nodes"] = [node["pid"] for node in listed["nodes"]]

    def used() -> Array:
        return np.array([sum(sum(psutil.Process(pid).cpu_times()[:2]) for pid in own) for own in roles.values()])

    def request(cluster: int, start: int) -> Request:
        path = f"{system}/clusters/c{cluster}/measurements"
        if len(z) > 1:
            return f"{path}?start={start}", binary, "application/x-npy"
        return path, json.dumps({"start": start, "z": z.tolist()}).encode(), "application/json"

    for turn in range(TURNS):
        lanes = [[request(k, len(z) * (turn * count + i)) for i in range(count)] for k in range(clusters)]
        before = used()
        ours.append(timed(lambda: (post_all(service.port, lanes), service.get(f"{system}/estimate"))))  # noqa: B023
        busy.append(used() - before)
        bare.append(timed(lambda: post_all(floor, lanes)))  # noqa: B023
    tail = np.tile(z, (TURNS * count if len(z) == 1 else 1, clusters))
    agree(service.get(f"{system}/estimate")["x"], lainiotis.filter(model_of(clusters), tail).x[-1])
    label, batches = f"{label} from {clusters} clusters, {nodes} nodes", clusters * count
    yield Figure(
        f"{label} ({batches / min(ours):.0f} a second)", min(bare) / min(ours), least=least if nodes == 2 else None
    )
    for role, seconds in zip(roles if nodes == 2 else (), np.min(busy, axis=0), strict=False):
        yield Figure(f"{label}: processor time of {role} for a batch", 1e3 * seconds / batches, "ms")


def _latency(service: Service) -> Iterator[Figure]:
    system, z, times = service.create(model_of(1).to_dict()), random_rows(1, 100), []
    for step in range(500):
        began = time.perf_counter()
        service.send(system, z, step)
        assert service.get(f"{system}/estimate")["step"] == step
        times.append(time.perf_counter() - began)
    for name, share in (("median", 50), ("99th percentile", 99)):
        yield Figure(f"from a POST to the estimate that includes it, {name}", 1e3 * np.percentile(times, share), "ms")


def _traffic(service: Service) -> Iterator[Figure]:
    for missing, most in ((0, 0.1), (0.05, 0.25)):
        system, z = service.create(model_of(10).to_dict()), random_rows(5000, 1000, missing)
        before = service.get("/v1/nodes")["central"]["bytes_received"]
        for start in range(0, len(z), 500):
            service.send(system, z[start : start + 500], start, binary=True)
        received = service.get("/v1/nodes")["central"]["bytes_received"] - before
        yield Figure(
            f"contributions over readings in bytes, 1,000 sensors of rank 4, {missing:.0%} gaps",
            received / z.nbytes,
            "",
            most=most,
        )
