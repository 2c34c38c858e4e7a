"""One step of a nonlinear filter: move the belief, and weigh the readings."""

import numpy as np

from lainiotis.arrays import Array, Indices, Mask
from lainiotis.filters.extended import move_by_tangent, stack_product, tangents
from lainiotis.filters.iterated import iterate
from lainiotis.filters.unscented import transform
from lainiotis.filters.whitened import BAD_NOISE, CLASH, FINE, NO_READING, NO_VALUE, Work, decorrelate, solve
from lainiotis.formulas.program import START, VALUES, run
from lainiotis.linalg.angles import wrapped
from lainiotis.linalg.triangular import reflect
from lainiotis.native.compiler import routine
from lainiotis.statespace.nonlinear import Moves, Sensing
from lainiotis.statespace.tables import LOG_TWO_PI

EXTENDED, ITERATED, UNSCENTED = range(3)


@routine
def absorb(stack: Array, rows: int, S: Array, link: Array, N: Array, is_linked: bool) -> None:
    """The stack's first n rows are what ξ explains of the new state, and the rest its noise."""
    n = len(S)
    for r in range(rows if is_linked else 0):
        for j in range(n):
            stack[r, n + j] = link[j, r] if r < n else 0.0
    reflect(stack, rows, n, 2 * n if is_linked else n)
    for i in range(n):
        for j in range(n):
            S[i, j] = stack[i, j]
    for i in range(n if is_linked else 0):
        for j in range(n):
            link[j, i] = stack[i, n + j]
            for r in range(n, rows):
                N[i, j] += stack[r, n + i] * stack[r, n + j]


@routine
def move_belief(
    method: int,
    moves: Moves,
    t: int,
    gap: int,
    x: Array,
    S: Array,
    link: Array,
    N: Array,
    is_linked: bool,
    follows: bool,
    order: Indices,
    work: Work,
) -> tuple[int, int]:
    """Over `gap` steps to row t. With `follows`, f is expanded along the path from `work.point`, not at the mean."""
    n, program, stack, tables = len(x), moves.program, work.stack, moves.tables
    registers, inputs, is_linear = program.registers, moves.held.shape[1], len(tables.entry) > 0
    steps = gap if moves.crosses_gaps else 1
    if not is_linear:
        for k in range(inputs):
            registers[n + k] = moves.held[t, k]
        registers[n + inputs] = steps * moves.dt
    for _ in range(1 if is_linear else gap // max(1, steps)):
        rows, centre = n, work.spare[3]
        if is_linear:
            for i in range(n):
                centre[i] = tables.b[tables.b_entry[t], i]
                for j in range(n):
                    work.J[i, j], stack[n + i, j] = tables.F[tables.entry[t], i, j], tables.G[tables.entry[t], i, j]
                    centre[i] += work.J[i, j] * x[j]
            stack_product(S, work.J, stack)
            rows = 2 * n
        else:
            for j in range(0 if follows else n):
                registers[j] = work.point[j] = x[j]
            if method == UNSCENTED:
                for section in range(2):
                    run(
                        program.operations,
                        registers,
                        program.sections[section, START],
                        program.sections[section, VALUES],
                    )
                for i in range(n):
                    centre[i] = registers[program.values[i]]
                    if not np.isfinite(centre[i]):
                        return NO_VALUE, i
            else:
                state = move_by_tangent(program, moves.angles, x, S, work.point, work.J, stack)
                if state >= 0:
                    return NO_VALUE, state
            run(program.operations, registers, program.sections[2, START], program.sections[2, VALUES])
            rows, scale = 2 * n + 1 if method == UNSCENTED else n, 1.0 if moves.noise_has_dt else np.sqrt(steps)
            for first in range(n, len(program.values), n):
                for j in range(n):
                    stack[rows, j] = scale * registers[program.values[first + j]]
                    if not np.isfinite(stack[rows, j]):
                        return BAD_NOISE, j
                rows += 1
            if method == UNSCENTED:
                transform(program, order[0], n, order[1], moves.angles, x, S, moves.angles, centre, work.equations)
                for i in range(n):
                    for r in range(2 * n + 1):
                        stack[r, i] = work.equations[i, r]
        for i in range(n):
            value = centre[i] if is_linear or method == UNSCENTED else x[i]
            x[i] = wrapped(value) if moves.angles[i] else value
        absorb(stack, rows, S, link, N, is_linked)
    return FINE, 0


@routine
def weigh_readings(
    method: int, rounds: int | None, sensing: Sensing, t: int, count: int, x: Array, S: Array, angles: Mask, work: Work
) -> tuple[int, int, float]:
    """Set μ and C from row t. Returns any fault with its sensor, and the deviance."""
    n, readings, equations, w = len(x), sensing.readings, work.equations, len(work.mu)
    rows, sensor = count + (n if len(sensing.reduced.entry) else 0), tangents(sensing, t, count, S, work)
    if sensor >= 0:
        return NO_READING, sensor, 0.0
    if method == UNSCENTED:
        centre = work.spare[3]
        for a in range(count):
            centre[a] = (
                sensing.program.registers[sensing.program.values[work.present[a]]]
                if sensing.section[work.present[a]]
                else 0.0
            )
        transform(
            sensing.program, work.present, count, sensing.section, sensing.angles, x, S, angles, centre, equations
        )
        for a in range(count):
            s = work.present[a]
            if sensing.section[s]:
                equations[a, w] = (
                    wrapped(readings.z[t, s] - centre[a]) if sensing.angles[s] else readings.z[t, s] - centre[a]
                )
    if len(work.mixing):
        decorrelate(sensing.first, sensing.shared[sensing.shared_entry[t]], work.present, count, equations, work.mixing)
    if rounds is not None and rounds:
        deviance, unmet = iterate(rounds, sensing, t, count, x, S, work)
    else:
        deviance, unmet = solve(equations, rows, work.C, work.mu, work.spare)
    if unmet >= 0:  # a tangent is only near its curve, so a formula gets more room
        s, terms = work.present[unmet], 0.0
        for j in range(n):
            terms += abs(work.H[unmet, j] * x[j])
        if work.spare[2, 0] > (1e-2 if sensing.section[s] else 1e-6) * (terms + abs(readings.z[t, s])):
            return CLASH, s, 0.0
    return FINE, 0, deviance - (rows - count) * LOG_TWO_PI


@routine
def correct(x: Array, S: Array, angles: Mask, C: Array, mu: Array, c: Array, link: Array, is_linked: bool) -> None:
    n = len(x)
    for j in range(n):
        shift = 0.0
        for i in range(j + 1):
            shift += S[i, j] * mu[i]
        x[j] = wrapped(x[j] + shift) if angles[j] else x[j] + shift
        for i in range(j + 1):
            total = 0.0
            for k in range(i, j + 1):
                total += C[i, k] * S[k, j]
            S[i, j] = total
    for r in range(n if is_linked else 0):
        for i in range(n):
            c[r] += link[r, i] * mu[i]
        for i in range(n):
            total = 0.0
            for k in range(i, n):
                total += link[r, k] * C[i, k]
            link[r, i] = total
