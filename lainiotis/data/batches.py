"""What the client and the service agree on: the size of a batch, and its receipt."""

from typing import NamedTuple

from lainiotis.statespace import StateSpace

# A row of a cluster becomes about n² + 8 numbers at the central processor, however few readings it has.
BATCH_NUMBERS = 2**25
# A row costs about n³ operations, or for a nonlinear model what its formulas take.
BATCH_WORK = 2**33


def rows_in_a_batch(space: StateSpace, clusters: int) -> int:
    n = space.n
    work = space.nonlinear.row_work if space.nonlinear else n**3
    return max(1, min(BATCH_NUMBERS // (max(1, clusters) * (n * n + 8)), BATCH_WORK // work))


class Receipt(NamedTuple):
    accepted: int
    duplicates: int
