"""From a batch of readings to blocks for the central processor: parse, check, reduce."""

import numpy as np

from lainiotis.arrays import AnyArray, Array, Indices
from lainiotis.data.checks import refuse_infinite
from lainiotis.data.revised_batches import batches_for
from lainiotis.errors import DataError
from lainiotis.statespace import Group, Rows, Sensors, StateSpace
from lainiotis.statespace.jumps import NO_ROWS
from lainiotis.statespace.reduction import reduce
from local_node.bodies import Target, parse_rows
from local_node.digest import digest_rows
from shared import limits
from shared.blocks import INPUTS, NO_ENTRY, WITHDRAWN, Block, PackedBlock
from shared.era import Era
from shared.messages import ROUNDED, ReducedBatch, Refusal, Submission
from shared.system import System, packed_contributions


def reduce_measurements(system: System, submission: Submission) -> ReducedBatch:
    space, only = system.space, submission.cluster
    if only == INPUTS and not space.inputs:
        raise DataError("the model has no inputs")
    if only != INPUTS and not system.cluster_names:
        raise DataError("the model has no sensors")
    name = None if only is None or only == INPUTS else system.all_names[only]

    def parse(space: StateSpace, group: Group, by_name: bool) -> Rows:
        return parse_rows(submission, Target(space, group), by_name)

    try:
        if only == INPUTS:
            parts = [(-1, parse(space, space.all_inputs, False))]
        else:
            parts = batches_for(system.starts, [era.space for era in system.revisions], name, parse)
    except DataError as error:
        raise DataError(
            str(error) if only is None else f"{f'cluster {name!r}' if name else 'the inputs'}: {error}"
        ) from None
    blocks, count, offsets = list[PackedBlock](), 0, [rows.off_grid for _, rows in parts if rows.off_grid is not None]
    for revision, rows in parts:
        era, holds_something = system.revisions[revision], np.zeros(len(rows.steps), bool)
        order = _rising_order(era.space, rows)
        for position, own in _by_cluster(era.space, rows, name, only == INPUTS).items():
            source = INPUTS if position == INPUTS else era.sources[position]
            # Beside readings, a row with no inputs says nothing of them, and takes none back.
            withdraws = submission.replace and (source != INPUTS or only == INPUTS)
            try:
                block, present = _block(era, position, own, order, withdraws)
            except DataError as error:
                raise DataError(f"{system.source_name(source)}: {error}") from None
            blocks += block.packed(source, system.block_rows)
            holds_something |= present > 0
        count += int(np.count_nonzero(holds_something))
    off_grid = float(np.abs(np.concatenate(offsets)).max(initial=0)) if offsets else None
    return ReducedBatch(system.ref, submission.replace, count, blocks, off_grid)


def _by_cluster(space: StateSpace, rows: Rows, name: str | None, are_inputs: bool) -> dict[int, Rows]:
    if are_inputs:
        return {INPUTS: rows}
    if name is None:
        own = {k: rows.of_columns(each.columns) for k, each in enumerate(space.clusters)}
    else:
        own = {space.positions[name]: rows}
    return own if rows.u is None else own | {INPUTS: Rows(rows.steps, rows.u)}


def _rising_order(space: StateSpace, rows: Rows) -> Indices | None:
    """None if they rise already."""
    if len(steps := rows.steps) < 2:
        return None
    order = None
    if (steps[1:] <= steps[:-1]).any():
        order = np.argsort(steps, kind="stable")
        steps = steps[order]
        if (repeats := steps[1:] == steps[:-1]).any():
            at, hint = int(repeats.argmax()), "" if rows.off_grid is None else f". {ROUNDED}"
            raise DataError(f"rows {order[at]} and {order[at + 1]} are both for step {steps[at]}{hint}")
    if (model := space.nonlinear) and model.f:
        if not model.crosses_gaps and steps[-1] - steps[0] > 2 * model.longest_gap:
            most = f"{2 * model.longest_gap:,}"
            raise Refusal(
                413, f"an f without dt is applied at every step, so a batch may span {most}. Write f with dt."
            )
    elif steps[-1] - steps[0] >= len(steps):
        gaps, dynamics = np.diff(steps).astype(float), space.dynamics
        merges = np.minimum(gaps - 1, 2 * dynamics.period * dynamics.periodic) + np.log2(gaps)
        if merges.sum() * (space.n + 4) ** 3 * (9 if space.inputs else 1) > limits.JUMP_WORK:
            raise Refusal(413, "the batch has too many long gaps for a model of this size. Send it in parts.")
    return order


