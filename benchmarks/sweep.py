"""States, sensors, gaps, sparse steps, smoothing, gating and fitting, each against the best peer for it."""

import contextlib
import itertools
import subprocess
import tempfile
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from filterpy.kalman import KalmanFilter as FilterpyFilter
from statsmodels.tsa.statespace.structural import UnobservedComponents

import lainiotis
from benchmarks.measuring import Figure, agree, best_of, draws, random_fields, random_rows
from benchmarks.peers import fastest_statsmodels
from lainiotis import Model
from lainiotis.arrays import Array

Dynamax = Callable[..., tuple[float, Array]]
STATES = (2, 4, 8, 16, 32, 64, 128, 256)
DEAF = 1e12  # dynamax takes no gaps, so a missing reading gets this variance


def run(options: Namespace) -> Iterator[Figure]:
    with _dynamax(options.dynamax) as dynamax:
        yield from _nonlinear(dynamax)
        for kind, missing, n in itertools.product(("filter", "smooth"), (0, 0.05), STATES):
            for m in sorted({1, n // 2, 2 * n}):
                yield _linear(dynamax, kind, n, m, missing)
        for n in (2, 8, 32, 128):
            yield _linear(dynamax, "filter", n, max(1, n // 2), 0, longest_gap=20)
    yield from map(_gating, (2, 8, 32, 128))
    yield from _fitting()


@contextlib.contextmanager
def _dynamax(python: str) -> Iterator[Dynamax]:
    command, pipe = [python, Path(__file__).with_name("dynamax_peer.py")], subprocess.PIPE
    with tempfile.TemporaryDirectory() as folder, subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as peer:

        def ask(kind: str, **arrays: Any) -> tuple[float, Array]:
            np.savez(path := f"{folder}/arrays.npz", **arrays)
            print(kind, path, file=peer.stdin, flush=True)
            return float(peer.stdout.readline()), np.load(path)["x"]

        yield ask


def _linear(dynamax: Dynamax, kind: str, n: int, m: int, missing: float, longest_gap: int = 1) -> Figure:
    count = int(np.clip(2e8 / (n + m / 2 + 12) ** 3, 150, 20_000))
    fields, z = random_fields(n, m), random_rows(count, m, missing)
    steps = np.r_[0, np.cumsum(draws.integers(1, longest_gap + 1, count - 1))]
    model, every_step = Model(**fields), np.full((steps[-1] + 1, m), np.nan)
    every_step[steps] = z
    ours = partial(lainiotis.filter, model, z, threads=1) if kind == "filter" else partial(lainiotis.smooth, model, z)
    mine, x = best_of(partial(ours, steps=steps), tries=3)[0], ours(steps=steps).x
    theirs = {"statsmodels": fastest_statsmodels(model, every_step, x, kind == "smooth", steps)}
    variance = np.where(np.isnan(z), DEAF, fields["R"])[:, :, None] * np.eye(m) if missing else np.diag(fields["R"])
    arrays = fields | {"R": variance, "x0": np.zeros(n), "z": np.nan_to_num(z)}
    if longest_gap > 1:  # dynamax is given each gap's F and Q, and is not charged for them
        moves = [(fields["F"], fields["Q"])]
        while len(moves) < longest_gap:
            moves.append((fields["F"] @ moves[-1][0], fields["F"] @ moves[-1][1] @ fields["F"].T + fields["Q"]))
        arrays["F"], arrays["Q"] = np.array(moves)[np.r_[0, np.diff(steps) - 1]].swapaxes(0, 1)
    theirs["dynamax"], other = dynamax(kind, **arrays)
    agree(x, other, 1e-5)
    peer, about = min(theirs, key=theirs.__getitem__), "sparse steps" if longest_gap > 1 else f"{missing:.0%} gaps"
    return Figure(f"{kind}, n = {n}, m = {m}, {about}, against {peer}", theirs[peer] / mine, least=1)


def _nonlinear(dynamax: Dynamax) -> Iterator[Figure]:
    F, Q, turns = np.kron(np.eye(2), [[1, 0.1], [0, 1]]), np.diag([1e-4, 1e-2] * 2), np.arange(5000) / 300
    path, x0 = 20 * np.c_[np.cos(turns), np.sin(turns)], np.array([20.0, 0, 0, 0.7])
    for m in (2, 4, 32):
        places = np.c_[np.linspace(-60, 60, m), 50 + 10 * draws.random(m)]
        z = np.linalg.norm(path[:, None] - places, axis=2) + 0.3 * random_rows(len(path), m)
        where = {"a": places[:, 0], "b": places[:, 1]}
        model = Model(
            F=F,
            Q=Q,
            x0=x0,
            P0=1,
            clusters=[{"name": "ranges", "h": "hypot(x0 - a, x2 - b)", "where": where, "R": 0.09}],
        )
        for method in ("extended", "unscented"):
            theirs, x = dynamax(method, F=F, Q=Q, x0=x0, P0=np.eye(4), R=0.09 * np.eye(m), places=places, z=z)
            agree((ours := partial(lainiotis.filter, model, z, method))().x, x, 1e-3)
            yield Figure(f"{method}, n = 4, {m} ranges, against dynamax", theirs / best_of(ours)[0], least=1)


def _gating(n: int) -> Figure:
    """No compiled peer has a gate, so this is the loop that a user of filterpy writes."""
    fields, z = random_fields(n, m := max(1, n // 2)), 0.3 * random_rows(4000 // int(n**0.5), m)
    z[50::100, 0] = 1e3

    def theirs() -> Array:
        peer = FilterpyFilter(n, m)
        peer.x, peer.F, peer.Q = np.zeros(n), fields["F"], fields["Q"]
        for row in z:
            std = np.sqrt(np.sum(fields["H"] @ peer.P * fields["H"], axis=1) + fields["R"])
            kept = np.abs(row - fields["H"] @ peer.x) < 5 * std
            peer.update(row * kept, np.diag(fields["R"]), fields["H"] * kept[:, None])
            peer.predict()
        return peer.x_post

    ours = partial(lainiotis.filter, Model(**fields, gate=5), z, threads=1)
    agree(ours().x[-1], theirs())
    mine, other = best_of(ours, theirs, tries=2)
    return Figure(f"a gate, n = {n}, m = {m}, against filterpy", other / mine, least=1)


def _fitting() -> Iterator[Figure]:
    """The noise of a level, a trend, and a trend with seasons. Ours must reach their likelihood."""
    for (level, seasons), count in itertools.product(
        (("llevel", None), ("lltrend", None), ("lltrend", 12)), (5000, 200)
    ):
        peer = UnobservedComponents(np.zeros(count), level, seasonal=seasons)
        z = peer.simulate(0.3 ** np.arange(peer.k_params), count, initial_state=np.zeros(peer.k_states), rng=1)
        peer = UnobservedComponents(z, level, seasonal=seasons, use_exact_diffuse=True)
        noise = np.diag(peer["selection"] @ peer["selection"].T)
        model = Model(F=peer["transition"], Q=noise, H=peer["design"], R=1)
        ours, theirs = partial(lainiotis.fit, z, model), partial(peer.fit, disp=False, cov_type="none")
        with warnings.catch_warnings(action="ignore"):
            (R, *Q), fitted = theirs().params, ours()
            rival = model.replace(Q=peer["selection"] @ Q, R=R)
            assert lainiotis.filter(fitted, z).loglik > lainiotis.filter(rival, z).loglik - 0.01
            mine, other = best_of(ours, theirs, tries=2)
        yield Figure(f"fitting, n = {model.n}, {count} rows, against statsmodels", other / mine, least=1)
