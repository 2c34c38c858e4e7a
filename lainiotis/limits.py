"""The size of a batch that the service takes. The client cuts its batches to fit."""

# A row of a cluster becomes about n² + 8 numbers at the central processor, however few readings it has.
BATCH_NUMBERS = 2**25
# A row costs about n³ operations.
BATCH_WORK = 2**33


def rows_in_a_batch(n: int, clusters: int) -> int:
    return max(1, min(BATCH_NUMBERS // (max(1, clusters) * (n * n + 8)), BATCH_WORK // n**3))
