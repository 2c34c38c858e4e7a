import copy

import numpy as np
import pytest

import lainiotis
from central.fusion import queries, timeline
from central.fusion.cluster_health import cluster_health
from central.fusion.retention import plan_cut
from shared import system
from shared.blocks import INPUTS
from tests.cases import cluster_columns, random_model, random_readings
from tests.central.offline import Offline
from tests.oracle import assert_same

COUNT = 150


@pytest.fixture(autouse=True)
def short_replays(monkeypatch):
    for module in (system, timeline):
        monkeypatch.setattr(module, "REPLAY_WEIGHT", 5000)


def bank(rng, switches, bent=False):
    first = random_model(rng, sizes=(4, 1, 3)) | {"inputs": ["push"], "B": [[1], [0], [0]]}
    models = [copy.deepcopy(first) | {"Q": np.asarray(first["Q"]) * scale} for scale in (1, 1.2, 0.8)]
    models[1]["clusters"][0]["R"] = 1.1 * np.asarray(first["clusters"][0]["R"])
    models[2]["clusters"][2]["H"] = 1.1 * np.asarray(first["clusters"][2]["H"])
    if bent:
        models[1]["clusters"][1] = {"name": first["clusters"][1]["name"], "h": "sin(x0)", "R": "2 + push**2"}
    return {"models": models} | ({"switching": rng.dirichlet([2] * 3, 3)} if switches else {})


@pytest.mark.parametrize(("switches", "bent"), [(False, False), (True, False), (True, True)])
def test_any_order_corrections_restarts_and_retention_give_the_librarys_answers(rng, tmp_path, switches, bent):
    fields = bank(rng, switches, bent)
    offline, mixture, first = Offline(tmp_path, fields), lainiotis.Mixture(**fields), fields["models"][0]
    held, u = random_readings(rng, first, COUNT, 1), np.full((COUNT, 1), np.nan)
    u[::11, 0] = rng.normal(size=14)
    offline.send(INPUTS, start=0, u=u)
    for _ in range(30):
        cluster, start = int(rng.integers(3)), int(rng.integers(COUNT - 1))
        steps = np.arange(start, min(COUNT, start + int(rng.choice([1, 5, 90]))), int(rng.choice([1, 7])))
        columns = list(cluster_columns(first).values())[cluster]
        held[steps, columns] = random_readings(rng, first, len(steps), rng.choice([0, 0.2, 0.2, 1]))[:, columns]
        offline.send(cluster, replace=True, steps=steps, z=held[steps, columns])
        if rng.random() < 0.2:
            offline.restart()
        step = int(rng.choice([COUNT - 1, rng.integers(COUNT)]))
        estimate, run = (
            offline.query(queries.estimate, step, True),
            lainiotis.filter(mixture, held[: step + 1], u=u[: step + 1]),
        )
        for name in ("x", "P", "probabilities"):
            assert_same(estimate[name], getattr(run, name)[-1], 1e-8)
        assert estimate["loglik"] == pytest.approx(run.loglik)
    assert all(own["consistency"] > 0 for own in offline.query(cluster_health))
    for is_cut in (False, True):
        if is_cut:
            offline.store.forget_before(offline.system.ref, *offline.query(plan_cut, 20, [0, 1, 2]))
            offline.restart()
        for smoothed, way in enumerate((lainiotis.filter, lainiotis.smooth)):
            page, run = offline.query(queries.history, 0, None, smoothed, 1000, None), way(mixture, held, u=u)
            assert_same(page["x"], run.x[page["steps"]], 1e-7)
            assert_same(page["probabilities"], run.probabilities[page["steps"]], 1e-7)


def test_models_with_the_same_sensors_cost_the_nodes_and_the_store_nothing_more(rng, tmp_path):
    fields = random_model(rng)
    z = random_readings(rng, fields, 40, 0.1)
    many = {"models": [fields | {"Q": q} for q in range(1, 11)]}
    stored = []
    for name, own in (("one", fields), ("many", many)):
        offline = Offline(tmp_path, own, name)
        offline.send(start=0, z=z)
        with offline.store.snapshot(offline.system) as snapshot:
            stored.append(snapshot.blocks(0, 40))
    assert stored[0] == stored[1]


def test_the_routes_and_the_client_give_probabilities(rng, service):
    level = {"F": 1, "H": [[1], [1]], "R": 1, "P0": 9}
    mixture, z = (
        lainiotis.Mixture([level | {"Q": q} for q in (0.1, 1)], switching=[[0.9, 0.1]] * 2),
        rng.normal(size=(9, 2)),
    )
    run = lainiotis.filter(mixture, z)
    with lainiotis.Client(service.url) as client:
        client.create("weighed", mixture)
        client.send("weighed", z, start=0)
        assert client.model("weighed") == mixture
        assert_same(client.estimate("weighed").probabilities, run.probabilities[-1])
        assert_same(next(client.follow("weighed")).probabilities, run.probabilities[-1])
        assert_same(client.history("weighed").to_frame().to_numpy(), run.to_frame().to_numpy())
    path = "/v1/systems/weighed"
    assert service.http.get(f"{path}/estimates?format=csv").text.startswith(
        "step,x0,x0_std,probability_0,probability_1\n"
    )
    refusals = [service.http.get(f"{path}/{each}") for each in ("riccati", "clusters/all")]
    refusals.append(service.http.post(f"{path}/dynamics", json={"start": 0, "Q": [1]}))
    assert [(each.status_code, "mixture" in each.text) for each in refusals] == [(422, True)] * 3
