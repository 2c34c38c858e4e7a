"""Python functions in a program. The kernel calls back for their values, and for slopes by central differences."""

import contextlib
import ctypes
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lainiotis.arrays import EPSILON, Array, Indices, Mask, real_array
from lainiotis.errors import ModelError
from lainiotis.formulas import program as op
from lainiotis.formulas.builder import Builder
from lainiotis.linalg.angles import wrap
from lainiotis.native.primitives import CALLBACK


class PythonFunction(NamedTuple):
    name: str
    call: Callable[..., Any]
    takes_dt: bool
    values: Indices  # the registers that it fills
    slopes: Indices
    angles: Mask  # of its outputs
    scales: Array  # of the states


class Formulas(NamedTuple):
    program: op.Program
    inputs: int
    functions: tuple[PythonFunction, ...] = ()
    address: int = 0  # the register for that of the callback

    @contextlib.contextmanager
    def running(self) -> Iterator[op.Program]:
        """The program with registers of its own, so that threads can share a model."""
        registers, failures = self.program.registers.copy(), list[BaseException]()

        def serve(request: int) -> None:
            function = self.functions[request // 2]
            target = function.slopes if request % 2 else function.values
            registers[target] = np.nan
            try:
                if not failures:
                    registers[target] = (_slopes if request % 2 else _values)(function, registers, self.inputs)
            except BaseException as error:  # it cannot pass through the kernel
                failures.append(error)

        if self.functions:
            callback = CALLBACK(serve)
            registers[self.address] = ctypes.cast(callback, ctypes.c_void_p).value
        try:
            yield self.program._replace(registers=registers)
        finally:
            if failures:
                raise failures[0]

    def at(self, x: Array, u: Array, with_slopes: bool = False) -> tuple[Array, Array]:
        with self.running() as program:
            return op.evaluate(program, x, u, with_slopes)


class Callbacks:
    """The Python functions of a program that is being built."""

    def __init__(self, build: Builder, scales: Array) -> None:
        self._build, self._scales, self._address = build, scales, build.register()
        self._functions = list[PythonFunction]()

    def add(self, name: str, call: Callable[..., Any], takes_dt: bool, angles: Mask) -> list[tuple[int, list[int]]]:
        """The registers of each output and of its slopes."""
        build = self._build
        build.spend(len(angles) * build.n)
        registers = np.array([[build.register() for _ in range(1 + build.n)] for _ in angles])
        for part in (0, 1):
            with build.shared(part):
                build.emit(op.CALL, self._address, build.constant(2.0 * len(self._functions) + part))
        self._functions.append(
            PythonFunction(name, call, takes_dt, registers[:, 0], registers[:, 1:], angles, self._scales)
        )
        return [(row[0], row[1:]) for row in registers.tolist()]

    def formulas(self) -> Formulas:
        return Formulas(self._build.program(), self._build.dt - self._build.n, tuple(self._functions), self._address)


def called(name: str, call: Callable[..., Any], *arguments: Any) -> Array | None:
    """None where it has no value, which the `math` module says by raising."""
    try:
        with np.errstate(all="ignore"):
            given = call(*arguments)
    except Exception as error:
        if isinstance(error, ArithmeticError) or "math domain" in str(error) or str(error).startswith("expected a"):
            return None
        raise ModelError(f"{name}({'x, u, dt' if len(arguments) == 3 else 'x, u'}) raised {error!r}") from error
    return real_array(given, f"the result of {name}", ModelError).astype(float).ravel()


def _values(function: PythonFunction, registers: Array, inputs: int, x: Array | None = None) -> Array:
    n, count = len(function.scales), len(function.values)
    arguments = [
        registers[:n].copy() if x is None else x,
        registers[n : n + inputs].copy(),
        float(registers[n + inputs]),
    ]
    values = called(function.name, function.call, *arguments[: 2 + function.takes_dt])
    if values is not None and len(values) != count:
        raise ModelError(f"{function.name} gave {len(values)} values, but it must give {count}")
    return np.full(count, np.nan) if values is None else values


def _slopes(function: PythonFunction, registers: Array, inputs: int) -> Array:
    x, scales = registers[: len(function.scales)], function.scales
    nudges = np.diag(np.cbrt(EPSILON * np.maximum(scales, np.abs(x)) / scales) * scales)  # rounding against curvature
    ahead, behind = (
        np.array([_values(function, registers, inputs, point) for point in x + sign * nudges]) for sign in (1, -1)
    )
    with np.errstate(all="ignore"):
        slopes = wrap(ahead - behind, function.angles).T / ((x + nudges) - (x - nudges)).diagonal()
    return np.where(np.isfinite(slopes), slopes, 0.0)
