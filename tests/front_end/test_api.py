"""The routes, over real HTTP and real Ray actors."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from tests import oracle
from tests.cases import HARD_KINDS, cluster_columns, hard_cases, random_model, random_readings, simulated_readings
from tests.harness import nulls
from tests.nonlinear_oracle import assert_same_states, drive, follow, vehicle
from tests.oracle import assert_same

PAIR = {"F": [[1]], "Q": 1, "P0": 1, "H": [[1], [1]], "R": 1}


@pytest.mark.parametrize("method", ["auto", "distributed-lainiotis", "distributed-kalman", "square-root"])
def test_batches_in_any_order_and_at_once_give_the_centralized_answer(service, rng, method):
    fields = random_model(rng, rank=1)
    system, z = service.create(fields, method=method), random_readings(rng, fields, 60, 0.15)
    batches = [(name, own, start) for name, own in cluster_columns(fields).items() for start in range(0, 60, 7)]

    def send(k):
        name, own, start = batches[k]
        return service.send(f"{system}/clusters/{name}", z[start : start + 7, own], start, binary=k % 2)

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(send, rng.permutation(len(batches))))
    expected, estimate = oracle.filtered(fields, z), service.get(f"{system}/estimate", loglik=True)
    assert (estimate["step"], estimate["method"]) == (59, method.replace("auto", "distributed-lainiotis"))
    assert_same(estimate["P"], expected.P[-1])
    assert_same(estimate["loglik"], expected.loglik)
    assert_same(service.history(system, limit=25)[1], expected.x)
    assert_same(service.history(system, limit=25, smoothed=True)[1], oracle.smoothed(fields, z).x, 1e-8)


@pytest.mark.parametrize("kind", HARD_KINDS)
def test_hard_input_keeps_its_digits_through_the_service(service, rng, kind):
    fields, z = hard_cases(rng)[kind]
    service.send(system := service.create(fields), z, 0)
    for smoothed, expected in enumerate(oracle.precisely(fields, z)):
        steps, x, std = service.history(system, start=1, smoothed=bool(smoothed))
        true_std = np.sqrt(expected.P[steps].diagonal(0, 1, 2))
        assert np.abs((x - expected.x[steps]) / true_std).max() < 1e-5
        assert np.abs(std / true_std - 1).max() < 1e-5


def test_a_systems_life(service):
    path = service.create(PAIR, "life cycle")
    assert service.http.put(path, json=PAIR | {"R": [1, 1]}).status_code == 200
    assert service.http.put(path, json=PAIR | {"R": 2}).status_code == 409
    assert "life cycle" in [each["name"] for each in service.get("/v1/systems")["systems"]]
    assert service.http.get(f"{path}/estimate").status_code == 404
    service.send(path, [[1, 2]], 0)
    assert service.http.delete(path).status_code == 204
    assert service.post(path, [[1, 2]], 0).status_code == 404
    service.create(PAIR | {"H": [[1]], "P0": "diffuse"}, "life cycle")
    assert service.get(f"{path}/estimate", step=0) | {"method": 0} == {
        "step": 0,
        "x": [None],
        "P": [[None]],
        "watermark": None,
        "method": 0,
    }
    assert service.send(path, [[5]], 0) == {"accepted": 1, "duplicates": 0}
    assert service.get(path)["model"]["P0"] == "diffuse"


def test_a_row_is_written_once(service):
    system = service.create(PAIR)

    def counts(z, start, **more):
        return tuple(service.send(system, z, start, **more).values())

    assert counts([[0.0, np.nan], [1, 2], [np.nan] * 2], 0) == (2, 0)
    assert counts(np.array([[-0.0, np.nan], [1, 2], [3, 4]], np.float32), 0, binary=True) == (1, 2)
    assert service.post(system, [[3, 5], [6, 7]], 2).status_code == 409
    assert service.post(system, [[3, 4]], 2, variance=[[1, 1]]).status_code == 409
    assert counts([[3, 5]], 2, replace=True) == (1, 0)
    assert counts([[np.nan] * 2], 2) == (0, 0)
    assert counts([[np.nan] * 2], 2, replace=True) == (1, 0)
    assert service.post(system, [[3, 5]], 2).status_code == 409
    assert service.history(system)[0] == [0, 1]
    assert_same(
        service.get(f"{system}/estimate", step=4)["P"],
        oracle.filtered(PAIR, [[0, None], [1, 2]] + [[None] * 2] * 3).P[-1],
    )


def test_times_variances_matrices_and_dynamics(service, rng):
    fields = random_model(rng, sizes=(2,), entries=6)
    fields["clusters"][0] |= {"d": 0, "R": (variance := rng.uniform(0.2, 2, (6, 2)))[:, :, None] * np.eye(2)}
    plain = {
        "F": np.eye(3).tolist(),
        "Q": 1,
        "H": np.ones((2, 3)).tolist(),
        "R": 1,
        "dt": 0.5,
        "t0": "2024-03-01T00:00Z",
    }
    system, z = service.create(plain | {name: fields[name] for name in ("x0", "P0")}), random_readings(rng, fields, 6)
    times = [f"2024-03-01T02:00:{k / 2 + 0.1:04.1f}+02:00" for k in range(5)] + [1709251202.5]
    service.send(system, z, times=times, variance=variance.tolist(), H=fields["clusters"][0]["H"])
    service.http.post(
        f"{system}/dynamics", json={"start": 0} | {name: fields[name] for name in "FQb"}
    ).raise_for_status()
    assert_same(service.history(system)[1], oracle.filtered(fields, z).x)


def test_history_as_csv_keeps_names_as_text(service):
    system = service.create(PAIR | {"states": ["=cmd()"], "sensors": ["a", "b"]})
    service.http.post(f"{system}/measurements", content="b,step,a\n,0,2\n3,5,3\n", headers={"Content-Type": "text/csv"})
    reply = service.http.get(f"{system}/estimates", params={"limit": 1}, headers={"Accept": "text/csv"})
    heading, row = reply.text.splitlines()
    assert (heading, reply.headers["X-Next-Start"]) == ("step,'=cmd(),'=cmd()_std", "5")
    assert list(map(float, row.split(","))) == pytest.approx([0, 1, 0.5**0.5])


def test_clusters_report_their_quantities_and_their_health(service, rng):
    fields = random_model(rng, sizes=(3, 3, 2, 2))
    system, z = service.create(fields), simulated_readings(rng, fields, 500)[0]
    z[:, 3:6] += 6 * rng.normal(size=(500, 3))
    z[::2, 0], z[450:, 6:8] = np.nan, np.nan
    service.send(system, z, 0)
    (H, R, _), Q, own = oracle.sensing(fields, 0), np.array(fields["Q"]), slice(8, 10)
    K, detail = Q @ H[own].T @ np.linalg.inv(H[own] @ Q @ H[own].T + R[own, own]), service.get(f"{system}/clusters/c3")
    assert_same(detail["K_n"], K)
    assert_same(detail["P_n"], Q - K @ H[own] @ Q)
    assert_same(detail["J"], H[own].T @ np.linalg.inv(R[own, own]) @ H[own])
    listed = service.get(f"{system}/clusters")["clusters"]
    assert [each["lag"] for each in listed] == [0, 0, 50, 0]
    assert listed[0]["missing"] == pytest.approx(1 / 6)
    assert max(listed, key=lambda each: each["consistency"])["name"] == "c1"
    assert [len(node["clusters"][system.split("/")[-1]]) for node in service.living_nodes()] == [2, 2]
    assert service.get(f"{system}/estimate")["watermark"] == 449


@pytest.mark.parametrize("gate", [None, 6])
def test_a_cluster_that_follows_its_model_has_a_consistency_of_one(service, rng, gate):
    fields = random_model(rng) | {"gate": gate}
    service.send(system := service.create(fields), simulated_readings(rng, fields, 1000)[0], 0, binary=True)
    assert [each["consistency"] for each in service.get(f"{system}/clusters")["clusters"]] == pytest.approx(
        [1] * 3, abs=0.17
    )


@pytest.mark.parametrize("method", ["auto", "distributed-lainiotis", "distributed-kalman"])
@pytest.mark.parametrize("period", [None, 3])
def test_the_riccati_equation_on_the_actors(service, rng, method, period):
    fields = random_model(rng, entries=period, periodic=True)
    expected = oracle.filtered(fields, np.zeros((300, 8))).P
    system = service.create(fields)
    assert service.http.post(f"{system}/revisions", json={"start": 50, "model": random_model(rng)}).is_success
    solution = service.get(f"{system}/riccati", method=method)  # it is the first model's
    assert_same(solution["P_filtered"], expected[-3:] if period else expected[-1])


def test_a_websocket_acknowledges_each_batch_and_outlives_a_bad_one(service):
    url = service.url.replace("http", "ws") + service.create(PAIR)
    with connect(f"{url}/clusters/all/stream", proxy=None) as socket:
        for message in ('{"start": 0, "z": [[1, 2]]}', "nonsense", b'{"start": 0, "z": [[1, 2], [3, 4]]}'):
            socket.send(message)
        first, second, third = (json.loads(socket.recv(60)) for _ in range(3))
    assert (first, second["status"], third) == ({"accepted": 1, "duplicates": 0}, 422, {"accepted": 1, "duplicates": 1})
    with pytest.raises(InvalidStatus, match="404"):
        connect(f"{url}/clusters/other/stream", proxy=None)


def test_each_new_estimate_is_an_event(service):
    system = service.create(PAIR)
    with service.http.stream("GET", f"{system}/events") as reply:
        events = (json.loads(line[5:]) for line in reply.iter_lines() if line.startswith("data:"))
        for step in (3, 8):
            service.send(system, [[1, 2]], step)
            assert next(event for event in events if event["step"] == step) == service.get(f"{system}/estimate")
        service.http.delete(system)
        assert list(events)[-1]["status"] == 404


def test_metrics_count_the_rows(service):
    def metrics():
        families = list(text_string_to_metric_families(service.http.get("/metrics").text))
        assert all(family.name.startswith("lainiotis_") for family in families)
        return {sample.name: sample.value for family in families for sample in family.samples}

    before = metrics()
    service.send(service.create(PAIR), [[1, 2]] * 7, 0)
    assert metrics()["lainiotis_rows_accepted_total"] - before["lainiotis_rows_accepted_total"] == 7
    assert before["lainiotis_nodes_alive"] == 2


def test_a_model_with_formulas_over_http(service, rng):
    (steps, z, u), system = drive(rng, 30), service.create(vehicle().fields, method="unscented")
    assert service.http.post(f"{system}/measurements", json={"steps": steps.tolist(), "z": nulls(z)}).is_success
    assert service.http.get(f"{system}/estimate").status_code == 422
    assert service.http.post(f"{system}/inputs", json={"steps": steps.tolist(), "u": u.tolist()}).is_success
    expected, page = follow(steps, z, u, "unscented"), service.get(f"{system}/estimates", plane=True)
    assert_same_states(page["x"], expected["x"][np.isin(steps, page["steps"])])
    assert page["covariance"][0] == pytest.approx(expected["P"][0, 0, 1])
    for reply, cause in (
        (service.http.get(f"{system}/riccati"), "not linear"),
        (service.http.get(f"{system}/clusters/beacons"), "P_n, K_n"),
        (service.http.post(f"{system}/dynamics", json={"start": 0, "b": [[0, 0, 0]]}), "as inputs"),
        (
            service.http.post(
                f"{system}/clusters/beacons/measurements",
                json={"start": 99, "z": [[1, 2, 3]], "H": [np.eye(3).tolist()]},
            ),
            "linear sensors",
        ),
        (service.http.put(f"{system}-2?method=distributed-kalman", json=vehicle().fields), "for linear models"),
    ):
        assert (reply.status_code, cause in reply.text) == (422, True), reply.text


def test_a_gap_that_f_would_take_hours_to_cross_is_refused_and_heals(service):
    system = service.create({"f": ["sin(x0)"], "Q": 1, "P0": 1, "H": [[1]], "R": 1})
    assert service.http.post(f"{system}/measurements", json={"steps": [0, 10**11], "z": [[1], [1]]}).status_code == 413
    for step in (0, 10**11):
        service.send(system, [[1]], step)
    assert "Write f with dt" in service.http.get(f"{system}/estimate").json()["detail"]
    service.http.post(f"{system}/measurements?replace=true", json={"start": 10**11, "z": [None]})
    assert service.get(f"{system}/estimate")["x"] == pytest.approx([0.5])
