# mypy: allow-untyped-defs, allow-untyped-calls, allow-untyped-decorators, disable-error-code="call-arg,attr-defined"
"""The glue to numba. Imported on the first compilation, because numba is slow to load."""

import contextlib
import hashlib
import inspect
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import filelock
import numba
import numpy as np
from numba.core import cgutils, types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic, overload, register_jitable

from lainiotis.kernels import compiler, dense, vector_code
from lainiotis.kernels.cache_folder import cache_folder

# Not "nnan" or "ninf": they would remove the tests for a missing reading.
OPTIONS: dict[str, Any] = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}
BLAS_STATES = 10

_setting_up = threading.Lock()


def compile_lazily(function: Callable[..., Any]) -> Callable[..., Any]:
    """A dispatcher that compiles each new signature, or loads it from the disk."""
    with _setting_up:
        while compiler.HELPERS:
            register_jitable(forceinline=True, **OPTIONS)(compiler.HELPERS.pop())
        dispatcher = numba.njit(nogil=True, **OPTIONS)(function)
        with contextlib.suppress(OSError, RuntimeError):  # with nowhere to write, compile in memory
            _cache_on_disk(dispatcher, cache_folder() / _source_digest(function))
    return dispatcher  # type: ignore[no-any-return]


def _cache_on_disk(dispatcher: Any, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, os.fspath(folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_folder
    compile_signature, lock = dispatcher.compile, filelock.FileLock(folder / "lock")

    def compile_in_turn(signature):
        # numba's index of signatures is not safe against two processes that write at once.
        with lock:
            return compile_signature(signature)

    dispatcher.compile = compile_in_turn


def _source_digest(function: Callable[..., Any]) -> str:
    """Numba notices a change to a kernel's own file only, so the folder's name covers the rest."""
    modules: dict[str, ModuleType] = {}
    waiting = [function.__module__, __name__, vector_code.__name__]
    while waiting:
        name = waiting.pop()
        if name not in modules:
            modules[name] = sys.modules[name]
            homes = (getattr(value, "__module__", None) or "" for value in vars(modules[name]).values())
            waiting += [home for home in homes if home.startswith(f"{__package__}.")]
    source = "".join(inspect.getsource(modules[name]) for name in sorted(modules))
    return f"{function.__name__}-{hashlib.sha256(source.encode()).hexdigest()[:16]}"


@intrinsic
def _on_stack(_typing_context, size):
    def generate(context, builder, _signature, _arguments):
        count = context.get_constant(types.intp, size.count**2)
        return cgutils.alloca_once(builder, context.get_data_type(types.float64), size=count)

    return types.CPointer(types.float64)(size), generate


@overload(dense.new_matrix, inline="always")
def _new_matrix(size):
    if isinstance(size, types.UniTuple):
        return lambda size: numba.carray(_on_stack(size), (len(size), len(size)))
    return lambda size: np.empty((len(size), len(size)))


@overload(dense.new_vector, inline="always")
def _new_vector(size):
    if isinstance(size, types.UniTuple):
        return lambda size: numba.carray(_on_stack(size), (len(size),))
    return lambda size: np.empty(len(size))


@overload(dense.by_blas, jit_options={"forceinline": True})
def _by_blas(out, A, B, size):
    if isinstance(size, types.UniTuple):
        return lambda out, A, B, size: False

    def multiply_if_large(out, A, B, size):
        if len(size) < BLAS_STATES:
            return False
        np.dot(A, B, out)
        return True

    return multiply_if_large


@overload(dense.lowest_bit, jit_options={"forceinline": True})
def _lowest_bit(word):
    return lambda word: np.int64(trailing_zeros(word))
