"""The library's filters beside statsmodels, simdkalman and filterpy."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import simdkalman
from filterpy.kalman import KalmanFilter as FilterpyFilter

import lainiotis
from benchmarks.measuring import Figure, agree, best_of, draws, random_fields, random_rows
from benchmarks.peers import fastest_statsmodels
from lainiotis.arrays import Array


def run(_: Namespace) -> Iterator[Figure]:
    for n, m, missing, count, peer_count, least, floor in (
        (4, 1000, 0, 20_000, 2000, 120, 0.5),
        (4, 1000, 0.05, 20_000, 100, 3000, 0.3),
        (4, 2, 0, 100_000, 100_000, 15, None),
        (4, 2, 0.05, 100_000, 100_000, 10, None),
        (40, 100, 0.05, 1000, 300, 5, None),
    ):
        model, z = lainiotis.Model(**random_fields(n, m)), random_rows(count, m, missing)
        label = f"n = {n}, m = {m}, {missing:.0%} gaps"
        ours, summing = best_of(partial(lainiotis.filter, model, z, threads=1), z.sum)
        theirs = fastest_statsmodels(model, z[:peer_count], lainiotis.filter(model, z[:peer_count]).x) / peer_count
        yield Figure(f"{label}, against statsmodels' best", theirs * count / ours, least=least)
        if floor:
            yield Figure(f"{label}, against only summing the input", summing / ours, least=floor)
    yield _tracks()
    yield from _one_row()
    yield from _threads()


def _tracks() -> Figure:
    F, Q, H, z = np.array([[1.0, 1], [0, 1]]), np.diag([0.01, 0.1]), np.array([[1.0, 0]]), random_rows(2000, 200, 0.05)
    model = lainiotis.Model(
        **{name: np.kron(np.eye(200), part) for name, part in zip("FQH", (F, Q, H), strict=True)}, R=1, P0=1
    )
    ours = partial(lainiotis.filter, model, z, threads=1)
    peer = simdkalman.KalmanFilter(F, Q, H, 1.0)
    theirs = partial(peer.compute, z.T, 0, np.zeros(2), np.eye(2), filtered=True, smoothed=False, observations=False)
    agree(ours().x, np.hstack(theirs().filtered.states.mean))
    mine, other = best_of(ours, theirs, tries=3)
    return Figure("200 independent tracks as one model, against simdkalman", other / mine, least=20)


def _one_row() -> Iterator[Figure]:
    fields, z = random_fields(4, 2) | {"dt": 1.0}, random_rows(5000, 2)
    R, steps = np.diag(fields["R"]), np.cumsum(draws.integers(1, 50, len(z))).tolist()
    forms: dict[str, Callable[[int], dict[str, Any]]] = {
        "plain": lambda _: {},
        "with its own variance": lambda _: {"variance": fields["R"]},
        "with its own H and R": lambda _: {"H": fields["H"], "R": R},
        "with an input": lambda _: {"u": 0.0},
        "at uneven steps": lambda k: {"step": steps[k]},
        "at uneven times": lambda k: {"time": float(steps[k])},
    }

    def ours(model: lainiotis.Model, options: list[dict[str, Any]]) -> Array:
        live = lainiotis.Filter(model)
        for row, own in zip(z, options, strict=True):
            estimate = live.update(row, **own)
        return estimate.x

    def theirs() -> Any:
        peer = FilterpyFilter(4, 2)
        peer.x, peer.F, peer.Q, peer.H, peer.R = np.zeros(4), fields["F"], fields["Q"], fields["H"], R
        for row in z:
            peer.predict()
            peer.update(row)
        return peer.x

    for label, form in forms.items():
        work = partial(
            ours, lainiotis.Model(**fields, B=np.ones(4) if "u" in form(0) else None), [*map(form, range(len(z)))]
        )
        if "uneven" not in label:
            agree(work(), theirs())
        mine, other = best_of(work, theirs, tries=3)
        yield Figure(f"Filter.update {label}, n = 4, m = 2, against filterpy", other / mine, least=4)
    for label, changes in {
        "an exact sensor": {"R": [0, 1]},
        "a Q that varies": {"Q": np.multiply.outer(1 + np.arange(len(z)) % 2, fields["Q"])},
        "a gate beside a full R": {"gate": 5, "R": R + 0.1},
    }.items():
        mine, other = best_of(partial(ours, lainiotis.Model(**fields | changes), [{}] * len(z)), theirs, tries=3)
        yield Figure(f"Filter.update of a model with {label}, against filterpy's plain call", other / mine)


def _threads() -> Iterator[Figure]:
    for m, count in ((2, 1_000_000), (1000, 40_000)):
        work = partial(lainiotis.filter, lainiotis.Model(**random_fields(4, m)), random_rows(count, m, 0.05))
        agree(work(threads=2).x, work(threads=1).x, 1e-11)
        one, two = best_of(partial(work, threads=1), partial(work, threads=2), tries=9)
        yield Figure(f"a long record on two threads, m = {m}, against one", one / two, least=1.5)
