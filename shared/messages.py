"""What the front end, the local nodes and the central processor send each other."""

from typing import Any, Literal, NamedTuple

from lainiotis.arrays import AnyArray
from lainiotis.errors import LainiotisError
from shared.blocks import PackedBlock

Body = bytes | AnyArray  # a large one is an array of bytes, which Ray passes through shared memory
BodyKind = Literal["json", "npy", "csv", "dynamics"]


class Refusal(Exception):
    """A request that is not carried out, with its HTTP status."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(status, detail)
        self.status, self.detail = status, detail


def as_refusal(error: Refusal | LainiotisError) -> Refusal:
    return Refusal(error.status, error.detail) if isinstance(error, Refusal) else Refusal(422, str(error))


class SystemRef(NamedTuple):
    """One life of a named system. The id is never used again, so a copy that is out of date is noticed."""

    id: int
    name: str


class Submission(NamedTuple):
    """A request's body on its way to a local node."""

    system: SystemRef
    cluster: int | None  # None for every cluster's columns side by side, or INPUTS
    kind: BodyKind
    start: int | None
    replace: bool
    body: Body


class ReducedBatch(NamedTuple):
    """A whole batch, reduced, on its way to the central processor."""

    system: SystemRef
    replace: bool
    rows: int  # those that hold something
    blocks: list[PackedBlock]

    @property
    def size(self) -> int:
        return sum(len(block.records) + len(block.table) for block in self.blocks)


class PageRequest(NamedTuple):
    start: int
    stop: int | None
    smoothed: bool
    limit: int
    last: int | None
    plane: bool


class NodeReport(NamedTuple):
    """What a local node says of itself, twice a second."""

    name: str
    host: str
    pid: int
    batches: int
    rows: int


class NodeEntry(NamedTuple):
    report: NodeReport
    alive: bool
    actor: Any


def home_node(system: SystemRef, cluster: int, living: list[NodeEntry]) -> NodeEntry:
    """Nodes hold no state, so dealing the clusters out anew whenever one comes or goes costs nothing."""
    return living[(system.id + cluster) % len(living)]
