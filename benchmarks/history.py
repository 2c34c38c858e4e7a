"""A long history: late rows, memory and restarts."""

import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

import lainiotis
from benchmarks.measuring import Figure, agree, random_fields, random_rows, timed
from tests.harness import Service

MILLION, BATCH = 1_000_000, 100_000


def run(_: Namespace) -> Iterator[Figure]:
    fields = random_fields(4, 4)
    clusters = [
        {"name": name, "H": fields["H"][own], "R": fields["R"][own]}
        for name, own in (("main", slice(3)), ("late", slice(3, 4)))
    ]
    forgetting = lainiotis.Model(F=fields["F"], Q=fields["Q"], P0=1, clusters=clusters)
    for kind, model in (("forgets", forgetting), ("never forgets", forgetting.replace(F=fields["F"] / 0.95, Q=0))):
        with tempfile.TemporaryDirectory() as folder, Service(Path(folder)) as service:
            yield from _late_row(service, kind, model)
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder)) as service:
        yield from _growing(service, forgetting)


def _fill(service: Service, system: str, z: np.ndarray, start: int) -> None:
    for first in range(0, len(z), BATCH):
        service.send(f"{system}/clusters/main", z[first : first + BATCH], start + first, binary=True)
    service.get(f"{system}/estimate")


def _late_row(service: Service, kind: str, model: lainiotis.Model) -> Iterator[Figure]:
    """Against the same service's replay of every stored row, which it does when its checkpoints are gone."""
    system, z, times = (
        service.create(model.to_dict()),
        np.column_stack([random_rows(MILLION, 3), np.full(MILLION, np.nan)]),
        [],
    )
    _fill(service, system, z[:, :3], 0)
    for step in range(10, 17):
        z[step, 3] = 30
        service.send(f"{system}/clusters/late", z[step : step + 1, 3:], step)
        times.append(timed(lambda: service.get(f"{system}/estimate")))
    agree(service.get(f"{system}/estimate")["x"], lainiotis.filter(model, z).x[-1])
    service.kill()
    for path in (service.folder / "data").glob("checkpoints*"):
        path.unlink()
    service.__enter__()
    service.get(f"{system}/estimates", stop=2)  # this waits until the kernels are loaded
    replay, late = timed(lambda: service.get(f"{system}/estimate")), float(np.median(times))
    yield Figure(
        f"a late row a million steps back, in a filter that {kind} ({1e3 * late:.0f} ms), against a replay",
        replay / late,
        least=20,
    )


def _growing(service: Service, model: lainiotis.Model) -> Iterator[Figure]:
    system, z, measured = service.create(model.to_dict()), random_rows(MILLION, 3), []
    for millions in range(1, 11):
        _fill(service, system, z, (millions - 1) * MILLION)
        if millions in (1, 10):
            described = service.get("/v1/nodes")["central"]
            memory = psutil.Process(described["pid"]).memory_full_info().uss
            service.kill()
            began = time.perf_counter()
            service.__enter__()
            assert service.get(f"{system}/estimate")["step"] == millions * MILLION - 1
            measured.append((memory, time.perf_counter() - began))
            yield Figure(f"{millions} million steps: the central's own memory", memory / 2**20, "MiB")
            yield Figure(f"{millions} million steps: from kill -9 to the estimate", measured[-1][1], "s")
            yield Figure(
                f"{millions} million steps: disk for a row", described["store_bytes"] / millions / MILLION, "bytes"
            )
    for name, first, last in zip(("memory", "restart time"), *measured, strict=True):
        yield Figure(f"{name} at 10 million steps over that at 1", last / first, most=1.3)
