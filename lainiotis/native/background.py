"""One thread that compiles for a server, while the server answers."""

import functools
import logging
import queue
import threading
from collections.abc import Callable
from typing import NoReturn

Job = Callable[[], None]


def later(job: Job) -> None:
    _waiting().put(job)


@functools.cache
def _waiting() -> "queue.SimpleQueue[Job]":
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_work, args=(jobs,), name="compiler", daemon=True).start()  # no stop waits for it
    return jobs


def _work(jobs: "queue.SimpleQueue[Job]") -> NoReturn:
    while True:
        try:
            jobs.get()()
        except Exception:
            logging.getLogger("lainiotis").exception("a kernel could not be compiled, so it stays slow")
