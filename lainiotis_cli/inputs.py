"""A file and perhaps a model, made ready for a command, with a word on all that was assumed."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lainiotis.arrays import Indices
from lainiotis.data.containers import Match, labelled
from lainiotis.data.door import steps_at, values_for
from lainiotis.data.table import Table
from lainiotis.errors import DataError
from lainiotis.files.options import Options
from lainiotis.files.reader import read_table
from lainiotis.learning.fit import Fit, fit
from lainiotis.schema.model import Model, state_space
from lainiotis.seismic import align
from lainiotis_cli.terminal import progress, say

GATHER_ORDER = 4


def table_for(file: Path, reading: dict[str, Any], model: Model | None, cluster: str | None = None) -> Table:
    """The file's readings, in the order of the model's sensors and on its steps."""
    options = Options(**reading)
    options = replace(options, time="none") if options.time == ["none"] else options
    if model is None:
        return _announced(file, read_table(file, options))
    group = state_space(model).group(cluster)
    table = read_table(file, replace(options, known_sensors=group.names or (), dt=options.dt or model.dt))
    try:
        z = values_for(group, labelled(table)._replace(match=Match.FILE))
    except DataError as error:
        raise DataError(f"{file} does not match the model: {error}".rstrip(".") + ". --value picks columns.") from None
    if table.is_gather and table.dt and model.dt and not np.isclose(table.dt, model.dt):
        raise DataError(f"{file} has a sample every {table.dt:g} s, but the model's dt is {model.dt:g}")
    if others := len(table.sensors) - z.shape[1]:
        table.notes.append(f"{others} columns are not sensors of the model, and were left out")
    return _announced(file, replace(table, z=z, sensors=list(group.names or table.sensors)))


def clock_steps(table: Table, model: Model) -> Indices:
    """The steps by the model's own clock, where it has one and the file has dates."""
    dates, space = labelled(table).times, state_space(model)
    return table.steps if dates is None or space.clock is None else steps_at(space, dates)


def on_models_clock(table: Table, model: Model) -> Table:
    """A model that never varies may also be used on an earlier record."""
    try:
        return replace(table, steps=clock_steps(table, model))
    except DataError:
        if (space := state_space(model)).varies or len(space.dynamics.b) > 1 or len(space.sensors.d) > 1:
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
