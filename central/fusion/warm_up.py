"""Load or compile the central processor's kernels before a query needs them."""

import numpy as np

import lainiotis
from lainiotis.filters.method import Segment
from lainiotis.filters.smoother import MANY_STATES
from lainiotis.filters.spans import Span
from lainiotis.native.compiler import compile_for_any_size
from lainiotis.runs.advance import filter_segment
from lainiotis.schema.model import state_space
from lainiotis.statespace import Rows
from lainiotis.statespace.contributions import summed


def load_kernels() -> None:
    """The most needed come first."""
    compile_for_any_size()
    model, steps = lainiotis.Model(F=[[0.5]], Q=1, H=[[1]], R=1, P0=1), np.arange(3)
    space, rows = state_space(model), Rows.unobserved(steps, 1)
    segment = Segment.of_rows(space, space.prior, rows, reduced=True)
    summed(segment.contributions, steps, len(steps))
    for method in ("distributed-lainiotis", "square-root", "distributed-kalman"):
        filter_segment(space.prior, segment, method)
    Span.of(segment)
    lainiotis.smooth(model.replace(gate=5, H=[[1]] * 3, R=1), np.ones((3, 3)), steps * 9)
    lainiotis.smooth(lainiotis.Model(F=np.eye(MANY_STATES), Q=1, H=np.ones((1, MANY_STATES)), R=1, P0=1), [1.0])
    lainiotis.solve_riccati(model, "kalman")
    bent = lainiotis.Model(f="sin(x0)", Q=1, h="x0**3", R=1, x0=1, P0=1)
    _ = lainiotis.smooth(bent, [1.0]).fitted_std
