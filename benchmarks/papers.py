"""The sources' claims, in time and not in operations."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure as Picture
from scipy.linalg import block_diag

import lainiotis
from benchmarks.measuring import Figure, agree, best_of, peak_bytes, random_fields, random_rows
from lainiotis import Model

SENSORS = (10, 100, 1000, 10_000, 100_000)


def run(options: Namespace) -> Iterator[Figure]:
    model = lainiotis.seismic.Simulator().model
    for method in ("kalman", "distributed-kalman", "lainiotis", "distributed-lainiotis", "auto"):
        solve = partial(lainiotis.solve_riccati, model, method)
        agree(solve().P_filtered, lainiotis.solve_riccati(model).P_filtered)
        yield Figure(
            f"the seismic Riccati equation by {method}, {solve().iterations} iterations", 1e3 * best_of(solve)[0], "ms"
        )
    yield from _against_sensors(options.plot)
    yield from _crossovers()
    yield from _partitioning()


def _against_sensors(plot: str | None) -> Iterator[Figure]:
    seconds: dict[str, list[float]] = {"auto": [], "kalman": [], "only summing the input": []}
    for m in SENSORS:
        fields, z = random_fields(4, m), random_rows(min(100_000, 20_000_000 // m), m, 0.05)
        model = Model(**fields)
        works = [partial(lainiotis.filter, model, z, method, threads=1) for method in ("auto", "kalman")]
        agree(works[0]().x, works[1]().x)
        for times, time in zip(seconds.values(), best_of(*works, z.sum, tries=2), strict=True):
            times.append(time / len(z))
        peak = peak_bytes(lambda fields=fields, z=z: lainiotis.filter(Model(**fields), z[:200]))
        yield Figure(f"m = {m}, 5% gaps, time for a reading", 1e9 * seconds["auto"][-1] / m, "ns")
        yield Figure(f"m = {m}, memory for a sensor over 200 rows", peak / m, "bytes")
    if plot:
        axes = (picture := Picture((7, 4), layout="constrained")).subplots()
        for (name, times), style in zip(seconds.items(), ("o-", "s-", "k:"), strict=True):
            axes.loglog(SENSORS, 1e6 * np.array(times), style, label=name)
        axes.set(xlabel="sensors", ylabel="µs for a step", title="4 states, 5% of readings missing, one thread")
        axes.legend(frameon=False)
        picture.savefig(plot, dpi=100)


def _crossovers() -> Iterator[Figure]:
    """The record is short and the sensors few, because a covariance that has settled costs no method anything."""
    for n, rank in ((4, 1), (16, 1), (16, 8), (64, 1), (64, 12), (64, 32), (64, 64)):
        fields = random_fields(n, 1, rank) | {"P0": 0}
        yield _versus(f"n = {n}, rank Q = {rank}", "chandrasekhar", Model(**fields), random_rows(120, 1))
    for m in (2, 6, 20, 100):
        yield _versus(
            f"n = 4, m = {m}, no gaps", "lainiotis-information", Model(**random_fields(4, m)), random_rows(20_000, m)
        )


def _versus(label: str, method: str, model: Model, z: np.ndarray) -> Figure:
    works = [partial(lainiotis.filter, model, z, name, threads=1) for name in (method, "lainiotis")]
    agree(works[0]().x, works[1]().x)
    ours, classical = best_of(*works, tries=200 if len(z) < 1000 and model.n < 10 else 7)
    return Figure(f"{method} against lainiotis, {label}", classical / ours)


def _partitioning() -> Iterator[Figure]:
    for parts in (2, 4, 8, 16):
        blocks, z = [random_fields(4, 2) for _ in range(parts)], random_rows(5000, 2 * parts, 0.05)
        fields = {name: block_diag(*(block[name] for block in blocks)) for name in ("F", "Q", "H", "P0")} | {"R": 1}
        tied = fields | {"P0": fields["P0"] + 1e-30}  # the same model, but no longer seen to split
        works = [partial(lainiotis.filter, Model(**each), z, threads=1) for each in (fields, tied)]
        agree(works[0]().x, works[1]().x)
        apart, together = best_of(*works, tries=3)
        yield Figure(f"p = {parts} blocks of n = 4, m = 2, against the whole (p² = {parts**2})", together / apart)
