"""One server through 200 faults and revisions, under clients that never stop."""

import contextlib
import resource
import sqlite3
import tempfile
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import lainiotis
from benchmarks.measuring import Figure, agree, draws
from tests.cli.test_operations import connect, upload
from tests.harness import Service, eventually
from tests.ledger import SYSTEM, Ledger, actor, model_with, pause

PATH = f"/v1/systems/{SYSTEM}"


class Trouble:
    def __init__(self, service: Service, client: lainiotis.Client) -> None:
        self._service, self._client, self.count = service, client, 0

    def kill_all(self) -> None:
        self._service.kill()
        self._service.__enter__()

    def stop(self) -> None:
        self._service.__exit__()
        self._service.__enter__()

    def kill_central(self) -> None:
        self._central().kill()

    def kill_node(self) -> None:
        actor(self._service, "node", draws).kill()

    def pause_central(self) -> None:
        pause([self._central()], draws.uniform(0.1, 1))

    def refuse_writes(self) -> None:
        """As a full disk does."""
        limits = (central := self._central()).rlimit(resource.RLIMIT_FSIZE)
        central.rlimit(resource.RLIMIT_FSIZE, (1, limits[1]))
        eventually(lambda: self._service.http.get("/readyz").status_code == 503)
        central.rlimit(resource.RLIMIT_FSIZE, limits)

    def wrong_clock(self) -> None:
        with warnings.catch_warnings(action="ignore"):
            self._client.send(SYSTEM, [1.0], "spare", start=10**10 + self.count)

    def revise(self) -> None:
        self._client.revise(SYSTEM, model_with(f"added-{self.count}"))

    def damage_checkpoints(self) -> None:
        self._damage("checkpoints-3.sqlite", "UPDATE checkpoints SET state = randomblob(length(state))")

    def damage_block(self) -> None:
        """Of another system, which is named, mended and deleted."""
        model, z = lainiotis.Model(F=1, Q=1, P0=1, H=1, R=1), draws.normal(size=50)
        self._client.create("damaged", model)
        self._client.send("damaged", z, start=0)
        own = "system = (SELECT id FROM systems WHERE name = 'damaged')"
        self._damage("store.sqlite", f"UPDATE blocks SET records = randomblob(length(records)) WHERE {own}")
        assert "damaged" in self._service.http.get("/v1/systems/damaged/estimates").json()["detail"]
        self._client.send("damaged", z, start=0, replace=True)
        agree(self._client.history("damaged").x, lainiotis.filter(model, z).x)
        self._client.delete("damaged")

    def stall_and_abandon(self) -> None:
        query = f"GET {PATH}/estimates?smoothed=true HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
        with contextlib.ExitStack() as links:
            for request in [upload(PATH, 2**20) + b"{", b"GET / HTTP/1.1\r\nHo", query] * 4:
                links.enter_context(connect(self._service, request))
            time.sleep(0.2)

    def _central(self) -> psutil.Process:
        return actor(self._service, "central", draws)

    def _damage(self, file: str, statement: str) -> None:
        with contextlib.closing(sqlite3.connect(self._service.folder / "data" / file, 30)) as db, db:
            db.execute(statement)


# These start every process anew, so they come before memory and logs are first measured.
RESTARTS = {Trouble.kill_all: 3, Trouble.stop: 3}
FAULTS = {
    Trouble.kill_central: 12,
    Trouble.kill_node: 12,
    Trouble.pause_central: 25,
    Trouble.refuse_writes: 20,
    Trouble.wrong_clock: 25,
    Trouble.revise: 30,
    Trouble.damage_checkpoints: 25,
    Trouble.damage_block: 20,
    Trouble.stall_and_abandon: 25,
}


def run(_: Namespace) -> Iterator[Figure]:
    faults, sizes = shuffled(FAULTS), []
    faults[:30] = draws.permutation(faults[:30] + shuffled(RESTARTS))
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder)) as service:
        with Ledger([service.url]) as ledger:
            trouble = Trouble(service, ledger.client)
            for trouble.count, fault in enumerate(faults):
                fault(trouble)
                ledger.wait_for_progress()
                sizes.append(_sizes(service))
        yield from judged(ledger, len(faults))
    early, late = np.median(sizes[50:100], axis=0) / 2**20, np.median(sizes[-50:], axis=0) / 2**20
    yield Figure(f"memory in the last quarter over the second's {early[0]:.0f} MiB", late[0] / early[0], most=1.1)
    yield Figure(f"Ray's logs in the last quarter, after {early[1]:.1f} MiB in the second", late[1], "MiB", most=5)


def shuffled(counts: dict[Any, int]) -> list[Any]:
    return list(draws.permutation([fault for fault, count in counts.items() for _ in range(count)]))


def judged(ledger: Ledger, faults: int) -> Iterator[Figure]:
    yield Figure(f"rows acknowledged through {faults} faults", ledger.rows, "")
    yield Figure(f"of {len(ledger.answers)} answers, those stale or wrong", len(ledger.wrong_answers()), "", most=0)
    pairs = len(ledger.contests)
    yield Figure(f"of {pairs} pairs of rivals, those with no single winner", len(ledger.wrong_contests()), "", most=0)


def _sizes(service: Service) -> tuple[int, int]:
    """Of all its processes, and of Ray's logs, which are in its working folder."""
    memory = logs = 0
    for process in service.family():
        with contextlib.suppress(psutil.NoSuchProcess):
            memory += process.memory_info().rss
    for path in Path(service.process.cwd()).glob("session_latest/logs/**/*"):
        with contextlib.suppress(OSError):
            logs += path.stat().st_size
    return memory, logs
