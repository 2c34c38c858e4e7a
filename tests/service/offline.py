"""A node and the central processor in one process, with no Ray and no HTTP between them."""

import orjson

from central.admission import admit
from central.fusion.checkpoints import CheckpointFile
from central.fusion.timeline import Timeline
from central.store.database import prepare
from central.store.reader import Reader
from central.store.writer import Writer
from local_node.dynamics import dynamics_parcel
from local_node.measurements import measurements_parcel
from shared.messages import Refusal, Submission
from shared.system import System


def as_json(content):
    return orjson.dumps(content, default=lambda array: array.tolist())


class Offline:
    def __init__(self, folder, fields=None, name="system"):
        self.folder = folder
        prepare(folder)
        self.writer, self.reader = Writer(folder), Reader(folder)
        if fields:
            model, method = admit(as_json(fields), "auto")
            self.writer.create(name, method, as_json(model.to_dict()))
        self.system = System.of(self.reader.definition(name))
        self.restart()

    def restart(self):
        self._checkpoints, self._timeline = CheckpointFile(self.folder, self.reader.version()), None

    def parcel(self, cluster, kind, body, start=None, replace=False):
        make = dynamics_parcel if kind == "dynamics" else measurements_parcel
        return make(self.system, Submission(self.system.ref, cluster, kind, start, replace, body))

    def send(self, cluster=None, replace=False, **fields):
        parcel = self.parcel(cluster, "json" if "z" in fields else "dynamics", as_json(fields), replace=replace)
        (outcome,) = self.writer.commit([(self.system, parcel)])
        if isinstance(outcome, Refusal):
            raise outcome
        return outcome

    def query(self, job, *arguments):
        with self.reader.snapshot(self.system) as snapshot:
            self._timeline = self._timeline or Timeline(self._checkpoints, snapshot)
            self._timeline.see(snapshot)
            return job(self._timeline, *arguments)
