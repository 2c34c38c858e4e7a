"""A node and the central processor in one process, with no Ray and no HTTP between them."""

import orjson

from central.admission import admit, admit_revision
from central.fusion.timeline import Timeline
from central.revising import revision_for
from central.store.checkpoints import checkpoint_path
from central.store.database import database_at
from central.store.store import Store
from local_node.dynamics_batch import reduce_dynamics
from local_node.measurements import reduce_measurements
from shared.messages import Refusal, Submission
from shared.system import System
from tests.harness import store_for


def as_json(content):
    return orjson.dumps(content, default=lambda array: array.tolist())


class Offline:
    def __init__(self, folder, fields=None, name="system", method="auto"):
        self.folder, self.database = folder, database_at(store_for(folder))
        self.database.prepare()
        self.restart()
        if fields:
            model, method, _ = admit(as_json(fields), method)
            self.store.create(name, method, as_json(model.to_dict()), b"")
        self.system = System.of(self.store.definition(name))

    def revise(self, fields, start=None):
        asked, new, _ = admit_revision(self.system, as_json({"start": start, "model": fields}))
        start = self.store.revise(self.system, as_json(new.model.to_dict()), lambda now: revision_for(now, new, asked))
        self.system, self._timeline = System.of(self.store.definition(self.system.ref.name)), None
        return start

    def restart(self):
        self.store, self._timeline = Store(self.database, checkpoint_path(self.folder)), None

    def batch(self, cluster, kind, body, start=None, replace=False):
        cluster = self.system.all_names.index(cluster) if isinstance(cluster, str) else cluster
        make = reduce_dynamics if kind == "dynamics" else reduce_measurements
        return make(self.system, Submission(self.system.ref, cluster, kind, start, replace, body))

    def send(self, cluster=None, replace=False, **fields):
        batch = self.batch(
            cluster, "json" if {"z", "u"} & set(fields) else "dynamics", as_json(fields), replace=replace
        )
        (outcome,) = self.store.commit([(self.system, batch)])
        if isinstance(outcome, Refusal):
            raise outcome
        self.ahead = outcome.ahead
        return outcome[:2]

    def query(self, job, *arguments):
        with self.store.snapshot(self.system) as snapshot:
            self._timeline = self._timeline or Timeline(self.store.checkpoints(snapshot))
            self._timeline.see(snapshot)
            return job(self._timeline, *arguments)
