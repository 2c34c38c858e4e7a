"""Minimum-variance deconvolution."""

from typing import Any

import numpy as np

from lainiotis.arrays import Array
from lainiotis.errors import ModelError
from lainiotis.linalg.covariance import pivoted_roots
from lainiotis.runs import batch
from lainiotis.schema.model import Model, state_space


def deconvolve(model: Model, z: Any) -> Array:
    """The smoothed input w(k) of x(k+1) = F x(k) + b + g w(k), for each row. For geophones it is the reflectivity.

    The model must be constant, with Q = q g gᵀ of rank 1. The first entry of g that is not 0 is taken to be 1.
    """
    return input_of(model, batch.smooth(model, z).x)


def input_of(model: Model, smoothed: Array) -> Array:
    """The model is linear, so the smoothed input is what carries each smoothed state to the next."""
    state_space(model).require_linear("deconvolution")
    dynamics = state_space(model).dynamics
    rows = pivoted_roots(dynamics.Q[:1])[0][0]
    if dynamics.B is not None or len(dynamics.F) > 1 or len(dynamics.b) > 1 or np.count_nonzero(rows.any(axis=1)) != 1:
        raise ModelError("deconvolution needs constant dynamics with no B and one unknown input, that is a Q of rank 1")
    state, w = int(np.flatnonzero(rows[0])[0]), np.zeros(len(smoothed))
    w[:-1] = smoothed[1:, state] - smoothed[:-1] @ dynamics.F[0, state] - dynamics.b[0, state]
    return w
