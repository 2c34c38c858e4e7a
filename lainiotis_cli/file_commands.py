"""`clean`, `filter`, `fit` and `send`."""

import dataclasses
import errno
import os
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import lainiotis
from lainiotis.errors import DataError, ServiceError
from lainiotis_cli import options as o
from lainiotis_cli.terminal import print_json, progress, say, share_done


@o.reads_a_file
def clean_file(
    file: o.File,
    out: o.Out = None,
    plot: o.Plot = None,
    bands: Annotated[bool, Option("--bands", help="Add NAME_low, NAME_high and NAME_outlier to each column.")] = False,
    **reading: Any,
) -> None:
    """Denoise every column of a file, fill its gaps and leave out its outliers.

    \b
    lainiotis clean weather.csv --out clean.csv --plot clean.png
    lainiotis clean log.csv --sensor mote --value temperature --bands > clean.csv
    """
    _check_outputs([file], out, plot)
    from lainiotis.files import output
    from lainiotis_cli import tables

    if out:
        output.check_suffix(out)
    table = tables.table_for(file, reading, None)
    with share_done("cleaning") as report:
        cleaned = lainiotis.clean(table, tables.own_steps(table, None, reading), progress=report)
    for note in cleaned.notes:
        say(note)
    if plot:
        from lainiotis_cli import plots

        plots.save(plots.cleaned(table, cleaned), f"{file.name}, cleaned", plot)
    output.write_frame(cleaned.to_frame(bands).set_axis(tables.index_of(table)), out or sys.stdout)


@o.reads_a_file
def filter_file(
    file: o.File,
    model: Annotated[
        Path | None, Option(help="A model or a mixture in YAML or JSON. Without it, one is fitted.")
    ] = None,
    smooth: Annotated[bool, Option("--smooth", help="Use later readings too.")] = False,
    out: o.Out = None,
    plot: o.Plot = None,
    method: Annotated[str, Option(help="The filter, such as kalman, distributed-lainiotis or unscented.")] = "auto",
    order: o.Order = None,
    gate: o.Gate = None,
    health: Annotated[bool, Option("--health", help="Name the dead, noisy, biased and reversed sensors.")] = False,
    deconvolve: Annotated[bool, Option("--deconvolve", help="Smooth, and add a column for the reflectivity.")] = False,
    align: o.Align = None,
    learn: o.Learn = None,
    **reading: Any,
) -> None:
    """Fuse a file's readings into estimates with error bars.

    \b
    lainiotis filter readings.csv --plot out.png > fused.csv
    lainiotis filter log.csv --sensor mote --value temperature --gate 5 --health
    lainiotis filter shot.sgy --deconvolve --plot shot.png --out trace.csv
    """
    _check_outputs([file, model], out, plot)
    import numpy as np

    from lainiotis.data.door import record_for
    from lainiotis.files import output
    from lainiotis.learning.health import health_among_peers
    from lainiotis.runs.batch import run_filter, run_smoother
    from lainiotis.schema.mixture import load_model, members_of, space_of
    from lainiotis.seismic.deconvolution import input_of
    from lainiotis_cli import findings, tables

    if out:
        output.check_suffix(out)
    if model and order:
        say("warning: --order is for a fit with no model, and has no effect here")
    system = load_model(model) if model else None
    for option, is_given in {"gate": gate is not None, "health": health, "deconvolve": deconvolve}.items():
        if is_given and isinstance(system, lainiotis.Mixture):
            raise DataError(f"--{option} is for one model, and {model} holds a mixture")
    raw = tables.table_for(file, reading, system)
    table = tables.aligned(raw, align, system)
    steps = tables.own_steps(table, system, reading)
    if learn := tables.needs_learning(table, learn, model=model, order=order, deconvolve=deconvolve, align=align):
        found = tables.learned(table, steps, gate, is_kept=False)
        system, table = found.model, dataclasses.replace(table, z=np.where(found.outliers, np.nan, table.z))
    elif system is None:
        system = tables.fitted(table, None, steps, order, gate).model
    elif gate is not None and isinstance(system, lainiotis.Model):
        system = system.replace(gate=gate)
    space = space_of(system)
    record = record_for(space, table, steps)
    table = dataclasses.replace(table, z=record.rows.z, steps=record.rows.steps, sensors=table.sensors[: system.m])
    if deconvolve and tables.skips_steps(table):
        raise DataError("deconvolution needs a row for every step")
    smooth |= deconvolve
    run = (run_smoother if smooth else run_filter)(space, record, method)
    say(f"{'Smoothed' if smooth else 'Filtered'} by {run.method}, log-likelihood {run.loglik:.8g}.")
    if run.probabilities is not None:
        findings.of_models(run.probabilities, is_switching=space.has_switches)
    if space.gate:
        findings.of_gate(run, table.sensors)
    findings.of_innovations(run, table.sensors, is_fitted=not model)
    one = members_of(system)[0]  # the options that need a single model have refused a mixture
    if health and (model or learn):
        findings.of_health(lainiotis.health(one, table.z, table.steps, u=record.rows.u))
    elif health:
        findings.of_health(health_among_peers(one, table.z, table.steps))
    frame = run.to_frame().set_axis(tables.index_of(table))
    if learn:
        frame = tables.own_columns(frame, table.z)
    if deconvolve:
        frame["reflectivity"] = input_of(one, run.x)
    if plot:
        from lainiotis_cli import plots

        is_gather = table.is_gather and one is system
        figure = plots.gather(raw, table, one, run) if is_gather else plots.estimates(table, system, run)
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
    free: Annotated[
        list[str] | None, Option(help="Fit this number of the model's where too. Repeat it for several.")
    ] = None,
    order: o.Order = None,
    gate: o.Gate = None,
    align: o.Align = None,
    learn: o.Learn = None,
    as_json: o.Json = False,
    **reading: Any,
) -> None:
    """Fit a model to a file by maximum likelihood.

    \b
    lainiotis fit readings.csv --order 2 --out model.yaml
    lainiotis fit weather.csv --learn --out model.yaml
    lainiotis fit track.csv --model guess.yaml --fixed R --out model.yaml
    """
    _check_outputs([file], out)
    from lainiotis.learning.fit import Fit
    from lainiotis_cli import tables

    system = lainiotis.Model.load(model) if model else None
    table = tables.aligned(tables.table_for(file, reading, system), align, system)
    steps = tables.own_steps(table, system, reading)
    if tables.needs_learning(table, learn, model=model, order=order, fixed=fixed, free=free, align=align):
        system, *_, rounds, has_settled = tables.learned(table, steps, gate)
        found = Fit(
            system, lainiotis.filter(system, table, steps=steps).loglik if as_json else 0.0, rounds, has_settled
        )
    else:
        found = tables.fitted(table, system, steps, order, gate, fixed or [], free or [])
    found.model.save(out)
    say(f"Wrote {out}.")
    if as_json:
        print_json(found._asdict() | {"model": str(out)})


