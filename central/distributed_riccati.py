"""The Riccati equation of a system, with the local nodes doing the clusters' part."""

import time
from typing import Any

import numpy as np
import ray

from lainiotis.arrays import Array
from lainiotis.riccati.solve import solve_with
from shared import limits
from shared.messages import NodeEntry, Refusal, home_node
from shared.system import System

WORK = 2**34


def solve(system: System, method: str, living: list[NodeEntry]) -> dict[str, Any]:
    n, m = (space := system.revisions[0].space).n, space.sensors.count
    steps = min(limits.RICCATI_STEPS, max(200, WORK // (n * n * (10 * n + m))))
    solution = solve_with(space, method, OnActors(system, living), steps)
    names = ("P_filtered", "P_predicted")
    covariances = {name: np.ascontiguousarray(getattr(solution, name)) for name in names}
    return covariances | {"iterations": solution.iterations, "residual": solution.residual}


class OnActors:
    """The local processors of the two distributed methods."""

    def __init__(self, system: System, living: list[NodeEntry]) -> None:
        self._system, self._living, self._zero = system, living, np.zeros((system.space.n,) * 2)
        self._covariances = dict.fromkeys(range(len(system.revisions[0].sources)), self._zero)
        self._deadline = time.monotonic() + limits.RICCATI_SECONDS
        self._period: Array | None = None

    def lainiotis(self, start: int, count: int) -> Array:
        ref, period = self._system.ref, self._system.revisions[0].space.period
        if self._period is None:
            calls = [actor.lainiotis_part.remote(ref, own, range(period)) for actor, own in self._shares()]
            self._period = sum(self._results(calls), np.zeros((period, *self._zero.shape)))
        return self._period[np.arange(start, start + count) % period]

    def kalman(self, start: int, count: int) -> Array:
        ref, steps, total = self._system.ref, range(start, start + count), np.zeros((count, *self._zero.shape))
        shares = [(actor, {cluster: self._covariances[cluster] for cluster in own}) for actor, own in self._shares()]
        for carried, sent in self._results([actor.kalman_part.remote(ref, own, steps) for actor, own in shares]):
            self._covariances |= carried
            total += sent
        return total

    def _shares(self) -> list[tuple[Any, list[int]]]:
        if not self._living:
            raise Refusal(503, "no local node is alive")
        shares: dict[str, tuple[Any, list[int]]] = {}
        for cluster in self._covariances:
            node = home_node(self._system.ref, cluster, self._living)
            shares.setdefault(node.report.name, (node.actor, []))[1].append(cluster)
        return list(shares.values())

    def _results(self, calls: list[Any]) -> list[Any]:
        try:
            results: list[Any] = ray.get(calls, timeout=max(0.0, self._deadline - time.monotonic()))
        except ray.exceptions.GetTimeoutError:
            raise Refusal(422, f"the nodes did not finish in {limits.RICCATI_SECONDS:g} s. Use auto.") from None
        except ray.exceptions.RayError:
            raise Refusal(503, "a local node was lost during the solution") from None
        return results
