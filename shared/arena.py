"""Memory in which a front end leaves large bodies for the nodes of its own machine, so that Ray need not copy them.

It is a file with no name, which a node reaches through /proc. So nothing is left behind, however a process ends.
"""

import contextlib
import functools
import mmap
import os
import secrets
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lainiotis.arrays import AnyArray

ARENA_BYTES = 64 * 2**20
ALIGNMENT = 4096


@dataclass(frozen=True)
class Place:
    """Where a body lies."""

    path: str
    name: str  # random, since on another machine that path is something else
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    def content(self) -> AnyArray:
        """Raises OSError in a process that cannot reach it."""
        return _mapped(self.path, self.name)[self.start : self.stop]


class Arena:
    def __init__(self) -> None:
        self._name, self._taken = f"lainiotis-{secrets.token_hex(16)}", list[Place]()
        self._path, self._memory = "", np.empty(0, np.uint8)
        with contextlib.suppress(OSError, AttributeError):  # then every body goes through Ray
            os.ftruncate(file := os.memfd_create(self._name), ARENA_BYTES)
            self._path = f"/proc/{os.getpid()}/fd/{file}"
            _mapped(self._path, self._name)
            self._memory = np.frombuffer(mmap.mmap(file, ARENA_BYTES), np.uint8)

    @contextlib.contextmanager
    def room(self, size: int) -> Iterator[tuple[AnyArray, AnyArray | Place]]:
        """Where to write a body, and what to send. It is the first gap that is wide enough, or else ordinary memory."""
        start, index = 0, 0
        while index < len(self._taken) and self._taken[index].start < start + size:
            start, index = -(-self._taken[index].stop // ALIGNMENT) * ALIGNMENT, index + 1
        if start + size > len(self._memory):
            yield (own := np.empty(size, np.uint8)), own
            return
        self._taken.insert(index, place := Place(self._path, self._name, start, start + size))
        try:
            yield self._memory[place.start : place.stop], place
        finally:
            self._taken.remove(place)


@functools.lru_cache(4)
def _mapped(path: str, name: str) -> AnyArray:
    if name not in os.readlink(path):
        raise FileNotFoundError(path)
    with open(path, "rb") as file:
        return np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)
