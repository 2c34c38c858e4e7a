import itertools
import types

import numpy as np
import pytest

from central.fusion import queries
from central.fusion.cluster_health import cluster_health
from central.fusion.retention import plan_cut
from central.store import wrong_clocks
from tests.central.offline import Offline

DAY, NOW = 24, 1000  # a step is an hour
PAIR = {
    "F": 1,
    "Q": 1,
    "dt": 3600,
    "t0": "1970-01-01T00:00:00Z",
    "clusters": [{"name": c, "H": 1, "R": 1} for c in "ab"],
}


@pytest.fixture
def clock(monkeypatch):
    clock = types.SimpleNamespace(step=NOW, time=lambda: clock.step * 3600)
    monkeypatch.setattr(wrong_clocks, "time", clock)
    return clock


def send(offline, cluster, steps, value=1.0, **more):
    offline.send(cluster, steps=list(steps), z=[[value]] * len(steps), **more)
    return offline.ahead


def newest(offline):
    return offline.query(queries.estimate, None, False)["step"]


def test_rows_from_the_future_wait_for_the_clock(tmp_path, clock):
    offline = Offline(tmp_path, PAIR)
    assert (send(offline, 0, range(990, 1001)), send(offline, 1, [999, 5000, 5001, 5002], 9.0)) == (0, 3)
    offline.restart()
    assert (newest(offline), offline.query(queries.estimate, None, False)["watermark"]) == (1000, 999)
    assert [(own["lag"], own["ahead"]) for own in offline.query(cluster_health)] == [(0, 0), (1, 3)]
    assert offline.query(plan_cut, 5, [0, 1]).step == 995
    assert offline.query(queries.estimate, 5000, False)["x"] == pytest.approx([9], abs=0.01)
    assert list(offline.query(queries.history, 5001, None, True, 10, None)["steps"]) == [5001, 5002]
    assert offline.query(queries.history, 0, None, False, 100, None)["steps"][-1] == 1000
    clock.step = 4990
    assert (send(offline, 0, range(1001, 4991)), newest(offline)) == (0, 4990)
    for clock.step, expected in ((5001, 5001), (6000, 5002)):
        assert newest(offline) == expected


def test_the_newest_step_does_not_depend_on_the_order_of_arrival(rng, tmp_path, clock):
    for trial in range(25):
        offline, held = Offline(tmp_path, PAIR, f"s{trial}"), {0: set(), 1: set()}
        for _ in range(12):
            cluster, is_taken_back = int(rng.integers(2)), rng.random() < 0.2
            steps = np.unique(rng.integers(NOW - 20, NOW + 140) + rng.integers(0, rng.choice([3, 70]), 4)).tolist()
            steps = sorted(held[cluster])[-3:] if is_taken_back and held[cluster] else steps
            send(offline, cluster, steps, None if is_taken_back else 1.0, replace=True)
            held[cluster] = held[cluster] - set(steps) if is_taken_back else held[cluster] | set(steps)
            if every := sorted(held[0] | held[1]):
                pairs = itertools.pairwise(every)
                assert newest(offline) == next((a for a, b in pairs if b > NOW + DAY and b - a > DAY), every[-1])
