"""The size of a batch that the service takes. The client cuts its batches to fit."""

import numpy as np

from lainiotis.arrays import Array, Indices

# A row of a cluster becomes about n² + 8 numbers at the central processor, however few readings it has.
BATCH_NUMBERS = 2**25
# A row costs about n³ operations, and a jump over g steps log g times as many.
BATCH_WORK = 2**33


def rows_in_a_batch(n: int, clusters: int) -> int:
    return max(1, min(BATCH_NUMBERS // (max(1, clusters) * (n * n + 8)), BATCH_WORK // n**3))


def work_of_rows(steps: Indices, n: int, period: int) -> Array:
    """For each of the rising steps."""
    gaps = np.diff(steps, prepend=steps[:1] - 1).astype(float)
    work: Array = (np.minimum(gaps, 2 * period - 1) + np.log2(gaps)) * n**3
    return work
