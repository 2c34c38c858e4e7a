"""Load or compile the central processor's kernels before a query needs them."""

import numpy as np

import lainiotis
from lainiotis.filtering.advance import advance
from lainiotis.filtering.belief import Belief
from lainiotis.filtering.motion import motion_through
from lainiotis.filtering.reduction import summed
from lainiotis.filtering.spans import Span
from lainiotis.filtering.stretch import Stretch
from lainiotis.kernels.compiler import compile_for_any_size


def load_kernels() -> None:
    """The most needed come first."""
    compile_for_any_size()
    model, steps = lainiotis.Model(F=[[0.5]], Q=1, H=[[1]], R=1, P0=1), np.arange(3)
    stretch = Stretch.unobserved(steps, motion_through(model._plant.dynamics, 0, steps))
    summed(stretch.contributions, steps, len(steps))
    for method in ("distributed-lainiotis", "square-root", "distributed-kalman"):
        advance(Belief.prior(model._plant), stretch, method)
    Span.of(stretch)
    lainiotis.smooth(model.replace(gate=5, H=[[1]] * 3, R=1), np.ones((3, 3)), steps * 9)
    lainiotis.solve_riccati(model, "kalman")
