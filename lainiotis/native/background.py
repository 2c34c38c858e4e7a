"""One thread that compiles for a server, while the server answers."""

import contextlib
import functools
import logging
import queue
import threading
import time
from collections.abc import Callable, Iterator
from typing import NoReturn

Job = Callable[[], None]
# A query that needs one kernel usually needs another straight after.
PAUSE_SECONDS = 1.0
THREAD = "compiler"
_urgent: list[None] = []


class _GaveWay(BaseException):
    """It passes through the compiler as Ctrl-C would. The helpers that are done stay done."""


def later(job: Job) -> None:
    _waiting().put(job)


@contextlib.contextmanager
def held_back() -> Iterator[None]:
    """One thing is compiled at a time, so whatever someone is waiting for goes first."""
    _urgent.append(None)
    try:
        yield
    finally:
        (timer := threading.Timer(PAUSE_SECONDS, _urgent.pop)).daemon = True
        timer.start()


def give_way_if_needed() -> None:
    if _urgent and threading.current_thread().name == THREAD:
        raise _GaveWay


@functools.cache
def _waiting() -> "queue.SimpleQueue[Job]":
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_work, args=(jobs,), name=THREAD, daemon=True).start()  # no stop waits for it
    return jobs


def _work(jobs: "queue.SimpleQueue[Job]") -> NoReturn:
    while True:
        job = jobs.get()
        while _urgent:
            time.sleep(PAUSE_SECONDS / 10)
        try:
            job()
        except _GaveWay:
            jobs.put(job)
        except Exception:
            logging.getLogger("lainiotis").exception("a kernel could not be compiled, so it stays slow")
