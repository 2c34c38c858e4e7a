"""The local node's Ray actor. It holds nothing that matters, so any node can take any cluster."""

import contextlib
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
from lainiotis.native.compiler import compile_while_serving
from lainiotis.riccati.dlres import Nominal, local_lainiotis
from lainiotis.riccati.local import InProcess
from local_node.dynamics_batch import reduce_dynamics
from local_node.measurements import reduce_measurements
from shared import logs
from shared.messages import NodeReport, ReducedBatch, Refusal, Submission, SystemRef, as_refusal
from shared.recent import Recent
from shared.settings import CENTRAL
from shared.system import System

HEARTBEAT_SECONDS = 0.5


class LocalNode:
    def __init__(self, name: str) -> None:
        logs.write_as(name)
        self._name, self._central = name, ray.get_actor(CENTRAL)
        self._batches = self._rows = 0
        self._systems = Recent[System]()
        compile_while_serving()
        gc.freeze()
        own_handle = ray.get_runtime_context().current_actor
        threading.Thread(target=self._keep_reporting, args=(own_handle,), daemon=True).start()

    def ping(self) -> None:
        """Ray fails this call at once if the process is gone."""

    def reduce(self, submissions: list[Submission]) -> list[ReducedBatch | Refusal]:
        return [self._reduce_one(submission) for submission in submissions]

    def nominal(self, ref: SystemRef, cluster: int, step: int) -> Nominal | Refusal:
        try:
            system = self._system(ref)
            space = system.space  # the newest model's
            if (name := system.all_names[cluster]) not in space.positions:
                raise Refusal(404, f"the newest model has no cluster {name!r}")
            cluster = space.positions[name]
            if (
                (own := space.clusters[cluster]).needs_state
                or own.needs_inputs
                or space.bank
                or (space.nonlinear and space.nonlinear.f)
            ):
                space.require_linear("a local processor's P_n, K_n and J")
            space.check_step(step, sensors := space.clusters[cluster].sensors)
            return local_lainiotis(space.dynamics, sensors, step)
        except (Refusal, LainiotisError) as error:
            return as_refusal(error)

    def lainiotis_part(self, ref: SystemRef, clusters: list[int], steps: range) -> Array:
        """DLRES: these clusters' summed contribution at each step."""
        return InProcess(self._system(ref).revisions[0].space, dict.fromkeys(clusters, np.zeros(0))).lainiotis(
            steps.start, len(steps)
        )

    def kalman_part(
        self, ref: SystemRef, covariances: dict[int, Array], steps: range
    ) -> tuple[dict[int, Array], Array]:
        """DKRES: carry these clusters' own covariances over the steps, and sum their contributions."""
        local = InProcess(self._system(ref).revisions[0].space, covariances)
        sent = local.kalman(steps.start, len(steps))
        return local.covariances, sent

    def _reduce_one(self, submission: Submission) -> ReducedBatch | Refusal:
        make = reduce_dynamics if submission.kind == "dynamics" else reduce_measurements
        try:
            batch = make(self._system(submission.system), submission)
        except (Refusal, LainiotisError) as error:
            return as_refusal(error)
        except Exception as error:  # it must not fail the batches that came in the same call
            logging.exception("a batch could not be read")
            return Refusal(422, f"the batch could not be read: {error}")
        self._batches, self._rows = self._batches + 1, self._rows + batch.rows
        return batch

    def _system(self, ref: SystemRef) -> System:
        if known := self._systems.get(ref):
            return known
        try:
            definition: Any = ray.get(self._central.definition.remote(ref), timeout=5)
        except ray.exceptions.RayError:
            raise Refusal(503, "the central processor is restarting") from None
        if isinstance(definition, Refusal):
            raise as_refusal(definition)
        self._systems.put(ref, system := System.of(definition), definition.weight)
        return system

    def _keep_reporting(self, own_handle: Any) -> None:
        """This is also how a central processor that has restarted finds its nodes."""
        is_known, pace = False, 1.0
        while True:
            report = NodeReport(self._name, socket.gethostname(), os.getpid(), self._batches, self._rows)
            was_known = is_known
            with contextlib.suppress(ray.exceptions.RayError):
                is_known, pace = ray.get(
                    self._central.heartbeat.remote(report, None if is_known else own_handle), timeout=5
                )
            self._systems.tidy()
            time.sleep(0 if was_known and not is_known else HEARTBEAT_SECONDS * pace)
