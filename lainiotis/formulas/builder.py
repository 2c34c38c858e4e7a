"""Operations put together into a program, with their exact derivatives."""

import contextlib
import heapq
from collections.abc import Iterator

import numpy as np

from lainiotis.errors import ModelError
from lainiotis.formulas import program as op

MOST_OPERATIONS = 500_000
Operation = tuple[int, int, int, int]  # the code and three registers


class Builder:
    """Constants are worked out at once, and nothing is worked out twice. Use it with NumPy's warnings off.

    Section 0 is shared: it is run before any other, which may use its values.
    """

    def __init__(self, n: int, inputs: int, dt: float) -> None:
        self.n, self.dt, self._registers = n, n + inputs, [0.0] * (n + inputs) + [dt]
        self._constants, self._fixed = dict[float | str, int](), set[int]()
        self.zero, self.one = self.constant(0.0), self.constant(1.0)
        self.varying = set(range(n))  # with the state
        self._origins, self._known = dict[int, Operation](), [dict[Operation, int](), dict[Operation, int]()]
        self._sections: list[tuple[list[int], list[int]]] = [([], [])]
        self._section, self._part = 0, 0
        self._values, self._slopes = list[int](), list[list[int]]()
        self.spent = 0

    def constant(self, value: float) -> int:
        key = value if value == value else "nan"
        if key not in self._constants:
            self._constants[key] = self.register(value)
            self._fixed.add(self._constants[key])
        return self._constants[key]

    def register(self, value: float = 0.0) -> int:
        self._registers.append(value)
        return len(self._registers) - 1

    def value_of(self, register: int) -> float | None:
        """If it is a constant."""
        return self._registers[register] if register in self._fixed else None

    def spend(self, operations: int) -> None:
        self.spent += operations
        if self.spent > MOST_OPERATIONS:
            raise ModelError(
                f"the formulas take over {MOST_OPERATIONS:,} operations with their derivatives, which is the limit"
            )

    def emit(self, code: int, a: int, b: int | None = None, c: int | None = None) -> int:
        self.spend(1)
        key = (code, a, self.zero if b is None else b, self.zero if c is None else c)
        if code != op.CALL and self._fixed.issuperset(key[1:]):
            return self.constant(float(op.result(code, *(np.float64(self._registers[k]) for k in key[1:]))))
        if (code in (op.ADD, op.SUBTRACT) and b == self.zero) or (
            code in (op.MULTIPLY, op.DIVIDE, op.POWER) and b == self.one
        ):
            return a
        if b is not None and ((code == op.ADD and a == self.zero) or (code == op.MULTIPLY and a == self.one)):
            return b
        if code in (op.MIN, op.MAX) and a == b:
            return a
        if code == op.POWER and b is not None and self.value_of(b) == 2:
            return self.emit(op.MULTIPLY, a, a)
        shared, own = self._known
        is_shared = self._section == 0 and self._part == 0
        if (target := shared.get(key)) is None and (is_shared or (target := own.get(key)) is None):
            target = (shared if is_shared else own)[key] = self.register()
            self._origins[target] = key
            self._sections[self._section][self._part].append(target)
            if not self.varying.isdisjoint(key[1:]):
                self.varying.add(target)
        return target

    @contextlib.contextmanager
    def shared(self, part: int = 0) -> Iterator[None]:
        before, (self._section, self._part) = (self._section, self._part), (0, part)
        yield
        self._section, self._part = before

    def begin_section(self) -> None:
        self._sections.append(([], []))
        self._section, self._part, self._known[1] = len(self._sections) - 1, 0, {}

    def output(self, value: int, slopes: list[int] | None = None) -> None:
        """Its slopes are worked out unless they are given. So give a section's outputs after all of its values."""
        self._part = 1
        self._values.append(value)
        self._slopes.append(self._slopes_of(value) if slopes is None else slopes or [self.zero] * self.n)

    def is_distance(self, register: int, depth: int = 0) -> bool:
        """Whether it grows with one distance between the state and something: a range, perhaps scaled and offset."""
        if register not in self.varying or register not in self._origins or depth > 6:
            return False
        code, a, b, _ = self._origins[register]
        if code == op.HYPOT or (code == op.SQRT and self._origins.get(a, (op.CALL,))[0] == op.ADD):
            return True
        if code not in (op.ADD, op.SUBTRACT, op.MULTIPLY, op.DIVIDE):
            return False
        left, right = self.is_distance(a, depth + 1), self.is_distance(b, depth + 1)
        is_turned = code in (op.MULTIPLY, op.DIVIDE) and any((self.value_of(each) or 0) < 0 for each in (a, b))
        is_ratio = code == op.DIVIDE and b in self.varying
        return left != right and (left or code in (op.ADD, op.MULTIPLY)) and not (is_turned or is_ratio)

    def program(self) -> op.Program:
        rows, sections = list[tuple[int, ...]](), []
        for values, slopes in self._sections:
            sections.append((len(rows), len(rows) + len(values), len(rows) + len(values) + len(slopes)))
            rows += [(self._origins[target][0], target, *self._origins[target][1:]) for target in (*values, *slopes)]
        return op.Program(
            np.array(rows, np.uint32).reshape(-1, 5),
            np.array(self._registers),
            np.array(sections, np.int64),
            np.array(self._values, np.uint32),
            np.array(self._slopes, np.uint32).reshape(len(self._values), self.n),
        )

    def _slopes_of(self, output: int) -> list[int]:
        """The chain rule from the output backwards, so that a gradient costs about as much as the value."""
        sensitivity, waiting = {output: self.one}, [-output]
        while waiting:
            register = -heapq.heappop(waiting)
            if register in self.varying and register in self._origins:
                for place, source in enumerate(self._origins[register][1:]):
                    if (
                        source in self.varying
                        and (term := self._passed_back(register, place, sensitivity[register])) != self.zero
                    ):
                        if source not in sensitivity:
                            heapq.heappush(waiting, -source)
                        sensitivity[source] = self.emit(op.ADD, sensitivity.get(source, self.zero), term)
        self.spend(self.n // 16)
        return [sensitivity.get(state, self.zero) for state in range(self.n)]

    def _passed_back(self, y: int, place: int, weight: int) -> int:
        """weight × ∂y/∂(its argument at `place`)"""
        code, a, b, _ = self._origins[y]
        if code == op.ADD or (code == op.SUBTRACT and place == 0):
            return weight
        if code in (op.LESS, op.EQUAL) or (code == op.SELECT and place == 0):
            return self.zero
        partial = _partial(self, code, y, a, b, place)
        return (
            partial
            if weight == self.one and code in (op.MULTIPLY, op.SIN, op.COS)
            else self.emit(op.CHAIN, weight, partial)
        )


def _partial(build: Builder, code: int, y: int, a: int, b: int, place: int) -> int:
    do, one, own, other = build.emit, build.one, (a, b)[place % 2], (b, a)[place % 2]

    def negative(value: int) -> int:
        return do(op.SUBTRACT, build.zero, value)

    def over(value: int) -> int:
        return do(op.DIVIDE, one, value)

    def square(value: int) -> int:
        return do(op.MULTIPLY, value, value)

    match code:
        case op.SUBTRACT:
            return build.constant(-1.0)
        case op.MULTIPLY:
            return other
        case op.DIVIDE:
            return negative(do(op.DIVIDE, y, b)) if place else over(b)
        case op.POWER if place:
            return do(op.MULTIPLY, y, do(op.LOG, a))
        case op.POWER:
            return do(op.MULTIPLY, b, do(op.POWER, a, do(op.SUBTRACT, b, one)))
        case op.SIN:
            return do(op.COS, a)
        case op.COS:
            return negative(do(op.SIN, a))
        case op.TAN:
            return do(op.ADD, one, square(y))
        case op.ASIN | op.ACOS:
            slope = over(do(op.SQRT, do(op.SUBTRACT, one, square(a))))
            return slope if code == op.ASIN else negative(slope)
        case op.ATAN:
            return over(do(op.ADD, one, square(a)))
        case op.ATAN2:
            radius = do(op.HYPOT, a, b)
            return do(op.DIVIDE, do(op.DIVIDE, negative(a) if place else b, radius), radius)
        case op.SINH | op.COSH:
            return do(op.COSH if code == op.SINH else op.SINH, a)
        case op.TANH:
            return over(square(do(op.COSH, a)))
        case op.EXP:
            return y
        case op.LOG:
            return over(a)
        case op.SQRT:
            return do(op.DIVIDE, build.constant(0.5), y)
        case op.HYPOT:
            return do(op.DIVIDE, own, y)
        case op.ABS:
            return do(op.SIGN, a)
        case op.MIN | op.MAX:
            return do(op.LESS, own, other) if code == op.MIN else do(op.LESS, other, own)
        case op.SINC:
            return do(op.SINC_SLOPE, a)
    assert code == op.SELECT
    return a if place == 1 else do(op.SUBTRACT, one, a)
