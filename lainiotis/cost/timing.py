"""Each filter's operation count beside its measured time."""

import time
from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array
from lainiotis.cost.operations import operations
from lainiotis.errors import LainiotisError
from lainiotis.filters.methods import METHODS
from lainiotis.linalg.covariance import pivoted_roots
from lainiotis.runs import batch
from lainiotis.schema.model import Model, state_space


class Cost(NamedTuple):
    method: str
    acronym: str | None
    operations: float | None
    seconds: float | None  # for a step, on one thread
    refusal: str | None


def noise_rank(model: Model) -> int:
    return int(pivoted_roots(state_space(model).dynamics.Q[:1])[0][0].any(axis=1).sum())


def trial_readings(model: Model, missing: float) -> Array:
    """Enough rows to time, and no more than the model's tables last for."""
    space, draws = state_space(model), np.random.default_rng(0)
    lengths = [k for k in (*space.sensors.lengths, len(space.dynamics.F), len(space.dynamics.b)) if k > 1]
    count = int(np.clip(2e7 / (model.n**2 * (model.n + model.m)), 100, 20_000))
    z = draws.normal(size=(count if model.periodic else min([count, *lengths]), model.m))
    return np.where(draws.random(z.shape) < missing, np.nan, z)


def cost_of(model: Model, method: str, z: Array) -> Cost:
    varies, acronym = state_space(model).varies, METHODS[method].acronyms[state_space(model).varies]
    count = None
    if acronym is not None:
        clusters, count = max(1, len(model.clusters)), 0.0
        for part in state_space(model).subsystems:
            n, m = len(part.states), len(part.columns)
            count += operations(acronym, n, m, clusters=clusters, rank=min(n, noise_rank(model)), varying=varies)
    times = []
    try:
        for _ in range(4):
            started = time.perf_counter()
            batch.filter(model, z, method, threads=1)
            times.append(time.perf_counter() - started)
    except LainiotisError as error:
        return Cost(method, acronym, count, None, str(error))
    return Cost(method, acronym, count, min(times) / len(z), None)


def rule_of_thumb(model: Model) -> str:
    """What the sources' operation counts would pick."""
    n, m, rank = model.n, model.m, noise_rank(model)
    if state_space(model).varies:
        return (
            "distributed-lainiotis, since the model varies"
            if len(model.clusters) > 1
            else "kalman, since the model varies"
        )
    if rank < 0.18 * n:
        return f"chandrasekhar, since rank Q = {rank} is under 0.18 n"
    if len(model.clusters) > 1 and m > n:
        return "distributed-lainiotis, since the clusters do their part once"
    if m > 1.35 * n and rank == n:
        return "lainiotis-information, since m is over 1.35 n"
    return "lainiotis, by its count" if operations("TILF", n, m) < operations("TIKF", n, m) else "kalman, by its count"
