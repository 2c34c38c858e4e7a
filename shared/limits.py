"""What the service refuses for its size. docs/http.md lists these."""

STATES = 256
MODELS = 100  # in a mixture
SENSORS = 100_000
MODEL_INPUTS = 10_000
CLUSTERS = 5_000
REVISIONS = 1_000
SOURCES = 20_000  # a cluster counts once for each way that revisions have had it
SYSTEMS = 100_000
HOSTED_SYSTEMS = 1_000  # that /v1/nodes lists
# Entries × states², or entries × sensors × states, over a model's tables that vary with the step.
MODEL_NUMBERS = 2**23
# A jump over g steps takes log₂ g merges and up to two periods of them, at about (n + 4)³ operations each.
JUMP_WORK = 2**31
PERIOD_WORK = 2**25
# An f without dt is applied at every step of a gap.
GAP_WORK = 2**30
# A nonlinear filter's work on one row, and the sensors of a full R, which it factors for each row.
ROW_WORK = 2**28
TIED_SENSORS = 256
# The iterated smoother holds all of a system's rows at once, at about n² + m numbers each.
PATH_NUMBERS = 2**23
# The numbers that a body's shorthand may stand for, beyond a few for each of its bytes.
DYNAMICS_NUMBERS = 2**20
BODY_BYTES = 64 * 2**20
BODIES_IN_FLIGHT = 4
PAGE_ROWS = 100_000
PAGE_NUMBERS = 2**20
RICCATI_STEPS = 20_000
RICCATI_SECONDS = 30.0
RICCATI_WAITING = 8
QUERIES_WAITING = 256  # for each system
ALL_QUERIES_WAITING = 4096
MEASURED_SYSTEMS, MEASURED_CLUSTERS = 1_000, 2_000  # in /metrics
EVENT_STREAMS = 256
READING_IN_STDS = 1e100
COMMIT_BYTES = 32 * 2**20  # of the batches that share one commit
