"""A bank of filters in square-root form, which takes any models. Each makes the step of `nonlinear_step.py`."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from lainiotis.arrays import Array, Indices
from lainiotis.errors import LainiotisError
from lainiotis.filters.covariance_form import record
from lainiotis.filters.iterated import MOST_ROUNDS
from lainiotis.filters.mixing import Mixed, Switches, Weighed, centre, keep, normalise, spread, weights_into
from lainiotis.filters.nonlinear import NONLINEAR, explained, programs_of
from lainiotis.filters.nonlinear_step import EXTENDED, ITERATED, UNSCENTED, correct, move_belief, weigh_readings
from lainiotis.filters.whitened import CLASH, FINE, OVERFLOW, Work
from lainiotis.linalg.dense import copy_vector, inner_product, load, store
from lainiotis.linalg.triangular import reflect
from lainiotis.native.compiler import OverLists, Size, helper
from lainiotis.statespace import Rows
from lainiotis.statespace.bank import Bank, Hypotheses
from lainiotis.statespace.nonlinear import Moves, Sensing


@helper
def _mix_factors(S: Array, weights: Array, factors: Array, away: Array, stack: Array) -> None:
    """SᵀS = Σ p (P + away awayᵀ)"""
    n, rows = len(S), 0
    for j in range(len(weights)):
        root = np.sqrt(weights[j])
        for r in range(n + 1 if root > 0.0 else 0):
            for i in range(n):
                stack[rows, i] = root * (factors[j, r, i] if r < n else away[j, i])
            rows += 1
    reflect(stack, rows, n, n)
    for r in range(n):
        for i in range(n):
            S[r, i] = stack[r, i]


@OverLists
def nonlinear_bank(
    size: Size,
    method: int,
    rounds: int,
    all_moves: Sequence[Moves],
    all_sensing: Sequence[Sensing],
    constants: Array,
    switches: Switches,
    means: Array,
    factors: Array,
    logs: Array,
    work: Work,
    out: Mixed,
) -> tuple[int, int, int, int, float]:
    """Returns any fault with its row, model and output, and the log-likelihood."""
    n, models, angles = len(size), len(logs), all_moves[0].angles
    x, S, P, link, order = np.empty(n), np.empty((n, n)), np.empty((n, n)), np.zeros((n, n)), np.ones((2, n), np.int64)
    new_means, new_factors, new_logs, covariances = means.copy(), factors.copy(), logs.copy(), np.zeros(factors.shape)
    p, new_p, weights, away = np.exp(logs), np.empty(models), np.empty(models), np.empty((models, n))
    stack, loglik = np.empty((models * (n + 1), n)), 0.0
    order[0] = np.arange(n)
    for t in range(len(switches.entry)):
        worst = OVERFLOW
        for j in range(models):
            is_mixed = switches.entry[t] >= 0
            log = weights_into(weights, j, logs, p, switches.chances, switches.entry[t]) if is_mixed else logs[j]
            new_logs[j] = log
            if log == -np.inf:
                continue
            if is_mixed:
                centre(x, away, weights, means, angles, size)
                _mix_factors(S, weights, factors, away, stack)
            else:
                copy_vector(x, means[j], size)
                load(S, factors, j, size)
            moves, sensing, count, deviance = all_moves[j], all_sensing[j], 0, 0.0
            fault, which = move_belief(method, moves, t, moves.gaps[t], x, S, link, link, t < 0, t < 0, order, work)
            if fault:
                return fault, t, j, which, 0.0
            if out.predicted.x.shape[0]:
                inner_product(P, S, S, size)
                keep(out.predicted, t, j, x, P, log, size)
            for s in range(sensing.readings.z.shape[1]):
                work.present[count] = s
                count += not np.isnan(sensing.readings.z[t, s])
            if count or len(sensing.reduced.entry):
                for k in range(moves.held.shape[1] if len(sensing.program.values) else 0):
                    sensing.program.registers[n + k] = moves.held[t + 1, k]
                for i in range(n):
                    work.point[i], work.away[i] = x[i], 0.0
                fault, which, deviance = weigh_readings(method, rounds, sensing, t, count, x, S, angles, work)
                if fault == CLASH:  # exact readings rule this model out
                    worst, new_logs[j] = CLASH, -np.inf
                    continue
                if fault:
                    return fault, t, j, which, 0.0
                correct(x, S, angles, work.C, work.mu, x, link, t < 0)
            inner_product(P, S, S, size)
            if not np.isfinite(x.sum() + P.sum()):
                return OVERFLOW, t, j, 0, 0.0
            new_logs[j] = log - 0.5 * (deviance + constants[j, t])
            copy_vector(new_means[j], x, size)
            store(new_factors, j, S, size)
            store(covariances, j, P, size)
            keep(out.members, t, j, x, P, new_logs[j], size)
        loglik += normalise(new_logs, new_p)
        if not np.isfinite(loglik):
            return worst, t, -1, 0, 0.0
        centre(x, away, new_p, new_means, angles, size)
        spread(P, new_p, covariances, away, size)
        record(out.trajectory, t, x, P, size)
        for j in range(models):
            out.probabilities[t, j] = new_p[j]
            if switches.is_stop[t]:
                logs[j], p[j] = new_logs[j], new_p[j]
                copy_vector(means[j], new_means[j], size)
                store(factors, j, new_factors[j], size)
    return FINE, 0, 0, 0, loglik


def in_square_root_form(bank: Bank, start: Hypotheses, rows: Rows, method: str, out: Mixed) -> Weighed:
    (models, n), count, code = start.x.shape, len(rows.steps), NONLINEAR.get(method, EXTENDED)
    switches, own_rows = Switches.of(bank, start.step, rows), [bank.rows_of(j, rows) for j in range(models)]
    constants = np.array([own.reduced.deviances() if own.reduced else np.zeros(count) for own in own_rows])
    x, S, logs = start.x.copy(), start.S.copy(), start.logs.copy()
    with prepared(bank, own_rows, switches.origins, code) as (moves, sensing, work, cost):
        rounds = MOST_ROUNDS * (code == ITERATED)
        fault, row, member, which, loglik = nonlinear_bank(
            n, cost, code, rounds, moves, sensing, constants, switches, x, S, logs, work, out
        )
    if fault:
        raise fault_in(bank, fault, int(rows.steps[row]), member, which)
    return Weighed(Hypotheses(switches.last_stop(start.step, rows.steps), x, S, logs), float(loglik))


@contextlib.contextmanager
def prepared(
    bank: Bank, own_rows: Sequence[Rows], origins: Indices, code: int, senses: bool = True
) -> Iterator[tuple[list[Moves], list[Sensing], Work, int]]:
    """Each model's two interfaces, with room to work in and the cost of a pass."""
    moves, sensing, cost = list[Moves](), list[Sensing](), 0
    with contextlib.ExitStack() as running:
        for member, rows in zip(bank.members, own_rows, strict=True):
            model = member.as_nonlinear.nonlinear
            assert model is not None
            f, h = running.enter_context(programs_of(model))
            moves.append(model.move(member.dynamics, member.prior, rows, f, origins))
            sensing += [model.weigh(member.sensors, rows, h)] if senses else []
            cost += model.work_of(moves[-1]) * (2 + code)
        n, m = member.n, member.sensors.count
        noises, tied = (
            max(len(own.program.values) for own in moves) // n,
            max((own.shared.shape[2] for own in sensing), default=0),
        )
        yield moves, sensing, Work.of(n, m, 2 * n + 1 if code == UNSCENTED else n, noises, tied), cost


def fault_in(bank: Bank, fault: int, step: int, member: int, which: int) -> LainiotisError:
    error = explained(bank.members[member], fault, step, which)
    return type(error)(f"{f'models[{member}]' if member >= 0 else 'under every model'}: {error}")
