"""The pass of a nonlinear filter over some rows."""

import contextlib
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, Mask
from lainiotis.errors import DataError, LainiotisError, NumericalError
from lainiotis.filters import extended, iterated, unscented
from lainiotis.filters.extended import tangents
from lainiotis.filters.gate import Gate
from lainiotis.filters.iterated import MOST_ROUNDS
from lainiotis.filters.method import Trajectory
from lainiotis.filters.nonlinear_gate import Gating, gate_readings
from lainiotis.filters.nonlinear_step import EXTENDED, ITERATED, UNSCENTED, absorb, correct, move_belief, weigh_readings
from lainiotis.filters.whitened import BAD_NOISE, CLASH, FINE, NO_READING, NO_VALUE, OVERFLOW, Work
from lainiotis.formulas.program import Program
from lainiotis.linalg.angles import wrapped
from lainiotis.linalg.dense import copy_vector, store
from lainiotis.linalg.factors import CANCELLED
from lainiotis.native.compiler import Size, any_size, helper, routine
from lainiotis.statespace import Belief, Rows, StateSpace
from lainiotis.statespace.nonlinear import Moves, Nonlinear, Sensing

NONLINEAR = {extended.METHOD.name: EXTENDED, iterated.METHOD.name: ITERATED, unscented.METHOD.name: UNSCENTED}
NO_PROGRAM = Program(
    np.zeros((0, 5), np.uint32),
    np.zeros(0),
    np.zeros((3, 3), np.int64),
    np.zeros(0, np.uint32),
    np.zeros((0, 0), np.uint32),
)


class Links(NamedTuple):
    """For the smoother. At a stop, the last stop's ξ is c + J ξ plus noise of covariance N.

    At another row, its own ξ is J (x − c) plus that noise, for the x of the next stop.
    """

    c: Array  # (T, n)
    J: Array  # (T, n, n)
    N: Array  # (T, n, n)


class Outputs(NamedTuple):
    """Each may have no rows."""

    trajectory: Trajectory  # it gets S in place of P if there are links
    predicted: Trajectory
    links: Links
    dropped: Mask  # (T, m)
    deviances: Array  # (T,)


@routine
def _record(trajectory: Trajectory, t: int, x: Array, S: Array, as_factor: bool) -> bool:
    """Returns whether the belief is finite."""
    n, total = len(x), 0.0
    for i in range(n):
        total += 0.0 * x[i]
        for j in range(i, n):
            total += S[i, j] * S[i, j]
    for i in range(n if len(trajectory.x) else 0):
        trajectory.x[t, i] = x[i]
        for j in range(i, n):
            covariance = 0.0
            for k in range(i + 1):
                covariance += S[k, i] * S[k, j]
            trajectory.P[t, j, i] = 0.0 if as_factor else covariance
            trajectory.P[t, i, j] = S[i, j] if as_factor else covariance
    return bool(np.isfinite(total))


@helper
def _begin_link(c: Array, link: Array, N: Array, is_linked: bool) -> None:
    for i in range(len(c) if is_linked else 0):
        c[i] = 0.0
        for j in range(len(c)):
            link[i, j], N[i, j] = 1.0 if i == j else 0.0, 0.0


@routine
def link_to_state(link: Array, S: Array) -> None:
    """From the next stop's ξ to its x: link ← link S⁻ᵀ, with nothing where S has no variance."""
    n = len(S)
    for i in range(n - 1, -1, -1):
        whole = 0.0
        for k in range(i + 1):
            whole += abs(S[k, i])
        for r in range(n):
            for k in range(i + 1, n):
                link[r, i] -= link[r, k] * S[i, k]
            link[r, i] = link[r, i] / S[i, i] if abs(S[i, i]) > CANCELLED * whole else 0.0


