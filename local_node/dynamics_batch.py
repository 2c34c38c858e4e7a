"""From a batch of dynamics to blocks for the central processor."""

import numpy as np

from lainiotis.arrays import Array
from lainiotis.data.batches import rows_in_a_batch
from lainiotis.data.checks import steps_from
from lainiotis.errors import DataError
from lainiotis.linalg.covariance import full
from lainiotis.schema import fields
from lainiotis.statespace.clock import LAST_STEP
from local_node.bodies import validated
from local_node.digest import digest_rows
from shared import limits
from shared.blocks import DYNAMICS_SOURCES, Block, PackedBlock
from shared.messages import ReducedBatch, Refusal, Submission, content_of
from shared.schemas import DynamicsBatch
from shared.system import System


def reduce_dynamics(system: System, submission: Submission) -> ReducedBatch:
    batch, n = validated(DynamicsBatch, bytes(content_of(submission.body))), system.space.n
    if system.space.bank:
        raise DataError("each model of a mixture has dynamics of its own, so they cannot be set. Send inputs.")
    given = {name: entries for name in DYNAMICS_SOURCES if (entries := getattr(batch, name)) is not None}
    counts = {len(entries) for entries in given.values()}
    if len(counts) != 1:
        raise DataError("give at least one of F, Q and b, and the same number of entries for each")
    most = min(rows_in_a_batch(system.space, len(given)), (limits.DYNAMICS_NUMBERS + 8 * len(submission.body)) // n**2)
    most = rows_in_a_batch(system.space, 1) if list(given) == ["b"] else most
    if (count := counts.pop()) > most:
        raise Refusal(413, f"the batch has {count} steps, but this system takes {most} at a time. Send it in parts.")
    if list(given) == ["Q"] and count == n > 1 and fields.finite(batch.Q, "Q").ndim == 2:
        raise DataError(f"Q may be one matrix or {n} diagonals. Give a list with a whole matrix for each step.")
    arrivals, blocks = steps_from(batch.start + 1, count), list[PackedBlock]()
    for era, stop in zip(system.revisions, [*system.starts[1:], LAST_STEP + 1], strict=True):
        if era.start < batch.start + max(count, 1) and batch.start < stop:
            if era.space.nonlinear and era.space.nonlinear.f:
                raise DataError(
                    "this system moves by formulas, so it has no F, Q or b to set. Send what changes as inputs."
                )
            era.space.check_step(min(stop, batch.start + count), None)
    for name, entries in given.items() if count else ():
        table, digests = _table(name, entries, n).reshape(count, -1), np.zeros(count, np.uint64)
        if digest_rows(table, digests, limits.READING_IN_STDS)[1]:
            raise DataError(f"entry {np.abs(table).max(axis=1).argmax()} of {name} has a number beyond 1e100")
        _, first, entry = np.unique(digests, return_index=True, return_inverse=True)
        block = Block.of(arrivals, digests, entry, np.empty((count, 0)), table[first])
        blocks += block.packed(DYNAMICS_SOURCES[name], system.block_rows)
    return ReducedBatch(system.ref, submission.replace, count, blocks)


def _table(name: str, entries: list[object], n: int) -> Array:
    table = fields.finite(entries, name)
    if name == "Q" and table.shape[1:] in ((), (n,)):
        table = full(table.reshape(len(table), -1) * np.ones(n))
    if table.shape[1:] != (needed := (n,) if name == "b" else (n, n)):
        raise DataError(f"each entry of {name} has shape {table.shape[1:]}, but the model's {n} states need {needed}")
    return np.ascontiguousarray(full(fields.covariances(table, name, n, "states"))) if name == "Q" else table
