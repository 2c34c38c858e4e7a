"""What each cluster of a system has been sending."""

import copy
import math
import time
from typing import NamedTuple

import orjson

from shared.messages import ReducedBatch
from shared.system import System

RATE_SECONDS, TOLD_SECONDS = 2.0, 2.5
# A cluster that has been silent for longer no longer holds --retain back.
ACTIVE_SECONDS = 600.0
# The share of its size that an old distance from the grid keeps with each batch.
FADING = 0.99


class Heard(NamedTuple):
    at: float  # seconds since 1970
    rate: float = 0.0  # rows a second then, as a moving average
    off_grid: float | None = None
    rated_at: float | None = None  # where the rate is of another time

    def rate_at(self, now: float) -> float:
        return self.rate * math.exp(min(0.0, (self.rated_at or self.at) - now) / RATE_SECONDS)


class Traffic:
    def __init__(self) -> None:
        self._never = Heard(time.time())
        self.heard: dict[str, Heard] = {}

    def of(self, cluster: str) -> Heard:
        return self.heard.get(cluster, self._never)

    def packed(self) -> bytes:
        return orjson.dumps({name: list(heard) for name, heard in self.heard.items()})

    def with_others(self, told: list[bytes]) -> "Traffic":
        """Other servers tell what they have heard every few seconds, so their rates are taken as that much newer."""
        whole, now = copy.copy(self), time.time()
        whole.heard = dict(self.heard)
        for name, listed in (item for packed in told for item in orjson.loads(packed).items()):
            theirs, ours = Heard(*listed), whole.heard.get(name, Heard(0.0))
            at, rate = max(theirs.at, ours.at), theirs.rate_at(now - TOLD_SECONDS) + ours.rate_at(now)
            off_grid = max((each.off_grid for each in (ours, theirs) if each.off_grid is not None), default=None)
            whole.heard[name] = Heard(at, rate, off_grid, now)
        return whole

    def note(self, system: System, batch: ReducedBatch) -> None:
        now = time.time()
        for block in batch.blocks:
            if block.source >= 0:
                before = self.of(name := system.cluster_names[block.source])
                off_grid = (
                    before.off_grid if batch.off_grid is None else max(batch.off_grid, FADING * (before.off_grid or 0))
                )
                self.heard[name] = Heard(now, before.rate_at(now) + block.rows / RATE_SECONDS, off_grid)

    def active_clusters(self, system: System) -> list[int]:
        times = [self.of(str(cluster.name)).at for cluster in system.space.clusters]
        latest = max(times, default=0.0)
        return [k for k, at in enumerate(times) if latest - at < ACTIVE_SECONDS]