@any_size
def _rows(
    size: Size,
    method: int,
    rounds: int | None,
    moves: Moves,
    sensing: Sensing,
    gating: Gating | None,
    path: Array,
    mean: Array,
    factor: Array,
    work: Work,
    out: Outputs,
) -> tuple[int, int, int, float]:
    """Returns any fault with its row and output, and the deviance. `path` has T + 1 rows to expand at, or none."""
    n, (rows, m), inputs = len(size), sensing.readings.z.shape, moves.held.shape[1]
    x, S, c, link, N = mean.copy(), factor.copy(), np.zeros(n), np.zeros((n, n)), np.zeros((n, n))
    order, is_linked, follows = np.ones((2, n), np.int64), len(out.links.c) > 0, len(path) > 0
    for j in range(n):
        order[0, j], work.J[j, j] = j, 1.0
    deviance, last = 0.0, 0
    for t in range(rows):
        _begin_link(c, link, N, is_linked)
        for j in range(n if follows else 0):
            work.point[j] = path[last, j]
        fault, which = move_belief(method, moves, t, moves.gaps[t], x, S, link, N, is_linked, follows, order, work)
        if fault:
            return fault, t, which, 0.0
        count = 0
        for s in range(m):
            work.present[count] = s
            count += not np.isnan(sensing.readings.z[t, s])
        is_read = count > 0 or (len(sensing.reduced.entry) > 0 and sensing.reduced.H[sensing.reduced.entry[t]].any())
        for k in range(inputs if count and len(sensing.program.values) else 0):
            sensing.program.registers[n + k] = moves.held[t + 1, k]
        for j in range(n if is_read else 0):
            work.point[j] = path[t + 1, j] if follows else x[j]
            work.away[j] = wrapped(x[j] - work.point[j]) if moves.angles[j] else x[j] - work.point[j]
        if gating is not None and gating.width and count and tangents(sensing, t, count, S, work) < 0:
            count, has_jumped = gate_readings(gating, count, S, moves.angles, work, out.dropped[t])
            if has_jumped:
                absorb(work.stack, 2 * n, S, link, N, is_linked)
        if len(out.predicted.x):
            _record(out.predicted, t, x, S, False)
        if is_read:
            fault, which, own = weigh_readings(method, rounds, sensing, t, count, x, S, moves.angles, work)
            if fault:
                return fault, t, which, 0.0
            correct(x, S, moves.angles, work.C, work.mu, c, link, is_linked)
            deviance += own
            if len(out.deviances):
                out.deviances[t] = own
        if not _record(out.trajectory, t, x, S, is_linked):
            return OVERFLOW, t, 0, 0.0
        if is_linked and not moves.is_stop[t]:
            _begin_link(c, link, N, is_linked)
            if move_belief(method, moves, t, moves.to_next[t], x, S, link, N, is_linked, not is_linked, order, work)[0]:
                return NO_VALUE, t, 0, 0.0
            link_to_state(link, S)
            copy_vector(c, x, size)
        if is_linked:
            copy_vector(out.links.c[t], c, size)
            store(out.links.J, t, link, size)
            store(out.links.N, t, N, size)
        if moves.is_stop[t]:
            last = t + 1
        for i in range(n if moves.crosses_gaps or t == rows - 1 else 0):
            mean[i] = x[i] = x[i] if moves.is_stop[t] else mean[i]
            for j in range(n):
                factor[i, j] = S[i, j] = S[i, j] if moves.is_stop[t] else factor[i, j]
    return FINE, 0, 0, deviance


class Passed(NamedTuple):
    belief: Belief  # at the last stop
    gate: Gate | None
    loglik: float
    moves: Moves
    out: Outputs


def pass_over(
    space: StateSpace,
    belief: Belief,
    gate: Gate | None,
    rows: Rows,
    method: str,
    trajectory: Trajectory,
    keep: Collection[str] = (),
    path: Array | None = None,
) -> Passed:
    """`keep` names the further outputs to fill. With a `path`, f and h are expanded along that."""
    model, n, m, count, code = space.nonlinear, space.n, space.sensors.count, len(rows.steps), NONLINEAR[method]
    assert model is not None
    linked, predicted, scored = (count * (name in keep) for name in ("links", "predicted", "deviances"))
    links, dropped = Links(np.empty((linked, n)), *np.empty((2, linked, n, n))), np.zeros((count * bool(gate), m), bool)
    out = Outputs(trajectory, Trajectory.blank(predicted, n), links, dropped, np.zeros(scored))
    # What is None is left out of the compilation.
    gating = gate and Gating(space.gate or 0.0, model.ranges, *(part.copy() for part in gate[1:]))
    rounds = MOST_ROUNDS if code == ITERATED else None
    x, S = belief.x.copy(), belief.S.copy()
    with programs_of(model) as (f, h):
        moves, sensing = model.move(space.dynamics, belief, rows, f), model.weigh(space.sensors, rows, h)
        work = Work.of(n, m, 2 * n + 1 if code == UNSCENTED else n, len(f.values) // n, sensing.shared.shape[2])
        cost = model.work_of(moves) * (1 + code)
        path = np.empty((0, n)) if path is None else path
        fault, row, which, deviance = _rows(n, cost, code, rounds, moves, sensing, gating, path, x, S, work, out)
    if fault:
        raise explained(space, fault, int(rows.steps[row]), which)
    stops = rows.steps[moves.is_stop]
    end = Belief(int(stops[-1]) if len(stops) else belief.step, x, S, belief.D)
    loglik = -0.5 * float(deviance + (rows.reduced.deviance() if rows.reduced else 0.0))
    return Passed(end, Gate(end, *gating[2:]) if gating else None, loglik, moves, out)


@contextlib.contextmanager
def programs_of(model: Nonlinear) -> Iterator[tuple[Program, Program]]:
    idle = NO_PROGRAM._replace(registers=np.zeros(len(model.angles)))
    with (
        model.f.running() if model.f else contextlib.nullcontext(idle) as f,
        model.h.running() if model.h else contextlib.nullcontext(idle) as h,
    ):
        yield f, h


def explained(space: StateSpace, fault: int, step: int, which: int) -> LainiotisError:
    hint = " An input is 0 until its first value." * bool(space.inputs)
    if fault == NO_VALUE:
        return NumericalError(f"step {step}: f has no value for the state {space.state_names[which]!r}.{hint}")
    if fault == BAD_NOISE:
        return NumericalError(
            f"step {step}: Q is no covariance, or the noise of {space.state_names[which]!r} has no value.{hint}"
        )
    if fault == NO_READING:
        return NumericalError(
            f"step {step}: h has no value for the sensor {space.sensor_name(which)!r} at the predicted state.{hint}"
        )
    if fault == CLASH:
        return DataError(f"step {step}: sensors with no noise contradict each other or the known state")
    return NumericalError(f"the estimate overflows at step {step}")
