"""A file and perhaps a model, made ready for a command, with a word on all that was assumed."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lainiotis.arrays import Indices
from lainiotis.errors import DataError
from lainiotis.files.reader import in_model_order, read_table
from lainiotis.files.steps import as_dates
from lainiotis.files.table import Options, Table
from lainiotis.fitting.fit import Fit, fit
from lainiotis.model.model import Model
from lainiotis.seismic import align
from lainiotis_cli.terminal import progress, say

GATHER_ORDER = 4
READING_OPTIONS = ("time", "sensor", "value", "missing", "dayfirst", "decimal", "duplicates", "dt", "sheet", "encoding")


def table_for(file: Path, given: dict[str, Any], model: Model | None, cluster: str | None = None) -> Table:
    """The file's readings, in the order of the model's sensors and on its steps. `given` is the command's options."""
    options = Options(**{name: given[name] for name in READING_OPTIONS})
    options = replace(options, time="none") if options.time == ["none"] else options
    if model is None:
        return _announced(file, read_table(file, options))
    own = next((each for each in model.clusters if each.name == cluster), None)
    if cluster is not None and own is None:
        raise DataError(f"there is no cluster {cluster!r}. There are {', '.join(c.name for c in model.clusters[:20])}.")
    names = list(own.sensors or ()) or None if own else model._sensor_names
    table = read_table(file, replace(options, known_sensors=names or (), dt=options.dt or model.dt))
    found = (
        None
        if all(name.isdigit() for name in table.sensors) and set(names or ()) != set(table.sensors)
        else table.sensors
    )
    if found and names and len(found) > len(names) and {*map(str.casefold, names)} < {*map(str.casefold, found)}:
        kept = [j for j, name in enumerate(found) if name.casefold() in {*map(str.casefold, names)}]
        table.notes.append(f"{len(found) - len(kept)} columns are not sensors of the model, and were left out")
        table, found = replace(table, z=table.z[:, kept]), [found[j] for j in kept]
    try:
        z = in_model_order(table.z, found, names, own.size if own else model.m)
    except DataError as error:
        raise DataError(f"{file} does not match the model: {error}".rstrip(".") + ". --value picks columns.") from None
    if table.is_gather and table.dt and model.dt and not np.isclose(table.dt, model.dt):
        raise DataError(f"{file} has a sample every {table.dt:g} s, but the model's dt is {model.dt:g}")
    return _announced(file, replace(table, z=z, sensors=names or table.sensors))


def clock_steps(table: Table, model: Model) -> Indices:
    """The steps by the model's own clock, where it has one and the file has dates."""
    dates = None if table.times is None else as_dates(table.times)
    return table.steps if dates is None or model._clock is None else model._clock.steps(dates)


def on_models_clock(table: Table, model: Model) -> Table:
    """A model that never varies may also be used on an earlier record."""
    try:
        return replace(table, steps=clock_steps(table, model))
    except DataError:
        if model._plant.varies or len(model._plant.dynamics.b) > 1 or len(model._plant.sensors.d) > 1:
            raise
    say("  the file begins before the model's t0, so its first time is taken as step 0")
    return table


def aligned(table: Table) -> Table:
    if table.steps[-1] - table.steps[0] >= len(table.steps):
        raise DataError("only traces with a sample at every step can be lined up. Give --no-align.")
    z, delays = align(table.z)
    longest = f"{np.ptp(delays) * table.dt * 1000:.4g} ms" if table.dt else f"{np.ptp(delays)} steps"
    say(f"Lined the traces up with the median one. Their delays span {longest}.")
    return replace(table, z=z)


def fitted(table: Table, model: Model | None, order: int | None, gate: float | None, fixed: list[str]) -> Fit:
    order = order or (GATHER_ORDER if table.is_gather else 1)
    with progress("fitting", None) as advance:

        def report(iteration: int, loglik: float) -> None:
            advance(0, f"fitting: iteration {iteration}, log-likelihood {loglik:.8g}")

        found = fit(table, model, order=order, fixed=fixed, gate=gate, progress=report, details=True)
    outcome = "converged" if found.converged else "DID NOT CONVERGE"
    what = "Q and R" if model else f"one common signal of order {order}, and each sensor's gain, offset and noise"
    say(f"Fitted {what}: {outcome} after {found.iterations} iterations, log-likelihood {found.loglik:.8g}.")
    if model is None:
        _describe(found.model, table.sensors, table.is_gather)
    return found


def _describe(model: Model, names: list[str], is_gather: bool) -> None:
    own, width = model.clusters[0], max(6, *map(len, names[:15]))
    say("The signal is on the scale of the average sensor.")
    say(f"  {'sensor':{width}}  {'gain':>10}  {'offset':>10}  {'noise':>10}")
    for name, gain, offset, variance in list(zip(names, own.H[:, 0], own.d, own.R, strict=True))[
        : 15 if len(names) <= 15 else 5
    ]:
        say(f"  {name:{width}}  {gain:10.4g}  {offset:10.4g}  {np.sqrt(variance):10.4g}")
    if len(names) > 15:
        say(f"  and {len(names) - 5} more. `lainiotis fit` writes them all.")
    weight = own.H[:, 0] ** 2 / own.R
    signal_variance = 1.0 if model.P0 is None else model.P0[0, 0]
    if not is_gather and (
        apart := [name for name, own in zip(names, weight, strict=True) if own * signal_variance < 0.1]
    ):
        say(
            f"These hardly follow the signal, but set its scale too: {', '.join(apart[:8])}. --value picks the sensors."
        )
    if len(names) > 1 and weight.max() > 0.98 * weight.sum():
        say(
            f"The signal follows the sensor {names[weight.argmax()]} almost alone. Unless it is far better than "
            "the rest, they do not share one signal, and the error bars are too narrow."
        )


def _announced(file: Path, table: Table) -> Table:
    step = f", a step of {table.dt:g}{' s' * bool(table.t0 or table.is_gather)}" if table.dt else ""
    say(
        f"Read {file}: {len(table.z)} rows of {table.z.shape[1]} sensors{step}, {np.isnan(table.z).mean():.1%} missing."
    )
    for note in table.notes:
        say(f"  {note}")
    return table
