"""`simulate seismic`."""

import contextlib
import itertools
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

import lainiotis
from lainiotis_cli.options import Token, TokenFile, token_from
from lainiotis_cli.terminal import progress, say

if TYPE_CHECKING:
    from lainiotis.arrays import Array

USUAL_STEPS = 5000
LIVE_BATCH_SECONDS = 0.1
LATE_BATCHES = 10
FILE_SUFFIXES = (".csv", ".tsv", ".parquet", ".npy", ".sgy", ".segy")


def seismic(
    sensors: Annotated[int, Option(min=1)] = 1000,
    clusters: Annotated[int | None, Option(min=1, help="[default: 10]")] = None,
    steps: Annotated[int | None, Option(min=1, help=f"[default: {USUAL_STEPS}, or no end with --realtime]")] = None,
    seed: Annotated[int, Option(min=0)] = 0,
    url: Annotated[str | None, Option(help="Stream to this service.")] = None,
    out: Annotated[
        Path | None, Option(help="Write .csv, .parquet, .npy or .sgy, with the model and truth beside it.")
    ] = None,
    system: Annotated[str, Option(help="The system's name at the service.")] = "seismic",
    realtime: Annotated[bool, Option("--realtime", help="Stream at the sampling rate, 500 steps a second.")] = False,
    missing: Annotated[float, Option(min=0, max=1, help="The share of readings that are lost.")] = 0.0,
    spikes: Annotated[float, Option(min=0, max=1, help="The share that are wild. The model then has a gate.")] = 0.0,
    dead: Annotated[float, Option(min=0, max=1, help="The share of geophones that are silent.")] = 0.0,
    late: Annotated[int, Option(min=0, help="The clusters that deliver ten batches late.")] = 0,
    token: Token = None,
    token_file: TokenFile = None,
) -> None:
    """Geophones of unequal gain and noise over layered ground.

    \b
    lainiotis simulate seismic --url http://127.0.0.1:8000 --realtime --late 2
    lainiotis simulate seismic --sensors 48 --steps 1000 --out shot.sgy
    """
    if (url is None) == (out is None):
        raise BadParameter("give either --url or --out")
    if out and out.suffix.lower() not in FILE_SUFFIXES:
        raise BadParameter(f"--out must end in one of {', '.join(FILE_SUFFIXES)}")
    clusters = clusters or min(10, sensors)
    if late > clusters:
        raise BadParameter(f"--late is more than the {clusters} clusters")
    simulator = lainiotis.seismic.Simulator(sensors, clusters, seed, missing=missing, spikes=spikes, dead=dead)
    if out:
        _write(simulator, steps or USUAL_STEPS, out)
        return
    total = steps or (None if realtime else USUAL_STEPS)
    with lainiotis.Client(str(url), token_from(token, token_file)) as client, contextlib.suppress(KeyboardInterrupt):
        client.create(system, simulator.model)
        with progress("streaming", total) as advance:
            started = time.perf_counter()
            stream(
                client, system, simulator.model, lambda count: simulator.take(count).z, total, advance, realtime, late
            )
        say(f"Sent {total} steps of {sensors} geophones in {time.perf_counter() - started:.1f} s.")
        say(f"See {str(url).rstrip('/')}/v1/systems/{system}/estimate")


def stream(
    client: "lainiotis.Client",
    system: str,
    model: "lainiotis.Model",
    take: Callable[[int], "Array"],
    total: int | None,
    advance: Callable[[int], None],
    realtime: bool = False,
    late: int = 0,
    first: int = 0,
) -> None:
    """Each cluster posts its own batches. The last `late` clusters run behind the others."""
    dt, edges = model.dt or 1.0, [0, *itertools.accumulate(each.size for each in model.clusters)]
    size = round(LIVE_BATCH_SECONDS / dt) if realtime else max(1, min(2000, 2**21 // model.m, -(-(total or 0) // 10)))
    held: deque[list[tuple[Any, str, int]]] = deque()
    due = time.monotonic()

    def post(batch: tuple[Any, str, int]) -> int:
        return client.send(system, batch[0], batch[1], start=batch[2]).accepted

    with ThreadPoolExecutor(min(16, len(model.clusters))) as pool:
        for start in itertools.count(0, size) if total is None else range(0, total, size):
            z = take(size if total is None else min(size, total - start))
            if realtime:
                time.sleep(max(0.0, due - time.monotonic()))
            batches = [
                (z[:, edges[k] : edges[k + 1]], each.name, first + start) for k, each in enumerate(model.clusters)
            ]
            held.append(batches[len(batches) - late :])
            punctual = batches[: len(batches) - late]
            is_news = sum(pool.map(post, punctual + (held.popleft() if len(held) > LATE_BATCHES else []))) > 0
            # A restarted simulator hurries through what the service has already.
            due = max(due + size * dt, time.monotonic() - 1) if is_news or not punctual else time.monotonic()
            advance(len(z))
        list(pool.map(post, itertools.chain(*held)))


def _write(simulator: "lainiotis.seismic.Simulator", steps: int, out: Path) -> None:
    import numpy as np
    import pandas as pd

    from lainiotis.files.output import write_frame
    from lainiotis.files.seismic_formats import write_segy

    record, model, index = simulator.take(steps), simulator.model, pd.RangeIndex(steps, name="step")
    if out.suffix.lower() == ".npy":
        with out.open("wb") as file:
            np.save(file, record.z)
    elif out.suffix.lower() in (".sgy", ".segy"):
        write_segy(out, record.z, model.dt or 1.0)
    else:
        write_frame(
            pd.DataFrame(record.z, index, [name for each in model.clusters for name in each.sensors or ()]), out
        )
    model.save(model_file := out.with_suffix(".model.yaml"))
    truth = pd.DataFrame(record.x, index, model.states).assign(reflectivity=record.reflectivity)
    write_frame(truth, truth_file := out.with_suffix(".truth.csv"))
    say(f"Wrote {out}, {model_file} and {truth_file}.")