@o.reads_a_file
def send_file(
    file: o.File,
    system: Annotated[str, Option(metavar="NAME", help="The system that gets the readings.")],
    url: o.Url = None,
    model: Annotated[Path | None, Option(help="Create the system from this model, unless it is there.")] = None,
    learn: Annotated[bool, Option("--learn", help="Create it from a model that is learned from the file.")] = False,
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
    lainiotis send november.csv --system weather --learn
    lainiotis send north.csv --url http://10.0.0.5:8000 --system site --cluster north
    """
    from lainiotis.data.door import batch_for
    from lainiotis.schema.mixture import load_model, space_of
    from lainiotis_cli import tables

    if learn and (model or cluster):
        raise DataError(
            f"--learn makes a whole model from the file, so it cannot go with --{'model' if model else 'cluster'}"
        )
    with lainiotis.Client(o.urls_from(url), o.token_from(token, token_file)) as client:
        try:
            models = [load_model(model)] if model else [each.model for each in client.revisions(system)]
            is_new = False
        except ServiceError as error:
            if error.status != 404:
                raise
            if not learn:
                raise ServiceError(
                    f"the service has no system {system!r}. Give --model to create it, "
                    "or --learn to make one from the file."
                ) from None
            table = tables.table_for(file, reading, None)
            models, is_new = [tables.learned(table, tables.own_steps(table, None, reading), None).model], True
        described = models[0]
        if not is_new:
            if learn:
                say(f"The system {system!r} is there already, and keeps its model.")
            described, table = tables.table_for_any(file, reading, models, cluster)
        space = space_of(described)
        is_dated = described.t0 and table.t0 and start is None  # without dates on both sides, the file's own steps
        steps = (
            batch_for(space, space.group(cluster), table, steps=None if is_dated else table.steps).steps
            if start is None
            else table.steps - table.steps[0] + start
        )
        if model or is_new:
            client.create(system, described)
        with progress("sending", len(steps)) as advance:
            receipt = client.send(
                system, table, cluster, steps=None if is_dated else steps, replace=replace, progress=advance
            )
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
