"""What every benchmark shares."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lainiotis.arrays import Array

draws = np.random.default_rng(0)


class Figure(NamedTuple):
    label: str
    value: float
    unit: str = "×"
    least: float | None = None
    most: float | None = None

    @property
    def is_missed(self) -> bool:
        return bool(
            (self.least is not None and self.value < self.least) or (self.most is not None and self.value > self.most)
        )

    def __str__(self) -> str:
        target = (
            f" (at least {self.least:g})"
            if self.least is not None
            else f" (at most {self.most:g})"
            if self.most is not None
            else ""
        )
        return f"{self.label}: {float(f'{self.value:.3g}'):,g} {self.unit}{target}"


def timed(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def peak_bytes(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def best_of(*works: Callable[[], Any], tries: int = 5) -> list[float]:
    """Each one's least seconds. They take turns, so that a slow spell of the machine hits all alike."""
    rounds = [[timed(work) for work in works] for _ in range(tries + 1)]
    return [min(times) for times in zip(*rounds[1:], strict=True)]


def agree(ours: Any, theirs: Any, tolerance: float = 1e-7) -> None:
    np.testing.assert_allclose(ours, theirs, 0, tolerance * np.abs(theirs).max())


def random_fields(n: int, m: int, rank: int | None = None) -> dict[str, Any]:
    noise = draws.normal(size=(n, rank or n + 2))
    dynamics = {"F": 0.95 * np.linalg.qr(draws.normal(size=(n, n)))[0], "Q": noise @ noise.T / n}
    return dynamics | {"H": draws.normal(size=(m, n)), "R": draws.uniform(0.5, 2, m), "P0": np.eye(n)}


def random_rows(count: int, m: int, missing: float = 0.0) -> Array:
    z = draws.normal(size=(count, m))
    if missing:
        z[draws.random(z.shape) < missing] = np.nan
    return z
