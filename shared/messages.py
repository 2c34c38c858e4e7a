"""What the front end, the local nodes and the central processor send each other."""

from typing import Any, Literal, NamedTuple

from lainiotis.arrays import AnyArray
from lainiotis.errors import LainiotisError
from shared.arena import Place
from shared.blocks import PackedBlock

Body = bytes | AnyArray | Place  # a large one lies in the arena, or is an array of bytes that Ray carries
OUT_OF_REACH = 421  # a node's status for a body in another machine's arena
BodyKind = Literal["json", "npy", "csv", "dynamics"]
ROUNDED = "Times go to the nearest step, so if these are two readings, the cure is a system with a finer dt."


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
    revised: int = 0  # the revisions that it has had
    identity: str = ""  # random, so that nothing from another store is taken for this system's

    @property
    def tag(self) -> str:
        """The ETag of its revisions."""
        return f'"{self.identity}-{self.revised}"'


class Outdated(Refusal):
    """Whoever gets this looks the system up again."""

    def __init__(self, ref: SystemRef) -> None:
        super().__init__(404, f"the system {ref.name!r} has been revised meanwhile")


def content_of(body: Body) -> bytes | AnyArray:
    try:
        return body.content() if isinstance(body, Place) else body
    except OSError:
        raise Refusal(OUT_OF_REACH, "the body is on another machine") from None


class Submission(NamedTuple):
    """A request's body on its way to a local node."""

    system: SystemRef
    cluster: int | None  # among all the names that it has had. None for every cluster's columns, or INPUTS.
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
    off_grid: float | None = None  # the most seconds between a row's time and its step, if the rows had times

    @property
    def size(self) -> int:
        return sum(len(block.records) + len(block.table) for block in self.blocks)


class Stored(NamedTuple):
    """What became of a batch."""

    accepted: int
    duplicates: int
    ahead: int = 0  # the rows that seem to be from a wrong clock

    def as_reply(self) -> dict[str, Any]:
        return {name: count for name, count in self._asdict().items() if count or name != "ahead"}


class Pulse(NamedTuple):
    stamp: tuple[int, int]  # of the roster, which changes when a node comes or goes
    nodes: "list[NodeEntry] | None"  # None if the caller has that stamp
    pace: float  # how many times longer than usual to wait before asking again
    trouble: str | None  # why batches cannot be stored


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
