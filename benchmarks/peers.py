"""A linear model of one cluster, as statsmodels runs it without the Python wrapper of its results."""

from functools import partial
from typing import Any

import numpy as np
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter
from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_STATE, SMOOTHER_STATE_COV, KalmanSmoother

from benchmarks.measuring import agree, best_of, timed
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


def fastest_statsmodels(
    model: Model, z: Array, expected: Array, smooths: bool = False, rows: Any = slice(None)
) -> float:
    """The seconds that the best of its variants takes. Each must give the expected estimates at those rows."""
    m, n, times = model.m, model.n, []
    variants = [{"filter_univariate": True}] + [{}] * (m < max(100, 3 * n))
    variants += [{"filter_univariate": True, "filter_collapsed": True}] * (m > n and not np.isnan(z).any())
    if len(variants) > 1 and n > 32:  # a variant that is far behind on a few rows would take minutes on all
        trials = [timed(statsmodels_for(model, z[:10], KalmanFilter, **variant)._filter) for variant in variants]
        variants = [variant for variant, taken in zip(variants, trials, strict=True) if taken < 2 * min(trials)]
    for variant in variants:
        peer = statsmodels_for(model, z, KalmanSmoother if smooths else KalmanFilter, **variant)
        if not smooths:
            peer.set_conserve_memory(
                **{f"memory_no_{part}": True for part in ("forecast", "gain", "smoothing", "std_forecast")}
            )
        agree(expected, (smoothed_by(peer) if smooths else np.array(peer._filter().filtered_state).T)[rows], 1e-6)
        times += best_of(partial(smoothed_by, peer) if smooths else peer._filter, tries=2)
    return min(times)
