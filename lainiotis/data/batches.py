"""What the client and the service agree on: the size of a batch, and its receipt."""

from typing import NamedTuple

# A row of a cluster becomes about n² + 8 numbers at the central processor, however few readings it has.
BATCH_NUMBERS = 2**25
# A row costs about n³ operations.
BATCH_WORK = 2**33


def rows_in_a_batch(n: int, clusters: int) -> int:
    return max(1, min(BATCH_NUMBERS // (max(1, clusters) * (n * n + 8)), BATCH_WORK // n**3))


class Receipt(NamedTuple):
    accepted: int
    duplicates: int
