"""When a kernel is interpreted, compiled for any size, or compiled for one size.

Every kernel takes `size` first, and reads the number of states as `len(size)`. Given a tuple, whose
length is part of its type, numba unrolls the loops and keeps the matrices in registers. Given an
array, one compilation serves every n up to 6, and another, with the routines for large matrices,
every n beyond. A small job is over before numba has loaded, so the interpreter runs it from the same source.
"""

import functools
import sys
from collections.abc import Callable, Hashable, Sized
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

import numpy as np

from lainiotis.native import background
from lainiotis.native.primitives import LARGE_STATES

Size = Sized
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

# Work is counted in multiply-adds, of which the interpreter does about two million a second.
INTERPRETED_WORK = 600_000
PUT_OFF_WORK = 60_000_000  # for up to three jobs, or twenty times as much for one
UNROLLED_WORK = 3_000_000
UNROLLED_STATES = LARGE_STATES - 1

HELPERS: list[tuple[Callable[..., Any], dict[str, Any]]] = []


def helper(function: Function) -> Function:
    """Mark a function that kernels call. It stays callable from Python."""
    HELPERS.append((function, {"forceinline": True}))
    return function


def routine(function: Function) -> Function:
    """A helper that is too large to copy into each caller. It makes no arrays, so it counts no references."""
    HELPERS.append((function, {"_nrt": False}))
    return function


def large_routine(function: Function) -> Function:
    """A routine that does make arrays."""
    HELPERS.append((function, {}))
    return function


class Kernel(Generic[Arguments, Result]):
    """A hot loop. Call it as `kernel(n, work, *arguments)`."""

    is_serving = False
    unrolls, unrolled_work = True, UNROLLED_WORK

    def __init__(self, function: Callable[Concatenate[Size, Arguments], Result]) -> None:
        self.function = function
        self._compiled: Callable[..., Result] | None = None
        self._final: dict[int, Callable[..., Result]] = {}
        self._work_by_size: dict[int, int] = {}
        self._work_put_off = 0
        self._is_ready: dict[Hashable, bool] = {}  # in a server, by the arguments' types

    def __call__(self, n: int, work: int, /, *args: Arguments.args, **_: Arguments.kwargs) -> Result:
        if final := self._final.get(n):
            return final(*args)
        if Kernel.is_serving:
            return self._without_waiting(n, work, args)
        done = self._work_by_size[n] = self._work_by_size.get(n, 0) + work
        if self._compiled is None and done < INTERPRETED_WORK:
            return self.interpreted(n, *args, **_)
        may_unroll = 0 < n <= UNROLLED_STATES and self.unrolls
        unrolled = may_unroll and done >= self.unrolled_work
        call = functools.partial(self.compiled(), (0,) * n if unrolled else size_of(n))
        if unrolled or not may_unroll:
            self._final[n] = call
        return call(*args)

    def interpreted(self, n: int, /, *args: Arguments.args, **_: Arguments.kwargs) -> Result:
        with np.errstate(all="ignore"):
            return self.function(range(n), *args, **_)

    def compiled(self) -> Callable[..., Result]:
        return self._dispatcher()

    def may_put_off_compiling(self, n: int, work: int) -> bool:
        """Whether this job would be the first to compile, and is among the few that a slower way may take instead."""
        if "numba" in sys.modules or Kernel.is_serving or self._work_by_size.get(n, 0) + work < INTERPRETED_WORK:
            return False
        is_first = not self._work_put_off
        self._work_put_off += max(work, PUT_OFF_WORK // 3)
        return self._work_put_off <= PUT_OFF_WORK * (20 if is_first else 1)

    def _dispatcher(self) -> Callable[..., Result]:
        if self._compiled is None:
            from lainiotis.native.machine_code import compile_lazily

            self._compiled = compile_lazily(self.function, HELPERS)
        return self._compiled

    def _prepared(self, args: tuple[Any, ...]) -> tuple[Any, ...]:
        return args

    def _without_waiting(self, n: int, work: int, args: Any) -> Result:
        types = tuple(map(_type_of, (size := size_of(n), *args)))
        if not self._is_ready.get(types) and work >= INTERPRETED_WORK:
            with background.held_back():
                self._compile_for(types, size, args)
        if self._is_ready.get(types):
            return self.compiled()(size, *args)
        if types not in self._is_ready:
            self._is_ready[types] = False
            background.later(functools.partial(self._compile_for, types, size, args))
        return self.interpreted(n, *args)  # type: ignore[call-arg]

    def _compile_for(self, types: Hashable, size: Size, args: tuple[Any, ...]) -> None:
        from lainiotis.native.machine_code import compile_for

        compile_for(self._dispatcher(), (size, *self._prepared(args)))
        self._is_ready[types] = True


class OverLists(Kernel[Arguments, Result]):
    """A kernel that takes lists of alike values. One compilation serves every length."""

    unrolls = False

    def compiled(self) -> Callable[..., Result]:
        return lambda *given: self._dispatcher()(*self._prepared(given))

    def _prepared(self, args: tuple[Any, ...]) -> tuple[Any, ...]:
        from lainiotis.native.machine_code import typed_list

        return tuple(typed_list(each) if isinstance(each, list) else each for each in args)


def any_size(function: Callable[Concatenate[Size, Arguments], Result]) -> Kernel[Arguments, Result]:
    """A kernel that is never unrolled, because that would take long to compile and gain little."""
    kernel = Kernel(function)
    kernel.unrolls = False
    return kernel


def for_streams(function: Callable[Concatenate[Size, Arguments], Result]) -> Kernel[Arguments, Result]:
    """A kernel whose calls go on and on, so its first compilation is the unrolled one."""
    kernel = Kernel(function)
    kernel.unrolled_work = INTERPRETED_WORK
    return kernel


def compile_while_serving() -> None:
    """From now on nothing is unrolled, and a small job is interpreted until its kernel is ready."""
    Kernel.is_serving = True


def size_of(n: int) -> Size:
    return np.empty(n, np.uint8 if n <= UNROLLED_STATES else np.uint16)


def _type_of(value: Any) -> object:
    return (value.dtype, value.flags.writeable) if type(value) is np.ndarray else type(value)
