"""Jitted dynamax, in an environment of its own. Each line of input names a file of arrays, which gets the answer."""

import os
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
from dynamax import linear_gaussian_ssm as linear
from dynamax import nonlinear_gaussian_ssm as nonlinear

os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # one core, as ours has, before JAX starts its threads
jax.config.update("jax_enable_x64", True)


def linear_work(given, kind):
    n, m = len(given["x0"]), given["z"].shape[1]
    params = linear.ParamsLGSSM(
        linear.ParamsLGSSMInitial(given["x0"], given["P0"]),
        linear.ParamsLGSSMDynamics(given["F"], jnp.zeros(n), jnp.zeros((n, 0)), given["Q"]),
        linear.ParamsLGSSMEmissions(given["H"], jnp.zeros(m), jnp.zeros((m, 0)), given["R"]),
    )

    @jax.jit
    def work(params, z):
        if kind == "filter":
            return (done := linear.lgssm_filter(params, z)).filtered_means, done.filtered_covariances
        return (done := linear.lgssm_smoother(params, z)).smoothed_means, done.smoothed_covariances

    return lambda: work(params, given["z"])


def tracking_work(given, kind):
    """Linear motion, and ranges from beacons. The position is states 0 and 2."""
    params = nonlinear.ParamsNLGSSM(
        given["x0"],
        given["P0"],
        lambda x: given["F"] @ x,
        given["Q"],
        lambda x: jnp.linalg.norm(x[::2] - given["places"], axis=1),
        given["R"],
    )

    @jax.jit
    def work(z):
        if kind == "extended":
            done = nonlinear.extended_kalman_filter(params, z)
        else:
            done = nonlinear.unscented_kalman_filter(params, z, nonlinear.UKFHyperParams(0.1, 2, 0))
        return done.filtered_means, done.filtered_covariances

    return lambda: work(given["z"])


for line in sys.stdin:
    kind, path = line.rstrip("\n").split(" ", 1)
    arrays = {name: jnp.asarray(value) for name, value in np.load(path).items()}
    run, times = (linear_work if kind in ("filter", "smooth") else tracking_work)(arrays, kind), []
    for _ in range(4):
        started = time.perf_counter()
        x, _ = jax.block_until_ready(run())
        times.append(time.perf_counter() - started)
    np.savez(path, x=x)
    print(min(times[1:]), flush=True)
