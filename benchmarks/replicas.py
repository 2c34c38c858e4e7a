"""Two servers on PostgreSQL, through 200 faults."""

import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measuring import Figure, draws
from benchmarks.soak import judged, shuffled
from tests.ledger import Ledger
from tests.servers.replicas import FAULTS, Replicas


def run(_: Namespace) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder, Replicas(Path(folder), draws) as replicas:
        with Ledger(replicas.urls) as ledger:
            for fault in shuffled(FAULTS):
                fault(replicas)
                ledger.wait_for_progress()
        yield from judged(ledger, sum(FAULTS.values()))