def _block(era: Era, position: int, rows: Rows, order: Indices | None, replace: bool) -> tuple[Block, Indices]:
    """One cluster's rows as they are stored, and the readings in each row of the batch."""
    sensors = [era.space.all_inputs.sensors] if position == INPUTS else era.sensors_of(position)
    rows, digests, present = _checked(min(sensors, key=lambda own: own.least_std), rows)
    if order is None and np.count_nonzero(present) == len(present):
        return _reduced(era, position, sensors, rows, digests), present
    order = np.arange(len(present)) if order is None else order
    filled, empty = order[present[order] > 0], order[present[order] == 0]
    block = _reduced(era, position, sensors, rows.take(filled), digests[filled])
    if replace and len(empty):
        nothing = np.zeros((len(empty), block.records["values"].shape[1]))
        withdrawals = Block.of(
            rows.steps[empty], digests[empty], np.full(len(empty), WITHDRAWN), nothing, block.table[:0]
        )
        block = block.followed_by(withdrawals)
        block = block.take(np.argsort(block.records["step"]))
    return block, present


def _checked(sensors: Sensors, rows: Rows) -> tuple[Rows, AnyArray, Indices]:
    """The rows as float64, their digests, and the readings in each."""
    if (z := rows.z).dtype != float or not (z.flags.c_contiguous and z.flags.aligned):
        with np.errstate(over="ignore", invalid="ignore"):
            z = np.require(z, float, ["C", "A"])
    digests, variance, H = np.zeros(len(z), np.uint64), rows.variance, rows.H
    present, is_extreme = digest_rows(z, digests, limits.READING_IN_STDS * sensors.least_std)
    own = NO_ROWS if variance is None else np.flatnonzero(~np.isnan(variance).all(axis=1))
    variance = np.array(variance) if len(own) else None
    if variance is not None:
        variance[own], seeds = np.where(np.isnan(z[own]), 1.0, variance[own]), digests[own]
        digest_rows(variance[own], seeds)
        digests[own] = seeds
    if H is not None:
        H = np.where(np.isnan(z)[:, :, None], 0.0, H)
        digests += np.uint64(1)  # so that an H is not taken for a variance of the same numbers
        digest_rows(H.reshape(len(z), sensors.H[0].size), digests)
    rows = Rows(rows.steps, z, variance, H)
    if variance is not None or H is not None or is_extreme:
        _refuse_extremes(sensors, rows)
    return rows, digests, present


def _refuse_extremes(sensors: Sensors, rows: Rows) -> None:
    refuse_infinite(rows.z)
    variance = sensors.variance_at(
        rows.steps, np.full(rows.z.shape, np.nan) if rows.variance is None else rows.variance
    )
    bound = limits.READING_IN_STDS * np.sqrt(variance)
    faults = {"the reading": np.abs(rows.z) > bound}
    if rows.H is not None:
        faults["H"] = ~(np.abs(rows.H).max(axis=2) <= bound)
    elif rows.variance is not None:
        faults["the model's H"] = np.abs(sensors.H).max(axis=(0, 2)) > bound
    for name, wrong in faults.items():
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise DataError(f"row {row}, column {column}: {name} is beyond 1e100 of the sensor's standard deviations")


def _reduced(era: Era, position: int, variants: list[Sensors], rows: Rows, digests: AnyArray) -> Block:
    for sensors in variants if len(rows.steps) else ():
        era.space.check_step(int(rows.steps[-1]), sensors)
    if position == INPUTS:
        return Block.of(rows.steps, digests, np.full(len(digests), NO_ENTRY), rows.z, np.empty((0, 1)))
    if position in era.unreduced:
        entry, table = _own_settings(rows, era.space.n)
        return Block.of(rows.steps, digests, entry, rows.z, table)
    seen = [
        reduce(
            own, rows if rows.variance is None else rows._replace(variance=own.variance_at(rows.steps, rows.variance))
        )
        for own in variants
    ]
    entry, values, table = packed_contributions(seen)
    if np.count_nonzero(np.isfinite(values)) + np.count_nonzero(np.isfinite(table)) < values.size + table.size:
        raise DataError("the readings overflow when they are weighted by the model's H, d and R")
    return Block.of(rows.steps, digests, entry, values, table)


def _own_settings(rows: Rows, n: int) -> tuple[Indices, Array]:
    """The entries and table of the variance and H that came with the readings."""
    count, m = rows.z.shape
    if rows.variance is None and rows.H is None:
        return np.full(count, NO_ENTRY), np.empty((0, m * (1 + n)))
    table = np.full((count, m * (1 + n)), np.nan)
    if rows.variance is not None:
        table[:, :m] = rows.variance
    if rows.H is not None:
        table[:, m:] = rows.H.reshape(count, m * n)
    return np.arange(count), table
