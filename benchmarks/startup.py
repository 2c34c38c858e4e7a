"""How long a new process takes to its first answer."""

import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.measuring import Figure, best_of, timed
from tests.harness import COMMAND, Service, environment

FILTERING = "import lainiotis, numpy; lainiotis.filter(lainiotis.models.plane_tracking(), numpy.zeros(({}, 2)))"


def run(_: Namespace) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as cache:
        start = partial(
            subprocess.run, env=environment(LAINIOTIS_CACHE_DIR=cache), check=True, stdout=subprocess.DEVNULL
        )
        for label, program in (
            ("Python alone", ""),
            ("import lainiotis", "import lainiotis"),
            ("100 rows, cold cache", FILTERING.format(100)),
        ):
            yield Figure(label, best_of(partial(start, [sys.executable, "-c", program]), tries=3)[0], "s")
        yield Figure("lainiotis --help", best_of(partial(start, [COMMAND, "--help"]))[0], "s")
        for state in ("cold", "warm"):
            yield Figure(
                f"100,000 rows, {state} cache",
                timed(partial(start, [sys.executable, "-c", FILTERING.format(100_000)])),
                "s",
            )
        for state in ("cold", "warm"):
            with tempfile.TemporaryDirectory() as folder:
                began = time.perf_counter()
                with Service(Path(folder), LAINIOTIS_CACHE_DIR=cache) as service:
                    yield Figure(f"serve until ready, {state} cache", time.perf_counter() - began, "s")
                    service.send(system := service.create({"F": 1, "Q": 1, "H": 1, "R": 1}), [[1], [2]], 0)
                    service.get(f"{system}/estimate")
                    yield Figure(f"serve until its first estimate, {state} cache", time.perf_counter() - began, "s")
