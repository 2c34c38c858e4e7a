"""Load or compile the central processor's kernels before a query needs them."""

import numpy as np

import lainiotis
from lainiotis.filtering.belief import Belief
from lainiotis.filtering.reduction import reduce, summed
from lainiotis.filtering.rows import Rows
from lainiotis.filtering.spans import Span
from lainiotis.filtering.stretch import Stretch
from lainiotis.kernels.compiler import compile_for_any_size


def load_kernels() -> None:
    """The most needed come first."""
    compile_for_any_size()
    model = lainiotis.Model(F=[[0.5]], Q=1, H=[[1]], R=1)
    plant, rows = model._plant, Rows(np.array([0, 1, 5]), np.ones((3, 1)))
    summed(reduce(plant.sensors, rows), np.arange(3), 3)
    for method in ("distributed-lainiotis", "distributed-kalman"):
        lainiotis.filter(model, rows.z, method, rows.steps)
    Span.of(Stretch.of_rows(plant, Belief.prior(plant), rows, reduced=True))
    lainiotis.smooth(model.replace(gate=5), rows.z)
    lainiotis.solve_riccati(model, "kalman")
