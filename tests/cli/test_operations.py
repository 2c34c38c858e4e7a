"""What the person on call meets."""

import contextlib
import json
import shutil
import socket
import time

import numpy as np
import pandas as pd
import pytest

import lainiotis
from central.fusion import queries
from tests.central.offline import Offline
from tests.central.test_damage import flip
from tests.harness import Service, eventually

PAIR = {"F": 1, "Q": 0.01, "P0": 1, "clusters": [{"name": name, "H": 1, "R": 0.25} for name in "ab"]}
CLOCK = {"dt": 1, "t0": "2024-01-01T00:00:00Z"}


def connect(service, request):
    (link := socket.create_connection(("127.0.0.1", service.port), timeout=40)).sendall(request)
    return link


def upload(system, size):
    headers = f"Host: localhost\r\nContent-Type: application/json\r\nContent-Length: {size}"
    return f"POST {system}/measurements HTTP/1.1\r\n{headers}\r\n\r\n".encode()


def test_health_and_metrics_show_silence_a_wrong_clock_and_rounded_times(service):
    system = service.create(PAIR | CLOCK, "watched")
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(400) + 0.25, "s")
    with lainiotis.Client(service.url) as client:
        client.send("watched", pd.Series(1.0, times), "a")
        client.send("watched", np.ones(10), "b", start=0)
        with pytest.warns(UserWarning, match="1 rows seem to be from a wrong clock"):
            client.send("watched", [5.0], "b", start=10**10)
        with pytest.raises(lainiotis.ServiceError, match="finer dt"):
            client.send("watched", pd.Series(2.0, times[:1] + pd.Timedelta("0.1s")), "a")
    a, b = service.get(f"{system}/clusters")["clusters"]
    assert (a["off_grid"], a["missing"], b["missing"], b["ahead"], b["lag"]) == (
        0.25,
        0,
        pytest.approx(390 / 400),
        1,
        390,
    )
    eventually(
        lambda: 'lainiotis_cluster_lag_steps{cluster="b",system="watched"} 390' in service.http.get("/metrics").text
    )
    assert 'lainiotis_system_worst_rows_ahead{system="watched"} 1' in service.http.get("/metrics").text


def test_csv_headings_are_distinct(service):
    system = service.create(
        {"states": ["step", "a", "a_std"], "F": np.eye(3).tolist(), "Q": 1, "H": np.eye(3).tolist(), "R": 1}
    )
    assert service.http.get(f"{system}/estimates?format=csv").text == "step,step_,step_std,a,a_std_,a_std,a_std_std\n"


def test_abandoned_queries_end_and_others_are_answered(rng, service):
    F = 0.9 * np.linalg.qr(rng.normal(size=(48, 48)))[0]
    heavy, light = service.create({"F": F.tolist(), "Q": 1, "P0": 1, "H": F[:4].tolist(), "R": 1}), service.create(PAIR)
    service.send(heavy, np.where(rng.random((3000, 4)) < 0.2, np.nan, 1.0), 0)
    service.send(light, [[1, 1]], 0)
    for _ in range(300):  # more than may wait, were they not given up
        with connect(service, f"GET {heavy}/estimates?smoothed=true HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()):
            time.sleep(0.003)
    assert (service.get(f"{light}/estimate")["step"], service.get(f"{heavy}/estimate")["step"]) == (0, 2999)


@pytest.mark.sqlite
@pytest.mark.slow
def test_stalls_a_bad_checkpoint_a_store_that_is_away_and_a_stop(tmp_path):
    with (
        Service(tmp_path, "--log-format", "json", "--max-body", 2**20, nodes=1) as service,
        contextlib.ExitStack() as links,
    ):
        system = service.create(PAIR | {"Q": 0})
        half_a_header = links.enter_context(connect(service, b"GET /healthz HTTP/1.1\r\nHo"))
        stalled = [links.enter_context(connect(service, upload(system, 2**20) + b" " * (2**20 - 1))) for _ in range(4)]
        service.send(system, [[1, 1]], 0)
        eventually(lambda: service.post(system, np.ones((20_000, 2)), 0, binary=True).is_success)
        assert stalled[0].recv(12) == b"HTTP/1.1 408"
        assert half_a_header.recv(1) == b""

        right, central = service.get(f"{system}/estimate")["x"], service.get("/v1/nodes")["central"]["pid"]
        flip(tmp_path / "data/checkpoints-3.sqlite", "checkpoints", "state")
        (tmp_path / "data").rename(tmp_path / "away")
        service.kill_one(central)
        eventually(lambda: "unable to open" in service.http.get("/readyz").text)
        (tmp_path / "away").rename(tmp_path / "data")
        eventually(lambda: service.http.get("/readyz").is_success)
        assert service.get(f"{system}/estimate")["x"] == pytest.approx(right)

        cut = links.enter_context(connect(service, upload(system, 100) + b"{"))
        time.sleep(0.5)
        service.process.terminate()
        assert (service.process.wait(30), cut.recv(12)) == (0, b"HTTP/1.1 503")
        records = [json.loads(line) for line in service.log.splitlines()]
    from_central = " ".join(each["message"] for each in records if each["process"] == "central")
    assert ("unable to open" in from_central, "checkpoint of the system" in from_central) == (True, True)
    (alone := tmp_path / "alone").mkdir()
    shutil.copy(tmp_path / "data/store.sqlite", alone)
    assert Offline(alone, name=system.rpartition("/")[2]).query(queries.estimate, None, False)["step"] == 19_999
