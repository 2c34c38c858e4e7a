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

DATA = """import numpy as np
F, H, z = np.eye(4) + np.eye(4, k=2), np.eye(2, 4), np.random.rand({}, 2)
z[::17, 0] = np.nan
"""
OURS = "import lainiotis; model = lainiotis.Model(F=F, Q=1, H=H, R=1, P0=1); lainiotis.{}(model, z).x"
THEIRS = """from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother
peer = KalmanSmoother(2, 4, design=H, obs_cov=np.eye(2), transition=F, selection=np.eye(4), state_cov=np.eye(4))
peer.bind(z); peer.initialize_known(np.zeros(4), np.eye(4)); peer.{}()"""


def run(_: Namespace) -> Iterator[Figure]:
    yield Figure("Python alone", best_of(partial(_start, sys.executable, "-c", ""))[0], "s")
    yield Figure("import lainiotis", best_of(partial(_start, sys.executable, "-c", "import lainiotis"))[0], "s")
    yield Figure("lainiotis --help", best_of(partial(_start, COMMAND, "--help"))[0], "s")
    for call, count, first, later in (
        ("filter", 100, 0.7, 2),
        ("smooth", 100_000, None, None),
        ("filter", 100_000, 0.7, 2),
    ):
        with tempfile.TemporaryDirectory() as cache:
            ours, peer = (
                partial(_start, sys.executable, "-c", DATA.format(count) + code.format(call), LAINIOTIS_CACHE_DIR=cache)
                for code in (OURS, THEIRS)
            )
            cold, (warm, theirs) = timed(ours), best_of(ours, peer, tries=2)
        label = f"a script to {call} {count:,} rows, against statsmodels' {theirs:.1f} s"
        yield Figure(f"{label}, first run in {cold:.1f} s", theirs / cold, least=first)
        yield Figure(f"{label}, later runs in {warm:.1f} s", theirs / warm, least=later)
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        with Service(Path(folder), LAINIOTIS_CACHE_DIR=f"{folder}/cache") as service:
            yield Figure("serve until ready, first run", time.perf_counter() - began, "s")
            service.send(system := service.create({"F": 1, "Q": 1, "H": 1, "R": 1}), [[1], [2]], 0)
            service.get(f"{system}/estimate")
            taken = time.perf_counter() - began
    yield Figure(f"serve until its first estimate in {taken:.1f} s, against that script", theirs / taken, least=0.2)


def _start(*command: str, **variables: str) -> None:
    subprocess.run(command, env=environment(**variables), check=True, stdout=subprocess.DEVNULL)
