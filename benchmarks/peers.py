"""A linear model of one cluster, as statsmodels runs it without the Python wrapper of its results."""

from typing import Any

import numpy as np
from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_STATE, SMOOTHER_STATE_COV, KalmanSmoother

from lainiotis import Model
from lainiotis.arrays import Array


def statsmodels_for(model: Model, z: Array, kind: Any = KalmanSmoother, **options: Any) -> Any:
    own = model.clusters[0]
    sensors = {"design": own.H, "obs_intercept": own.d, "obs_cov": np.diag(own.R)}
    motion = {"transition": model.F, "state_intercept": model.b, "selection": np.eye(model.n), "state_cov": model.Q}
    peer = kind(model.m, model.n, **sensors, **motion, **options)
    peer.bind(np.ascontiguousarray(z))
    peer.initialize_known(model.x0, model.P0)
    return peer


def smoothed_by(peer: Any) -> Array:
    peer._filter()
    return np.array(peer._smooth(SMOOTHER_STATE | SMOOTHER_STATE_COV).smoothed_state).T
