"""PostgreSQL beside SQLite, a killed server, and many systems."""

import itertools
import json
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path

import lainiotis
from benchmarks.measuring import Figure, best_of, draws, random_rows
from benchmarks.service import model_of, post_all
from lainiotis.arrays import Array
from tests.harness import Service, npy
from tests.servers.programs import Postgres

SMALL = {"F": 1, "Q": 1, "P0": 1, "H": 1, "R": 1}
LANES, STEPS = 20, itertools.count()


def run(_: Namespace) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name, Postgres() as database:
        (other := (folder := Path(name)) / "other").mkdir()
        with Service(folder, "--database", database.url()) as shared:
            with Service(other) as alone:
                for label, clusters, rows, count in (("4 MB", 10, 5000, 5), ("one-row", 50, 1, 20)):
                    z = random_rows(rows, 100)
                    ours, sqlite = best_of(*(_sender(each, clusters, z, count) for each in (shared, alone)), tries=3)
                    rate = clusters * count / ours
                    yield Figure(
                        f"{label} batches, PostgreSQL ({rate:.0f} a second) over SQLite", sqlite / ours, least=0.5
                    )
            with Service(other, "--database", database.url(), nodes=1) as doomed:
                yield Figure("a client's stall when its server is killed", _stall(doomed, shared), "s", most=2)
    yield from _many_systems()


def _sender(service: Service, clusters: int, z: Array, count: int) -> Callable[[], None]:
    system, body, turns = service.create(model_of(clusters).to_dict()), npy(z), itertools.count()

    def send() -> None:
        starts = [len(z) * (turn * count + i) for turn in [next(turns)] for i in range(count)]
        paths = [f"{system}/clusters/c{k}/measurements?start=" for k in range(clusters)]
        post_all(service.port, [[(f"{path}{start}", body, "application/x-npy") for start in starts] for path in paths])
        service.get(f"{system}/estimate")

    return send


def _many_systems() -> Iterator[Figure]:
    with (
        tempfile.TemporaryDirectory() as one,
        tempfile.TemporaryDirectory() as other,
        Service(Path(one)) as few,
        Service(Path(other)) as many,
    ):
        works = _to_some(few, 100), _to_some(many, 10_000), _to_some(many, 10_000, active=10_000)
        base, *others = best_of(*works[:2], tries=6) + best_of(works[2], tries=12)
    yield Figure("the cost of a batch among 10,000 systems over that among 100", others[0] / base, most=1.5)
    yield Figure("the same if all of them get batches in turn", others[1] / base, most=1.5)


def _to_some(service: Service, count: int, active: int = 100) -> Callable[[], None]:
    """A thousand one-row batches."""
    puts = [(f"/v1/systems/s{k}", json.dumps(SMALL).encode(), "application/json") for k in range(count)]
    post_all(service.port, [puts[k::LANES] for k in range(LANES)], "PUT")
    names = itertools.cycle(draws.choice(count, active, replace=False).tolist())

    def send() -> None:
        bodies = [json.dumps({"start": next(STEPS), "z": [[1]]}).encode() for _ in range(1000)]
        posts = [(f"/v1/systems/s{next(names)}/measurements", body, "application/json") for body in bodies]
        post_all(service.port, [posts[k::LANES] for k in range(LANES)])

    return send


def _stall(doomed: Service, other: Service) -> float:
    with lainiotis.Client([doomed.url, other.url]) as client:
        client.create("stream", lainiotis.Model(**SMALL))
        client.send("stream", [1.0], start=0)
        began = time.perf_counter()
        doomed.kill()
        client.send("stream", [1.0], start=1)
        assert client.estimate("stream").step == 1
        return time.perf_counter() - began
