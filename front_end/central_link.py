"""The front end's calls to one central processor, which ride out its restarts."""

import asyncio
import functools
import logging
import math
import secrets
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, cast

import ray

from shared import limits
from shared.central_calls import CALLS, QUERIES, CentralCalls, Stamp
from shared.coalescer import Coalescer
from shared.messages import NodeEntry, Pulse, ReducedBatch, Refusal, Stored, as_refusal

# How long a request waits for an actor to come back before it gets 503.
PATIENCE_SECONDS = 10.0
ANSWER_SECONDS = 300.0
COMMIT_SECONDS = 60.0
LOST_SECONDS = 20.0
ROSTER_SECONDS = 0.3


class CentralLink:
    def __init__(self, actor: Any) -> None:
        self._actor = actor
        self.calls = cast(
            CentralCalls, SimpleNamespace(**{name: functools.partial(self._call, name) for name in CALLS})
        )
        self.commits = Coalescer[ReducedBatch, Stored | Refusal](
            self.calls.commit, lambda each: each.size, limits.COMMIT_BYTES
        )
        self.nodes: list[NodeEntry] = []
        self.trouble: str | None = None
        self._heard_until, self._dead_since = -math.inf, math.inf

    @property
    def is_heard(self) -> bool:
        return time.monotonic() < self._heard_until

    @property
    def is_lost(self) -> bool:
        """Whether Ray has given up restarting it."""
        return time.monotonic() - self._dead_since > LOST_SECONDS

    async def follow(self, on_news: Callable[[], None], slowness: float) -> None:
        seen: Stamp | None = None
        while True:
            interval = ROSTER_SECONDS * slowness
            try:
                call = asyncio.wrap_future(self._actor.pulse.remote(seen).future())
                pulse: Pulse = await asyncio.wait_for(call, PATIENCE_SECONDS)
                seen, self.trouble, interval = (
                    pulse.stamp,
                    pulse.trouble,
                    interval * (pulse.pace if slowness > 1 else 1),
                )
                self.nodes = self.nodes if pulse.nodes is None else pulse.nodes
                self._heard_until, self._dead_since = time.monotonic() + interval + PATIENCE_SECONDS / 2, math.inf
            except ray.exceptions.RayError as error:
                if self._heard_until > -math.inf:
                    logging.warning("a central processor has died, and is started again")
                self._heard_until = -math.inf
                if isinstance(error, ray.exceptions.ActorDiedError):
                    self._dead_since = min(self._dead_since, time.monotonic())
            except TimeoutError:
                pass
            on_news()
            await asyncio.sleep(interval)

    async def _call(self, method: str, *arguments: Any) -> Any:
        started, seconds = time.monotonic(), COMMIT_SECONDS if method == "commit" else ANSWER_SECONDS
        ticket = secrets.token_hex(8) if method in QUERIES else None
        remote = (
            functools.partial(self._actor.ask.remote, ticket, method) if ticket else getattr(self._actor, method).remote
        )
        while True:
            try:
                return unless_refused(await self._answer(remote(*arguments), ticket, started + seconds))
            except ray.exceptions.ObjectStoreFullError:
                raise Refusal(429, "too many bytes are in flight") from None
            except ray.exceptions.RayError:
                await pause(started, "the central processor is restarting")

    async def _answer(self, asked: Any, ticket: str | None, deadline: float) -> Any:
        call = asyncio.wrap_future(asked.future())
        try:
            while not (await asyncio.wait([call], timeout=PATIENCE_SECONDS))[0]:
                if not self.is_heard or time.monotonic() > deadline:
                    raise Refusal(503, "the central processor does not answer")
                if self.trouble and "does not answer" in self.trouble:
                    raise Refusal(503, self.trouble)
        except (Refusal, asyncio.CancelledError):
            call.add_done_callback(lambda done: done.cancelled() or done.exception())  # or asyncio would log it
            if ticket:
                self._actor.abandon.remote(ticket)
            raise
        return call.result()


async def pause(started: float, reason: str) -> None:
    if time.monotonic() - started > PATIENCE_SECONDS:
        raise Refusal(503, reason)
    await asyncio.sleep(0.1)


def unless_refused(outcome: Any) -> Any:
    if isinstance(outcome, Refusal):
        raise as_refusal(outcome)
    return outcome
