"""Load or compile a node's kernels before it takes a request."""

from lainiotis.native.compiler import compile_for_any_size
from lainiotis.schema.model import Model
from local_node.measurements import reduce_measurements
from shared.messages import Submission, SystemRef
from shared.system import System


def load_kernels() -> None:
    """Between them, these two batches take every compiled path."""
    compile_for_any_size()
    ref = SystemRef(0, "warm-up")
    system = System.new(ref, "auto", Model(F=[[1]], Q=1, H=[[1], [1]], R=[[2, 1], [1, 2]]))
    for body in (b'{"z": [[1, 2]]}', b'{"z": [[1, 2]], "H": [[[1], [2]]]}'):
        reduce_measurements(system, Submission(ref, 0, "json", 0, False, body))
