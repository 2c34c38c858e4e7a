"""`filter`, `fit` and `send`."""

import errno
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import lainiotis
from lainiotis.errors import DataError, MethodError, ServiceError
from lainiotis_cli import options as o
from lainiotis_cli.terminal import print_json, progress, say

if TYPE_CHECKING:
    from lainiotis.learning.health import SensorHealth


@o.reads_a_file
def filter_file(
    file: o.File,
    model: Annotated[Path | None, Option(help="A model in YAML or JSON. Without it, one is fitted.")] = None,
    smooth: Annotated[bool, Option("--smooth", help="Use later readings too.")] = False,
    out: Annotated[Path | None, Option(help="A .csv, .tsv or .parquet file. [default: standard output]")] = None,
    plot: o.Plot = None,
    method: Annotated[str, Option(help="The filter, such as kalman or distributed-lainiotis.")] = "auto",
    order: o.Order = None,
    gate: o.Gate = None,
    health: Annotated[bool, Option("--health", help="Name the dead, noisy, biased and reversed sensors.")] = False,
    deconvolve: Annotated[bool, Option("--deconvolve", help="Smooth, and add a column for the reflectivity.")] = False,
    align: o.Align = None,
    **reading: Any,
) -> None:
    """Fuse a file's readings into estimates with error bars.

    \b
    lainiotis filter readings.csv --plot out.png > fused.csv
    lainiotis filter log.csv --sensor mote --value temperature --gate 5 --health
    lainiotis filter shot.sgy --deconvolve --plot shot.png --out trace.csv
    """
    _check_outputs([file, model], out, plot)
    from lainiotis.data.frames import estimates_frame, step_index
    from lainiotis.files import output
    from lainiotis.learning.health import health_among_peers
    from lainiotis.schema.model import state_space
    from lainiotis.seismic.deconvolution import input_of
    from lainiotis_cli import inputs

    if out:
        output.check_suffix(out)
    if (smooth or deconvolve) and method != "auto":
        raise MethodError("smoothing has one method only, so --method does not go with it")
    system = lainiotis.Model.load(model) if model else None
    raw = inputs.table_for(file, reading, system)
    table = inputs.aligned(raw) if (raw.is_gather and not system if align is None else align) else raw
    if system is None:
        system = inputs.fitted(table, None, order, gate, []).model
    else:
        table, system = inputs.on_models_clock(table, system), system.replace(gate=gate) if gate is not None else system
    if deconvolve and table.steps[-1] - table.steps[0] >= len(table.steps):
        raise DataError("deconvolution needs a row for every step")
    smooth |= deconvolve
    run = (
        lainiotis.smooth(system, table.z, table.steps)
        if smooth
        else lainiotis.filter(system, table.z, method, table.steps)
    )
    say(f"{'Smoothed' if smooth else 'Filtered'} by {run.method}, log-likelihood {run.loglik:.8g}.")
    if system.gate:
        counts = sorted(zip(run.dropped.sum(axis=0), table.sensors, strict=True), reverse=True)
        most = ", ".join(f"{count} from {name}" for count, name in counts[:5] if count)
        say(f"The gate dropped {run.dropped.sum()} readings{most and ': '}{most}.")
    if health:
        _report((lainiotis.health if model else health_among_peers)(system, table.z, table.steps))
    index = step_index(table.steps, None) if table.times is None else table.times
    frame = estimates_frame(state_space(system).state_names, index, run.x, run.std)
    if deconvolve:
        frame["reflectivity"] = input_of(system, run.x)
    if plot:
        from lainiotis_cli import plots

        figure = plots.gather(raw, table, system, run) if table.is_gather else plots.estimates(table, system, run)
        plots.save(figure, f"{file.name}, {'smoothed' if smooth else 'filtered'}", plot)
    output.write_frame(frame, out or sys.stdout)


