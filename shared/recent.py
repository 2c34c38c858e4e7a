"""Only the active systems are kept in memory."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")
MOST_ITEMS = 20_000
MOST_BYTES = 2**28
IDLE_SECONDS = 900.0


class Recent(Generic[Value]):
    """What has not been used for long goes, and so does the least recently used when there is too much."""

    def __init__(self, is_busy: Callable[[Value], bool] = lambda _: False) -> None:
        self._items: OrderedDict[Hashable, tuple[Value, int, float]] = OrderedDict()
        self._bytes, self._is_busy, self._lock = 0, is_busy, threading.Lock()

    def get(self, key: Hashable) -> Value | None:
        with self._lock:
            if (item := self._items.get(key)) is None:
                return None
            self._items[key] = (*item[:2], time.monotonic())
            self._items.move_to_end(key)
            return item[0]

    def put(self, key: Hashable, value: Value, size: int) -> None:
        self.pop(key)
        with self._lock:
            self._items[key], self._bytes = (value, size, time.monotonic()), self._bytes + size
        self.tidy()

    def pop(self, key: Hashable) -> Value | None:
        with self._lock:
            value, size, _ = self._items.pop(key, (None, 0, 0.0))
            self._bytes -= size
            return value

    def values(self) -> list[Value]:
        """The most recently used first."""
        with self._lock:
            return [item[0] for item in reversed(self._items.values())]

    def tidy(self) -> None:
        with self._lock:
            for _ in range(len(self._items)):
                key, (value, size, used) = next(iter(self._items.items()))
                is_full = len(self._items) > MOST_ITEMS or (self._bytes > MOST_BYTES and len(self._items) > 1)
                if not is_full and time.monotonic() - used < IDLE_SECONDS:
                    return
                if self._is_busy(value):
                    self._items.move_to_end(key)
                else:
                    del self._items[key]
                    self._bytes -= size
