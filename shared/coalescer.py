"""A queue that hands over all that is waiting in one call."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Coalescer(Generic[Item, Result]):
    """An actor call or a commit costs milliseconds whatever it carries, so callers share them.

    `deliver` gives one result for each item. If it raises, so does each caller's future.
    """

    def __init__(
        self,
        deliver: Callable[[list[Item]], Awaitable[Sequence[Result]]],
        size: Callable[[Item], int],
        capacity: int,
    ) -> None:
        self._deliver, self._size, self._capacity = deliver, size, capacity
        self._waiting: list[tuple[Item, asyncio.Future[Result]]] = []
        self._courier: asyncio.Task[None] | None = None

    def send(self, item: Item) -> "asyncio.Future[Result]":
        outcome: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._waiting.append((item, outcome))
        if self._courier is None or self._courier.done():
            self._courier = asyncio.create_task(self._carry())
        return outcome

    async def _carry(self) -> None:
        while load := self._next_load():
            try:
                results = await self._deliver([item for item, _ in load])
                for (_, outcome), result in zip(load, results, strict=True):
                    if not outcome.done():
                        outcome.set_result(result)
            except Exception as error:
                for _, outcome in load:
                    if not outcome.done():
                        outcome.set_exception(error)

    def _next_load(self) -> list[tuple[Item, "asyncio.Future[Result]"]]:
        count = size = 0
        while count < len(self._waiting) and size < self._capacity:
            count, size = count + 1, size + self._size(self._waiting[count][0])
        load, self._waiting = self._waiting[:count], self._waiting[count:]
        return load
