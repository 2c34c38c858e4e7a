"""The extended Kalman filter: f and h give way to their tangents, and the noise is taken at the mean.

    x⁻ = f(x)    P⁻ = J P Jᵀ + Q        z = h(x⁻) + H (x − x⁻) + v

Every sensor of a step is expanded at the same point, so the order of the clusters does not matter.
"""

import numpy as np

from lainiotis.arrays import Array, Mask
from lainiotis.filters.method import Method, Needs
from lainiotis.filters.whitened import Work
from lainiotis.formulas.program import SLOPES, START, Program, run
from lainiotis.linalg.angles import wrapped
from lainiotis.linalg.factors import CANCELLED, LEFT_OVER
from lainiotis.native.compiler import helper, routine
from lainiotis.statespace.nonlinear import Sensing


@routine
def move_by_tangent(program: Program, angles: Mask, x: Array, S: Array, point: Array, J: Array, stack: Array) -> int:
    """Move x and the point, and put S Jᵀ on the stack. Returns a state for which f has no value, or −1."""
    n, registers = len(x), program.registers
    for j in range(n):
        registers[j] = point[j]
        stack[n, j] = wrapped(x[j] - point[j]) if angles[j] else x[j] - point[j]
    for section in range(2):
        run(program.operations, registers, program.sections[section, START], program.sections[section, SLOPES])
    for i in range(n):
        x[i] = point[i] = registers[program.values[i]]
        if not np.isfinite(x[i]):
            return i
        for j in range(n):
            J[i, j] = registers[program.slopes[i, j]]
            x[i] += J[i, j] * stack[n, j]
    stack_product(S, J, stack)
    return -1


@helper
def stack_product(S: Array, J: Array, stack: Array) -> None:
    """S Jᵀ, for an upper triangular S."""
    for r in range(len(S)):
        for i in range(len(S)):
            total = 0.0
            for j in range(r, len(S)):
                total += S[r, j] * J[i, j]
            stack[r, i] = total


@routine
def tangents(sensing: Sensing, t: int, count: int, S: Array, work: Work) -> int:
    """The equations of row t, expanded at `work.point`. Returns a sensor whose h has no value, or −1."""
    program, readings, reduced, n = sensing.program, sensing.readings, sensing.reduced, len(S)
    registers, equations, H, w = program.registers, work.equations, work.H, len(work.mu)
    for j in range(n):
        registers[j] = work.point[j]
    run(program.operations, registers, program.sections[0, START], program.sections[0, SLOPES])
    for a in range(count + (n if len(reduced.entry) else 0)):
        s, expected = work.present[a] if a < count else a - count, 0.0
        own = readings if a < count else reduced
        section = sensing.section[s] if a < count else 0
        if section:
            run(program.operations, registers, program.sections[section, START], program.sections[section, SLOPES])
            expected = registers[program.values[s]]
            if not np.isfinite(expected):
                return int(s)
        for j in range(n):
            H[a, j] = registers[program.slopes[s, j]] if section else own.H[own.entry[t], s, j]
            expected += 0.0 if section else H[a, j] * work.point[j]
        error, variance = own.z[t, s] - expected, own.variance[own.variance_entry[t], s]
        error = wrapped(error) if a < count and sensing.angles[s] else error
        scale = 0.0
        for i in range(n if variance == 0.0 else 0):
            for j in range(i, n):
                scale += abs(S[i, j] * H[a, j])
        for i in range(n):
            seen, terms = 0.0, 0.0
            for j in range(i, n):
                seen, terms = seen + S[i, j] * H[a, j], terms + abs(S[i, j] * H[a, j])
            equations[a, i] = 0.0 if scale and abs(seen) <= max(CANCELLED * terms, LEFT_OVER * scale) else seen
            error -= H[a, i] * work.away[i]
        for i in range(n, w):
            equations[a, i] = 0.0
        equations[a, w], equations[a, w + 1] = error, variance
    return -1


METHOD = Method("extended", None, (None, None), Needs.START)