@o.reads_a_file
def fit_file(
    file: o.File,
    out: Annotated[Path, Option(metavar="MODEL", help="The .yaml or .json file to write.")],
    model: Annotated[Path | None, Option(help="Fit this model's Q and R. Without it, fit a whole one.")] = None,
    fixed: Annotated[
        list[str] | None, Option(help="Hold Q, R or a cluster's R as it is. Repeat it for several.")
    ] = None,
    order: o.Order = None,
    gate: o.Gate = None,
    align: o.Align = None,
    as_json: o.Json = False,
    **reading: Any,
) -> None:
    """Fit a model to a file by maximum likelihood.

    \b
    lainiotis fit readings.csv --order 2 --out model.yaml
    lainiotis fit track.csv --model guess.yaml --fixed R --out model.yaml
    """
    _check_outputs([file], out)
    from lainiotis_cli import inputs

    system = lainiotis.Model.load(model) if model else None
    table = inputs.table_for(file, reading, system)
    table = inputs.aligned(table) if (table.is_gather and not system if align is None else align) else table
    found = inputs.fitted(inputs.on_models_clock(table, system) if system else table, system, order, gate, fixed or [])
    found.model.save(out)
    say(f"Wrote {out}.")
    if as_json:
        print_json(found._asdict() | {"model": str(out)})


@o.reads_a_file
def send_file(
    file: o.File,
    system: Annotated[str, Option(metavar="NAME", help="The system that gets the readings.")],
    url: Annotated[str, Option(help="The service.")] = "http://127.0.0.1:8000",
    model: Annotated[Path | None, Option(help="Create the system from this model, unless it is there.")] = None,
    cluster: Annotated[str | None, Option(help="The file holds this cluster's sensors only.")] = None,
    start: Annotated[int | None, Option(min=0, max=2**61, help="The step of the file's first row.")] = None,
    replace: Annotated[bool, Option("--replace", help="Overwrite rows that are stored with other values.")] = False,
    token: o.Token = None,
    token_file: o.TokenFile = None,
    as_json: o.Json = False,
    **reading: Any,
) -> None:
    """Send a file to a service, in batches and with retries. Sending it twice is safe.

    \b
    lainiotis send wind.csv --system wind --model model.yaml
    lainiotis send north.csv --url http://10.0.0.5:8000 --system site --cluster north
    """
    from lainiotis_cli import inputs

    with lainiotis.Client(url, o.token_from(token, token_file)) as client:
        try:
            described = lainiotis.Model.load(model) if model else client.model(system)
        except ServiceError as error:
            if error.status != 404:
                raise
            raise ServiceError(
                f"{url} has no system {system!r}. Give --model to create it: `lainiotis fit` makes one."
            ) from None
        table = inputs.table_for(file, reading, described, cluster)
        steps = inputs.clock_steps(table, described) if start is None else table.steps - table.steps[0] + start
        if model:
            client.create(system, described)
        with progress("sending", len(steps)) as advance:
            receipt = client.send(system, table.z, cluster, steps=steps, replace=replace, progress=advance)
    say(f"Sent steps {steps[0]} to {steps[-1]}: {receipt.accepted} new rows, {receipt.duplicates} duplicates.")
    if as_json:
        print_json(receipt._asdict())


def _check_outputs(inputs: list[Path | None], *outputs: Path | None) -> None:
    """Before the work, and not after it."""
    for path in filter(None, outputs):
        if not path.parent.is_dir():
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path.parent))
        if any(path.exists() and source.exists() and path.samefile(source) for source in filter(None, inputs)):
            raise DataError(f"{path} is an input, and would be overwritten. Choose another name.")


def _report(report: list["SensorHealth"]) -> None:
    faulty = [each for each in report if each.verdict != "ok"]
    say(f"Health: {len(report) - len(faulty)} of {len(report)} sensors are fine.")
    for each in faulty:
        figures = f"gain {each.gain:.2f}, bias {each.bias:+.1f} σ, noise {each.noise:.1f} σ, {each.missing:.0%} missing"
        say(f"  {each.name} is {each.verdict}" + (f" ({figures})" if each.missing < 1 else " (no readings)"))
