"""How far `auto` is behind the fastest exact method."""

import contextlib
import itertools
from argparse import Namespace
from collections.abc import Iterator
from functools import partial

import lainiotis
from benchmarks.measuring import Figure, agree, best_of, random_fields, random_rows
from lainiotis.filters.methods import METHODS

SHAPES = [
    (1, 1),
    (1, 12),
    (2, 2),
    (4, 2),
    (4, 4),
    (4, 8),
    (4, 30),
    (4, 1000),
    (8, 4),
    (8, 16),
    (16, 8),
    (16, 64),
    (40, 10),
    (40, 100),
]


def run(_: Namespace) -> Iterator[Figure]:
    for (n, m), missing in itertools.product(SHAPES, (0, 0.05)):
        model = lainiotis.Model(**random_fields(n, m))
        z = random_rows(max(8000, min(100_000, 40_000_000 // (n * n * (n + m) + 10 * m))), m, missing)
        auto, works = lainiotis.filter(model, z), {}
        for method in (name for name, each in METHODS.items() if each.recursion):
            with contextlib.suppress(lainiotis.MethodError):
                agree(lainiotis.filter(model, z, method).x, auto.x)
                works[method] = partial(lainiotis.filter, model, z, method, threads=1)
        # Each runs twice in a row, so that none finds the cache as a slower method has left it.
        twice = best_of(*(work for work in works.values() for _ in range(2)))
        times = dict(zip(works, map(min, twice[::2], twice[1::2]), strict=True))
        best = min(times, key=times.__getitem__)
        label = f"n = {n}, m = {m}, {missing:.0%} gaps: {auto.method}, over the fastest ({best})"
        yield Figure(label, times[auto.method] / times[best], most=1.2)
