"""The local node's Ray actor. It holds nothing that matters, so any node can take any cluster."""

import contextlib
import functools
import gc
import logging
import os
import socket
import threading
import time
from typing import Any

import numpy as np
import ray

from lainiotis.arrays import Array
from lainiotis.errors import LainiotisError
from lainiotis.riccati.local import Nominal, local_kalman, local_lainiotis
from local_node.dynamics import dynamics_parcel
from local_node.measurements import measurements_parcel
from local_node.warm_up import load_kernels
from shared.messages import NodeReport, Parcel, Refusal, Submission, SystemRef, as_refusal
from shared.ray_runtime import CENTRAL, start_actor
from shared.system import System

HEARTBEAT_SECONDS = 0.5
KEPT_MODELS = 128


def start_local_node(name: str, here: bool) -> Any:
    # Threads let a ping or a Riccati step pass a long batch.
    return start_actor(LocalNode, name, here=here, max_concurrency=4)


class LocalNode:
    def __init__(self, name: str) -> None:
        self._name, self._central = name, ray.get_actor(CENTRAL)
        self._batches = self._rows = 0
        self._system = functools.lru_cache(KEPT_MODELS)(self._fetch_system)
        load_kernels()
        gc.freeze()
        own_handle = ray.get_runtime_context().current_actor
        threading.Thread(target=self._keep_reporting, args=(own_handle,), daemon=True).start()

    def ping(self) -> None:
        """Ray fails this call at once if the process is gone."""

    def reduce(self, submissions: list[Submission]) -> list[Parcel | Refusal]:
        return [self._reduce_one(submission) for submission in submissions]

    def nominal(self, ref: SystemRef, cluster: int, step: int) -> Nominal | Refusal:
        try:
            model = self._system(ref).model
            sensors = model.clusters[cluster]._tables
            model._plant.check_step(step, sensors)
            return local_lainiotis(model._plant.dynamics, sensors, step)
        except (Refusal, LainiotisError) as error:
            return as_refusal(error)

    def lainiotis_part(self, ref: SystemRef, clusters: list[int], steps: range) -> Array:
        """DLRES: these clusters' summed contribution at each step."""
        model = self._system(ref).model
        dynamics, own = model._plant.dynamics, [model.clusters[cluster]._tables for cluster in clusters]
        return np.array([sum(local_lainiotis(dynamics, sensors, step).J for sensors in own) for step in steps])

    def kalman_part(
        self, ref: SystemRef, covariances: dict[int, Array], steps: range
    ) -> tuple[dict[int, Array], Array]:
        """DKRES: carry these clusters' own covariances over the steps, and sum their contributions."""
        model = self._system(ref).model
        carried, total = {}, np.zeros((len(steps), model.n, model.n))
        for cluster, P in covariances.items():
            sensors = model.clusters[cluster]._tables
            carried[cluster], sent = local_kalman(model._plant.dynamics, sensors, P, steps.start, len(steps))
            total += sent
        return carried, total

    def _reduce_one(self, submission: Submission) -> Parcel | Refusal:
        make = dynamics_parcel if submission.kind == "dynamics" else measurements_parcel
        try:
            parcel = make(self._system(submission.system), submission)
        except (Refusal, LainiotisError) as error:
            return as_refusal(error)
        except Exception as error:  # it must not fail the batches that came in the same call
            logging.exception("a batch could not be read")
            return Refusal(422, f"the batch could not be read: {error}")
        self._batches, self._rows = self._batches + 1, self._rows + parcel.rows
        return parcel

    def _fetch_system(self, ref: SystemRef) -> System:
        try:
            definition: Any = ray.get(self._central.ask.remote("definition", ref), timeout=5)
        except ray.exceptions.RayError:
            raise Refusal(503, "the central processor is restarting") from None
        if isinstance(definition, Refusal):
            raise definition
        return System.of(definition)

    def _keep_reporting(self, own_handle: Any) -> None:
        """This is also how a central processor that has restarted finds its nodes."""
        while True:
            report = NodeReport(self._name, socket.gethostname(), os.getpid(), self._batches, self._rows)
            with contextlib.suppress(ray.exceptions.RayError):
                ray.get(self._central.heartbeat.remote(report, own_handle), timeout=5)
            time.sleep(HEARTBEAT_SECONDS)
