"""A flat list of operations, and the kernel that runs it. A new model compiles nothing."""

from typing import Any, NamedTuple

import numpy as np

from lainiotis.arrays import AnyArray, Array, Indices
from lainiotis.linalg.triangular import length
from lainiotis.native.compiler import Size, any_size, helper, routine
from lainiotis.native.primitives import call_back

ADD, SUBTRACT, MULTIPLY, DIVIDE, CHAIN, SIN, COS, HYPOT, SQRT, POWER, TAN, ASIN, ACOS, ATAN, ATAN2 = range(15)
SINH, COSH, TANH, EXP, LOG, ABS, SIGN, MIN, MAX, SINC, SINC_SLOPE, LESS, EQUAL, SELECT, PIVOT, AGREE, CALL = range(
    15, 32
)
# The parts of a section.
START, VALUES, SLOPES = 0, 1, 2


class Program(NamedTuple):
    """The registers begin with the n states, the inputs and dt.

    A section is a range of operations: first those for some outputs' values, then those for their slopes.
    """

    operations: AnyArray  # (K, 5): the code, the register to write, and three to read
    registers: Array  # the constants are in place
    sections: Indices  # (S, 3)
    values: AnyArray  # (outputs,), the register of each
    slopes: AnyArray  # (outputs, n)


@helper
def result(code: int, a: float, b: float, c: float) -> float:
    """What has no value is NaN or infinite."""
    value: Any = np.nan
    if code == ADD:
        value = a + b
    elif code == SUBTRACT:
        value = a - b
    elif code == MULTIPLY:
        value = a * b
    elif code == DIVIDE:
        value = a / b
    elif code == CHAIN:  # a product in the chain rule: a derivative that does not exist is 0
        value = a * b if abs(a * b) < np.inf else 0.0
    elif code == SIN:
        value = np.sin(a)
    elif code == COS:
        value = np.cos(a)
    elif code == HYPOT:
        value = np.float64(length(a, b))
    elif code == SQRT:
        value = np.sqrt(a)
    elif code == POWER:
        value = np.nan if np.isnan(a) or np.isnan(b) else a**b
    elif code == TAN:
        value = np.tan(a)
    elif code == ASIN:
        value = np.arcsin(a)
    elif code == ACOS:
        value = np.arccos(a)
    elif code == ATAN:
        value = np.arctan(a)
    elif code == ATAN2:
        value = np.arctan2(a, b)
    elif code == SINH:
        value = np.sinh(a)
    elif code == COSH:
        value = np.cosh(a)
    elif code == TANH:
        value = np.tanh(a)
    elif code == EXP:
        value = np.exp(a)
    elif code == LOG:
        value = np.log(a)
    elif code == ABS:
        value = abs(a)
    elif code == SIGN:
        value = np.sign(a)
    elif code == SINC:
        value = np.sin(a) / a if a != 0.0 else 1.0
    elif code == SINC_SLOPE:  # near 0 the closed form cancels
        series = a * (-1 / 3 + a * a * (1 / 30 + a * a * (-1 / 840 + a * a / 45360)))
        value = series if abs(a) < 0.1 else (np.cos(a) - np.sin(a) / a) / a
    elif code == SELECT:
        value = b if a == 1.0 else c if a == 0.0 else np.nan
    elif np.isnan(a) or np.isnan(b):
        value = np.nan
    elif code == MIN:
        value = min(a, b)
    elif code == MAX:
        value = max(a, b)
    elif code == LESS:
        value = 1.0 if a < b else 0.0
    elif code == EQUAL:
        value = 1.0 if a == b else 0.0
    elif code == PIVOT:  # of Cholesky's factor: the root of what is left of the variance b
        value = 0.0 if abs(a) <= 1e-12 * b else np.sqrt(a)
    elif code == AGREE:  # a, if it differs from b by no more than rounding on the scale c
        value = a if abs(a - b) <= 1e-6 * c else np.nan
    return value  # type: ignore[no-any-return]


@routine
def run(operations: AnyArray, registers: Array, start: int, stop: int) -> None:
    for k in range(start, stop):
        a, b = registers[operations[k, 2]], registers[operations[k, 3]]
        if operations[k, 0] == CALL:
            call_back(a, b)  # type: ignore[arg-type, unused-ignore]
        else:
            registers[operations[k, 1]] = result(np.int64(operations[k, 0]), a, b, registers[operations[k, 4]])  # type: ignore[arg-type]


@any_size
def _at_points(_: Size, program: Program, points: Array, values: Array, slopes: Array) -> None:
    registers, part = program.registers, SLOPES if len(slopes) else VALUES
    for t in range(len(points)):
        for j in range(points.shape[1]):
            registers[j] = points[t, j]
        for section in range(len(program.sections)):
            run(program.operations, registers, program.sections[section, START], program.sections[section, part])
        for s in range(values.shape[1]):
            values[t, s] = registers[program.values[s]]
            for j in range(slopes.shape[2] if len(slopes) else 0):
                slopes[t, s, j] = registers[program.slopes[s, j]]


def evaluate(program: Program, x: Array, u: Array, with_slopes: bool = False) -> tuple[Array, Array]:
    """Every output at each row of x and u, (T, outputs), and if asked their slopes, (T, outputs, n)."""
    values = np.empty((len(x), len(program.values)))
    slopes = np.empty((len(x) * with_slopes, *program.slopes.shape))
    work = len(x) * (5 * len(program.operations) + program.slopes.size)
    _at_points(1, work, program, np.ascontiguousarray(np.hstack([x, u])), values, slopes)
    return values, slopes
