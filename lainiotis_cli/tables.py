"""A file and perhaps a model, made ready for a command, with a word on all that was assumed."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lainiotis.arrays import Array, Indices
from lainiotis.cleaning.columns import floor_of
from lainiotis.cleaning.record import record_of
from lainiotis.data.containers import labelled
from lainiotis.data.door import values_for
from lainiotis.data.frames import step_index
from lainiotis.data.names import Match, positions
from lainiotis.data.table import Table
from lainiotis.errors import DataError
from lainiotis.files.options import Options
from lainiotis.files.reader import read_table
from lainiotis.learning.fit import Fit, fit
from lainiotis.learning.learn import MOST_COLUMNS, Learned, learned_from
from lainiotis.learning.sharing import share_one_signal
from lainiotis.schema.mixture import AnyModel, space_of
from lainiotis.schema.model import Model
from lainiotis.seismic import align
from lainiotis_cli.terminal import progress, say, share_done

GATHER_ORDER = 4


def table_for(file: Path, reading: dict[str, Any], model: AnyModel | None, cluster: str | None = None) -> Table:
    """The file's readings, in the order of the model's sensors, and then its inputs."""
    options = Options(**reading)
    if model is None:
        return _announced(file, read_table(file, options))
    space = space_of(model)
    group = space.group(cluster)
    table = read_table(
        file, replace(options, known_sensors=[*(group.names or ()), *space.inputs], dt=options.dt or model.dt)
    )
    try:
        readings, inputs = labelled(table)._replace(match=Match.FILE).split(space.all_inputs, group.names or ())
        z, names = values_for(group, readings), readings.names or ()
        names = group.names or [names[j] for j in positions(names, group, Match.FILE) or range(len(names))]
        if inputs:
            z, names = np.column_stack([z, inputs.z]), [*names, *(inputs.names or ())]
    except DataError as error:
        raise DataError(f"{file} does not match the model: {error}".rstrip(".") + ". --value picks columns.") from None
    if table.is_gather and table.dt and model.dt and not np.isclose(table.dt, model.dt):
        raise DataError(f"{file} has a sample every {table.dt:g} s, but the model's dt is {model.dt:g}")
    if others := len(table.sensors) - z.shape[1]:
        table.notes.append(f"{others} columns are not sensors of the model, and were left out")
    return _announced(file, replace(table, z=z, sensors=list(names)), z.shape[1] - group.sensors.count)


def table_for_any(
    file: Path, reading: dict[str, Any], models: Sequence[AnyModel], cluster: str | None
) -> tuple[AnyModel, Table]:
    """For a system that has been revised: by the newest of its models that the file matches."""
    faults = []
    for model in reversed(models):
        try:
            return model, table_for(file, reading, model, cluster)
        except DataError as error:
            faults.append(error)
    raise faults[0]


def own_steps(table: Table, model: AnyModel | None, reading: dict[str, Any]) -> Indices | None:
    """--dt says how long a step is, unless the model has a whole clock."""
    return table.steps if reading["dt"] and not (model and model.t0) else None


def skips_steps(table: Table) -> bool:
    return bool(table.steps[-1] - table.steps[0] >= len(table.steps))


def aligned(table: Table, asked: bool | None, model: AnyModel | None) -> Table:
    """By default only a gather with no model is lined up."""
    if not (table.is_gather and model is None if asked is None else asked):
        return table
    if skips_steps(table):
        raise DataError("only traces with a sample at every step can be lined up. Give --no-align.")
    z, delays = align(table.z)
    longest = f"{np.ptp(delays) * table.dt * 1000:.4g} ms" if table.dt else f"{np.ptp(delays)} steps"
    say(f"Lined the traces up with the median one. Their delays span {longest}.")
    return replace(table, z=z)


def index_of(table: Table) -> Any:
    return step_index(table.steps, None) if table.times is None else table.times


def needs_learning(table: Table, asked: bool | None, **others: Any) -> bool:
    """Each of the `others` is an option that, if given, asks for one signal or for a model of the user's."""
    given = [name for name, value in others.items() if value]
    if asked and given:
        raise DataError(f"--learn makes a model with a state for each column, so it cannot go with --{given[0]}")
    if asked is not None or given or table.is_gather or share_one_signal(table.z):
        return bool(asked)
    say("The columns do not share one signal, so each is given under its own name. --no-learn forces them onto one.")
    return True


def learned(table: Table, steps: Indices | None, gate: float | None, is_kept: bool = True) -> Learned:
    """`is_kept` says that the model will meet readings whose outliers are still in."""
    with share_done("learning") as report:
        found = learned_from(record_of(table, steps, MOST_COLUMNS), report)
    model = found.model
    say(f"Learned a model of {model.n} states: the {model.m} columns, with any lags and cycles.")
    for note in found.notes:
        say(f"  {note}")
    if is_kept and gate is None and found.outliers.any():
        say("  The model will take such readings as they come. `lainiotis fit --gate 5` makes one that drops them.")
    return found if gate is None else found._replace(model=model.replace(gate=gate))


def fitted(
    table: Table,
    model: Model | None,
    steps: Indices | None,
    order: int | None,
    gate: float | None,
    fixed: Sequence[str] = (),
    free: Sequence[str] = (),
) -> Fit:
    order = order or (GATHER_ORDER if table.is_gather and not model else 1)
    with progress("fitting", None) as advance:

        def report(iteration: int, loglik: float) -> None:
            advance(0, f"fitting: iteration {iteration}, log-likelihood {loglik:.8g}")

        found = fit(table, model, steps, order=order, fixed=fixed, free=free, gate=gate, progress=report, details=True)
    outcome = "converged" if found.converged else "DID NOT CONVERGE"
    what = (
        ", ".join([*free, "Q and R"])
        if model
        else f"one common signal of order {order}, and each sensor's gain, offset and noise"
    )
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


def _announced(file: Path, table: Table, inputs: int = 0) -> Table:
    step = f", a step of {table.dt:g}{' s' * bool(table.t0 or table.is_gather)}" if table.dt else ""
    z = table.z[:, : table.z.shape[1] - inputs]
    more, missing = f" and {inputs} inputs" * bool(inputs), np.isnan(z).sum() / max(1, z.size)
    say(f"Read {file}: {len(z)} rows of {z.shape[1]} sensors{more}{step}, {missing:.1%} missing.")
    for note in table.notes:
        say(f"  {note}")
    return table


def own_columns(frame: Any, z: Array) -> Any:
    """A learned model's estimates without its lags and cycles."""
    own = frame.iloc[:, : 2 * z.shape[1]].copy()
    own.iloc[:, ::2] = np.maximum(own.iloc[:, ::2], floor_of(z))
    return own
