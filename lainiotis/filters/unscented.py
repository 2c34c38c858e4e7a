"""The unscented Kalman filter, with α = 0.1, β = 2 and κ = 0, so that c = α²n.

The points are x ± √c S_i. With d±_i = g(point) − g(x) and s = Σ d / 2c, the mean is g(x) + s, and the covariance has
the rows (d⁺_i − d⁻_i) / 2√c, which are what ξ explains, then (d⁺_i + d⁻_i) / 2√c and √(β − α²) s.
None is subtracted.
"""

import numpy as np

from lainiotis.arrays import EPSILON, Array, Indices, Mask
from lainiotis.filters.method import Method, Needs
from lainiotis.formulas.program import START, VALUES, Program, run
from lainiotis.linalg.angles import wrapped
from lainiotis.linalg.dense import NOISE
from lainiotis.native.compiler import helper, routine

ALPHA, BETA = 0.1, 2.0
# A pair of points is drawn in until no angle turns by more than this, and until g has a value at both.
WIDEST_TURN = 1.5
MOST_HALVINGS = 30


@helper
def reach_of(S: Array, i: int, angles: Mask) -> float:
    """How far along S_i the points lie. It is 0 if they coincide."""
    reach, widest = ALPHA * np.sqrt(len(S)), 0.0
    for j in range(len(S)):
        widest = max(widest, abs(S[i, j]))
        if angles[j] and reach * abs(S[i, j]) > WIDEST_TURN:
            reach = WIDEST_TURN / abs(S[i, j])
    return float(reach) if widest else 0.0


@routine
def transform(
    program: Program,
    outputs: Indices,
    count: int,
    sections: Indices,
    turns: Mask,
    x: Array,
    S: Array,
    angles: Mask,
    centre: Array,
    rows: Array,
) -> None:
    """Fill rows[k] with the 2n + 1 entries of the factor for outputs[k], and move centre[k] to its mean.

    An output is in the given section, or is skipped if that is 0. `turns` marks those that are angles.
    """
    n, registers, root = len(x), program.registers, ALPHA * np.sqrt(len(x))
    for i in range(n):
        reach, halvings, side = reach_of(S, i, angles), 0, 0
        while side < 2:
            for j in range(n):
                registers[j] = x[j] + (1 - 2 * side) * reach * S[i, j]
            if reach:
                run(program.operations, registers, program.sections[0, START], program.sections[0, VALUES])
            done, has_values = 0, True
            for k in range(count):
                section, change = sections[outputs[k]], 0.0
                if section and reach:
                    if section != done:
                        run(
                            program.operations,
                            registers,
                            program.sections[section, START],
                            program.sections[section, VALUES],
                        )
                    done, change = section, registers[program.values[outputs[k]]] - centre[k]
                    has_values &= np.isfinite(change)
                if section:
                    rows[k, i + n * side] = wrapped(change) if turns[outputs[k]] else change
            side += 1
            if not has_values:
                halvings, side = halvings + 1, 0
                reach = reach / 2 if halvings < MOST_HALVINGS else 0.0
        for k in range(count):
            if sections[outputs[k]] and reach:
                ahead, behind, rounding = rows[k, i], rows[k, n + i], 4 * EPSILON * abs(centre[k])
                rows[k, i] = 0.0 if abs(ahead - behind) <= rounding else (ahead - behind) / (2 * reach)
                rows[k, n + i] = (
                    0.0 if abs(ahead + behind) <= rounding + NOISE * abs(ahead) else (ahead + behind) / (2 * root)
                )
    for k in range(count):
        if sections[outputs[k]]:
            shift = 0.0
            for i in range(n):
                shift += rows[k, n + i] / root
            rows[k, 2 * n], centre[k] = np.sqrt(BETA - ALPHA**2) * shift, centre[k] + shift


METHOD = Method("unscented", None, (None, None), Needs.START)
