# mypy: allow-untyped-defs, allow-untyped-calls, allow-untyped-decorators, disable-error-code="call-arg,attr-defined"
"""The glue to numba. Imported on the first compilation, because numba is slow to load."""

import contextlib
import functools
import hashlib
import inspect
import numbers
import os
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import filelock
import numba
from numba.core import event
from numba.extending import register_jitable

from lainiotis.native import background, intrinsics, linking, primitives, tiles, vector_code
from lainiotis.native.cache_folder import cache_folder
from lainiotis.native.linking import LINKED

# Not "nnan" or "ninf": they would remove the tests for a missing reading.
OPTIONS: dict[str, Any] = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}

_setting_up = threading.Lock()


class _BetweenPasses(event.Listener):
    def on_start(self, _event):
        background.give_way_if_needed()

    def on_end(self, _event):
        pass


event.register("numba:run_pass", _BetweenPasses())


def compile_lazily(function: Callable[..., Any], new_helpers: list[tuple[Any, dict[str, Any]]]) -> Callable[..., Any]:
    """A dispatcher that compiles each new signature, or loads it from the disk."""
    with _setting_up:
        while new_helpers:
            each, own = new_helpers.pop()
            register_jitable(no_cpython_wrapper=True, no_cfunc_wrapper=True, **own, **OPTIONS, **LINKED)(each)
        dispatcher = numba.njit(nogil=True, **OPTIONS)(function)
        with contextlib.suppress(OSError, RuntimeError):  # with nowhere to write, compile in memory
            _cache_on_disk(dispatcher, cache_folder() / _source_digest(function))
    return dispatcher  # type: ignore[no-any-return]


def compile_for(dispatcher: Any, arguments: tuple[Any, ...]) -> None:
    """As a call would, but without running it."""
    dispatcher.compile(tuple(map(dispatcher.typeof_pyval, arguments)))


def _list_of(item):
    items = numba.typed.List()
    items.append(item)
    return items


def _append(items, item):
    items.append(item)


@functools.cache
def _list_makers():
    """numba's own would be compiled anew in every process."""
    return compile_lazily(_list_of, []), compile_lazily(_append, [])


def typed_list(values: list[Any]) -> Any:
    list_of, append = _list_makers()
    items = list_of(values[0])
    for value in values[1:]:
        append(items, value)
    return items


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
    """Numba notices a change to a kernel's own file only, so the folder's name covers all that the kernel uses."""
    sources = {each.__name__: inspect.getsource(each) for each in (intrinsics, linking, primitives, tiles, vector_code)}
    sources["options"], waiting = repr(sorted(OPTIONS["fastmath"])), [function]
    while waiting:
        user = waiting.pop()
        if (name := f"{user.__module__}.{user.__name__}") not in sources:
            names = user.__code__.co_names
            used = [user.__globals__.get(each) for each in names] + list(user.__annotations__.values())
            homes = [home for home in used if inspect.ismodule(home) and home.__name__.startswith("lainiotis")]
            used += [getattr(home, each, None) for home in homes for each in names]
            constants = [getattr(each, "_fields", each) for each in used if isinstance(each, type | numbers.Number)]
            sources[name] = inspect.getsource(user) + repr(constants)
            waiting += [each for each in used if inspect.isfunction(each)]
    return f"{function.__name__}-{hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:16]}"
