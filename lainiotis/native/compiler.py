"""When a kernel is interpreted, compiled for any size, or compiled for one size.

Every kernel takes `size` first, and reads the number of states as `len(size)`. Given a tuple, whose
length is part of its type, numba unrolls the loops and keeps the matrices in registers. Given an
array, one compilation serves every n. A small job is over before numba has loaded, so the
interpreter runs it from the same source.
"""

import functools
from collections.abc import Callable, Sized
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

import numpy as np

Size = Sized
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

# Work is counted in multiply-adds, of which the interpreter does about two million a second.
INTERPRETED_WORK = 600_000
UNROLLED_WORK = 3_000_000
UNROLLED_STATES = 6

HELPERS: list[tuple[Callable[..., Any], dict[str, Any]]] = []


def helper(function: Function) -> Function:
    """Mark a function that kernels call. It stays callable from Python."""
    HELPERS.append((function, {"forceinline": True}))
    return function


def routine(function: Function) -> Function:
    """A helper that is too large to copy into each caller. It makes no arrays, so it counts no references."""
    HELPERS.append((function, {"_nrt": False}))
    return function


class Kernel(Generic[Arguments, Result]):
    """A hot loop. Call it as `kernel(n, work, *arguments)`."""

    for_any_size_only = False
    unrolls = True

    def __init__(self, function: Callable[Concatenate[Size, Arguments], Result]) -> None:
        self.function = function
        self._compiled: Callable[..., Result] | None = None
        self._final: dict[int, Callable[..., Result]] = {}
        self._work_by_size: dict[int, int] = {}

    def __call__(self, n: int, work: int, /, *args: Arguments.args, **_: Arguments.kwargs) -> Result:
        if final := self._final.get(n):
            return final(*args)
        done = self._work_by_size[n] = self._work_by_size.get(n, 0) + work
        if self._compiled is None:
            if done < INTERPRETED_WORK and not Kernel.for_any_size_only:
                with np.errstate(all="ignore"):
                    return self.function(range(n), *args, **_)
            self._compiled = self.compiled()
        may_unroll = 0 < n <= UNROLLED_STATES and self.unrolls and not Kernel.for_any_size_only
        unrolled = may_unroll and done >= UNROLLED_WORK
        call = functools.partial(self._compiled, (0,) * n if unrolled else np.empty(n, np.uint8))
        if unrolled or not may_unroll:
            self._final[n] = call
        return call(*args)

    def compiled(self) -> Callable[..., Result]:
        from lainiotis.native.machine_code import compile_lazily

        return compile_lazily(self.function, HELPERS)


class OverLists(Kernel[Arguments, Result]):
    """A kernel that takes lists of alike values. One compilation serves every length, and every n."""

    unrolls = False

    def compiled(self) -> Callable[..., Result]:
        from lainiotis.native.machine_code import typed_list

        call = super().compiled()
        return lambda *given: call(*(typed_list(each) if isinstance(each, list) else each for each in given))


def any_size(function: Callable[Concatenate[Size, Arguments], Result]) -> Kernel[Arguments, Result]:
    """A kernel that is never unrolled, because that would take long to compile and gain little."""
    kernel = Kernel(function)
    kernel.unrolls = False
    return kernel


def compile_for_any_size() -> None:
    """From now on use one compilation for every model, so that a server can do all of it at start."""
    Kernel.for_any_size_only = True
