"""Clients that send, replace and read while faults strike. Every answer is held to what had been acknowledged.

Each writer's cluster reads a constant of its own, with P0 = R = 1. After N readings that sum to S, its estimate is
S / (N + 1) with variance 1 / (N + 1), so an answer shows exactly which of the writer's batches it was made from.
"""

import bisect
import contextlib
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil

import lainiotis
from tests.harness import eventually

WRITERS, ROWS, PAUSE_SECONDS = 3, 20, 0.05
SYSTEM, CONTESTED = "ledger", "contested"


def model_with(*spare):
    """The spare clusters read one more state, which no check is about."""
    eye = np.eye(WRITERS + 1)
    clusters = [{"name": f"c{k}", "H": eye[k : k + 1], "R": 1} for k in range(WRITERS)]
    clusters += [{"name": name, "H": eye[-1:], "R": 1} for name in ("spare", *spare)]
    return lainiotis.Model(F=eye, Q=0, P0=1, clusters=clusters, dt=1, t0="2024-01-01")


class Account:
    """One writer's count and sum after each batch, and when that batch was sent and acknowledged."""

    def __init__(self):
        self.states, self.sent, self.acknowledged = [(0, 0.0)], [0.0], [0.0]

    def allows(self, asked, answered, x, variance):
        oldest, newest = bisect.bisect(self.acknowledged, asked) - 1, bisect.bisect(self.sent, answered)
        return any(
            abs(1 / variance - 1 - count) < 1e-3 and math.isclose(x / variance, total, abs_tol=1e-5)
            for count, total in self.states[oldest:newest]
        )


class Ledger:
    def __init__(self, urls):
        self._urls, self._is_over, self._pool = urls, threading.Event(), ThreadPoolExecutor(WRITERS + 5)
        self.accounts, self.answers, self.contests = [Account() for _ in range(WRITERS)], [], []

    def __enter__(self):
        self.client = self._client(0)
        self.client.create(SYSTEM, model_with())
        self.client.create(CONTESTED, lainiotis.Model(F=0, Q=1, P0=1, H=1, R=1))
        self.client.send(SYSTEM, [0.0], "spare", start=0)
        self._work = [self._pool.submit(self._write, k) for k in range(WRITERS)]
        self._work += [self._pool.submit(self._read, k) for k in range(2)] + [self._pool.submit(self._contest)]
        return self

    def __exit__(self, *_):
        self._is_over.set()
        for each in self._work:
            each.result()
        for url in self._urls:
            self._ask(lainiotis.Client(url, patience=180))

    def wait_for_progress(self):
        before, deadline = [len(each.acknowledged) for each in self.accounts], time.monotonic() + 180
        while any(len(each.acknowledged) == count for each, count in zip(self.accounts, before, strict=True)):
            for each in self._work:
                assert not each.done(), each.result()
            assert time.monotonic() < deadline, "the service did not come back"
            time.sleep(PAUSE_SECONDS)

    @property
    def rows(self):
        return sum(each.states[-1][0] for each in self.accounts)

    def wrong_answers(self):
        """The last ones were asked for when all was acknowledged, so a lost row is among them."""
        return [
            (k, asked)
            for asked, answered, x, P in self.answers
            for k, account in enumerate(self.accounts)
            if not account.allows(asked, answered, x[k], P[k, k])
        ]

    def wrong_contests(self):
        stored = 2 * self.client.history(CONTESTED).x[:, 0]
        return [taken for taken, z in zip(self.contests, stored, strict=True) if taken != [round(z)]]

    def _client(self, first):
        first %= len(self._urls)
        return lainiotis.Client(self._urls[first:] + self._urls[:first], patience=180)

    def _turns(self):
        turn = 0
        while not self._is_over.wait(PAUSE_SECONDS):
            yield turn
            turn += 1

    def _write(self, k):
        """A batch is replaced once at most, since a request that was given up may still arrive."""
        draws, account, originals = np.random.default_rng(k), self.accounts[k], []
        clients = self._client(0), self._client(1)
        for turn in self._turns():
            z, (count, total) = draws.normal(size=ROWS), account.states[-1]
            if is_replacing := bool(originals) and draws.random() < 0.3:
                start, old = originals.pop(draws.integers(len(originals)))
                account.states.append((count, total - old + z.sum()))
            else:
                originals.append((start := count, z.sum()))
                account.states.append((count + ROWS, total + z.sum()))
            account.sent.append(time.monotonic())
            clients[turn % 2].send(SYSTEM, z, f"c{k}", start=start, replace=is_replacing)
            account.acknowledged.append(time.monotonic())

    def _read(self, k):
        client = self._client(k)
        for turn in self._turns():
            client = self._client(k) if turn % 50 == 49 else client  # back to its own server
            self._ask(client)

    def _ask(self, client):
        asked, estimate = time.monotonic(), client.estimate(SYSTEM)
        assert estimate.step < 10**9, "a wrong clock has taken over"
        self.answers.append((asked, time.monotonic(), estimate.x, estimate.P))

    def _contest(self):
        clients = {1: self._client(0), 2: self._client(1)}

        def is_taken(z, step):
            try:
                return bool(clients[z].send(CONTESTED, [float(z)], start=step))
            except lainiotis.ServiceError as error:
                if error.status != 409:
                    raise
                return False

        for step in self._turns():
            tries = {z: self._pool.submit(is_taken, z, step) for z in clients}
            self.contests.append([z for z, tried in tries.items() if tried.result()])


def pause(processes, seconds):
    for act in (psutil.Process.suspend, psutil.Process.resume):
        for each in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                act(each)
        time.sleep(seconds if act is psutil.Process.suspend else 0)


def actor(service, kind, draws):
    """The process of its central, or of one of its nodes."""

    def living():
        listed = service.get("/v1/nodes")
        found = [listed["central"]] if kind == "central" else [node for node in listed["nodes"] if node["alive"]]
        return [each for each in service.family() if each.pid in {own["pid"] for own in found}]

    return (found := eventually(living))[draws.integers(len(found))]
