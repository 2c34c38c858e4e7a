"""From a batch of dynamics to a parcel for the central processor."""

import numpy as np

from lainiotis.arrays import Array
from lainiotis.errors import DataError
from lainiotis.limits import rows_in_a_batch
from lainiotis.model import fields
from local_node.bodies import steps_from, validated
from local_node.digest import digest_rows
from shared.blocks import DYNAMICS_SOURCES, Block, PackedBlock
from shared.messages import Parcel, Refusal, Submission
from shared.schemas import DynamicsBatch
from shared.system import System


def dynamics_parcel(system: System, submission: Submission) -> Parcel:
    batch, n = validated(DynamicsBatch, bytes(submission.body)), system.model.n
    given = {name: entries for name in DYNAMICS_SOURCES if (entries := getattr(batch, name)) is not None}
    counts = {len(entries) for entries in given.values()}
    if len(counts) != 1:
        raise DataError("give at least one of F, Q and b, and the same number of entries for each")
    if (count := counts.pop()) > (most := rows_in_a_batch(n, len(DYNAMICS_SOURCES))):
        raise Refusal(413, f"the batch has {count} steps, but this system takes {most} at a time. Send it in parts.")
    arrivals, blocks = steps_from(batch.start + 1, count), list[PackedBlock]()
    system.model._plant.check_step(batch.start + count, None)
    for name, entries in given.items() if count else ():
        table, digests = _table(name, entries, n).reshape(count, -1), np.zeros(count, np.uint64)
        digest_rows(table, digests)
        block = Block.of(arrivals, digests, np.arange(count), np.empty((count, 0)), table)
        blocks += block.packed(DYNAMICS_SOURCES[name], system.block_rows)
    return Parcel(system.ref, submission.replace, count, blocks)


def _table(name: str, entries: list[object], n: int) -> Array:
    table = fields.finite(entries, name)
    if name == "Q" and table.shape[1:] in ((), (n,)):
        table = fields.full(table.reshape(len(table), -1) * np.ones(n))
    if table.shape[1:] != (needed := (n,) if name == "b" else (n, n)):
        raise DataError(f"each entry of {name} has shape {table.shape[1:]}, but the model's {n} states need {needed}")
    return np.ascontiguousarray(fields.full(fields.covariances(table, name, n, "states"))) if name == "Q" else table
