import http.server
import itertools
import threading

import numpy as np
import pandas as pd
import pytest

import lainiotis
from lainiotis import Client, Model, ServiceError
from tests import oracle
from tests.harness import free_port
from tests.oracle import assert_same

FIELDS = {
    "F": [[1]],
    "Q": 1,
    "P0": 1,
    "H": [[1], [2]],
    "R": 1,
    "sensors": ["a", "b"],
    "dt": 1,
    "t0": "2024-01-01T00:00Z",
}


def test_frames_go_in_and_come_out_with_their_times(service):
    times = pd.to_datetime(["2024-01-01 01:00:01", "2024-01-01 01:00:04"]).tz_localize("Etc/GMT-1")
    with Client(service.url) as client:
        client.create("frames", Model(**FIELDS))
        assert client.send("frames", pd.DataFrame({"b": [2, 8], "a": [1, None]}, times)) == (2, 0)
        assert client.send_dynamics("frames", 0, b=np.array([[3.0]])) == (1, 0)
        frame, ahead = client.history("frames").to_frame(), client.estimate("frames", 5)
    z = np.full((6, 2), np.nan)
    z[1], z[4, 1] = [1, 2], 8
    expected = oracle.filtered(FIELDS | {"b": np.eye(6, 1) * 3}, z)
    assert (frame.index == times).all()
    assert_same(frame["x0"], expected.x[[1, 4], 0])
    assert_same(ahead.P, expected.P[5])


def test_following_yields_estimates_until_the_system_is_deleted(service):
    with Client(service.url) as client:
        client.create("followed", Model(**FIELDS))
        client.send("followed", [[1, 2]], start=0)
        following = client.follow("followed")
        assert next(following).step == 0
        client.send("followed", [[1, 2]], "all", steps=[7], variance=[[1, 4]])
        assert any(estimate.step == 7 for estimate in itertools.islice(following, 3))
        client.delete("followed")
        with pytest.raises(ServiceError, match="followed") as refusal:
            list(following)
        assert refusal.value.status == 404


def test_a_call_is_repeated_through_busy_answers_and_a_lost_connection():
    answers = [503, None, 429, 200]

    class Flaky(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            if status := answers.pop(0):
                self.wfile.write(
                    f'HTTP/1.0 {status} -\r\n\r\n{{"systems": [{{"name": "a"}}], "detail": "busy"}}'.encode()
                )

    with http.server.HTTPServer(("127.0.0.1", 0), Flaky) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        assert Client(f"127.0.0.1:{server.server_port}").systems() == ["a"]
        server.shutdown()
    assert not answers


def test_an_absent_service_is_named():
    with pytest.raises(lainiotis.ServiceError, match=r"cannot reach http://127\.0\.0\.1"):
        Client(f"http://127.0.0.1:{free_port()}", patience=0).systems()


def test_a_batch_that_crosses_a_revision_is_taken_whole_or_not_at_all(service):
    with Client(service.url) as client:
        client.create("crossing", Model(**FIELDS))
        client.revise("crossing", Model(**FIELDS | {"R": 4}), start=1)
        client.send("crossing", [[1, 2]], start=2)
        with pytest.raises(ServiceError) as refusal:
            client.send("crossing", [[5, 6], [5, 6], [5, 6]], start=0)
        assert refusal.value.status == 409
        assert client.history("crossing").steps.tolist() == [2]


def test_a_client_that_has_not_seen_a_revision_still_sends_each_reading_to_its_sensor(service):
    swapped, grown = (
        FIELDS | {"sensors": ["b", "a"], "H": [[2], [1]]},
        FIELDS | {"sensors": [*"abc"], "H": [[1], [2], [3]]},
    )
    z = np.array([[1, 2, np.nan], [3, 4, np.nan], [5, 6, 7]])
    frame = pd.DataFrame(z, columns=[*"abc"])
    with Client(service.url) as client, Client(service.url) as other:
        client.create("unseen", Model(**FIELDS))
        for step, fields in enumerate((swapped, grown, None)):
            assert client.send("unseen", frame[step : step + 1], start=step) == (1, 0)
            if fields:
                other.revise("unseen", Model(**fields), step + 1)
        assert_same(client.history("unseen").x, oracle.filtered(grown, z).x)


def test_a_revision_in_the_middle_of_a_long_send_repeats_no_row(service, monkeypatch):
    monkeypatch.setattr(lainiotis.client, "BATCH_BYTES", 32)
    with Client(service.url) as client, Client(service.url) as other:
        client.create("midway", Model(**FIELDS))
        z, revise = np.arange(12.0).reshape(6, 2), lambda _: other.revise("midway", Model(**FIELDS | {"R": 9}), 99)
        assert client.send("midway", z, start=0, progress=revise) == (6, 0)
        assert_same(client.history("midway").x, oracle.filtered(FIELDS, z).x)
