"""A system whose model changes, held to one model with a table for each step, and to the live filter."""

import asyncio

import numpy as np
import pytest

import lainiotis
from central.fusion import queries, timeline
from central.fusion.cluster_health import cluster_health
from central.fusion.retention import plan_cut
from central.systems import Systems
from lainiotis import DataError, Model, ModelError, ServiceError
from lainiotis.schema.mixture import model_of
from shared import system
from shared.messages import Refusal
from tests import oracle
from tests.cases import random_model
from tests.central.offline import Offline
from tests.oracle import assert_same

COUNT, STARTS = 120, (0, 40, 41, 90)
A, B = ({"name": name, "H": [[1]], "R": 1, "sensors": [name + "1"]} for name in "ab")
LEVEL = {"states": ["x"], "F": 1, "Q": 0.1, "P0": 4, "dt": 1, "clusters": [A, B]}


@pytest.fixture(autouse=True)
def short_replays(monkeypatch):
    for module in (system, timeline):
        monkeypatch.setattr(module, "REPLAY_WEIGHT", 5000)


def page(offline, smoothed=False, start=0, limit=1000):
    return offline.query(queries.history, start, None, smoothed, limit, None)


def as_formulas(fields):
    def sums(matrix):
        return [" + ".join(f"({value!r}) * x{j}" for j, value in enumerate(row)) for row in np.asarray(matrix).tolist()]

    clusters = [{"name": own["name"], "h": sums(own["H"]), "R": own["R"]} for own in fields["clusters"]]
    return {"f": sums(fields["F"]), "Q": fields["Q"], "x0": fields["x0"], "P0": fields["P0"], "clusters": clusters}


@pytest.mark.parametrize("bent", [(), (1, 2), (0, 3)], ids=["linear", "formulas between", "formulas around"])
def test_history_stays_exact_in_any_order(rng, tmp_path, bent):
    """Cluster a is recalibrated twice, b retires, c joins, and the dynamics change at each revision."""
    drawn = [random_model(rng, sizes=(2,)) for _ in STARTS]
    H = {name: [rng.normal(size=(2, 3))] * 4 for name in "abc"}
    H["a"] = [H["a"][0], 2 * H["a"][0], 2 * H["a"][0], -H["a"][0]]
    names = ["ab", "ab", "ac", "ac"]
    eras = [
        {key: own[key] for key in ("F", "Q", "x0", "P0")}
        | {"clusters": [{"name": c, "H": H[c][k], "R": 1} for c in names[k]]}
        for k, own in enumerate(drawn)
    ]
    which = np.searchsorted(STARTS, np.arange(COUNT), "right") - 1
    whole = {key: [eras[k][key] for k in which] for key in ("F", "Q")} | {"x0": eras[0]["x0"], "P0": eras[0]["P0"]}
    whole |= {"H": [np.vstack([H[c][k] for c in "abc"]) for k in which], "R": 1}
    z = np.where(rng.random((COUNT, 6)) < 0.2, np.nan, rng.normal(size=(COUNT, 6)))
    z[41:, 2:4] = z[:41, 4:] = z[85:95] = np.nan
    eras = [as_formulas(own) if k in bent else own for k, own in enumerate(eras)]
    offline = Offline(tmp_path, eras[0])
    offline.send("a", start=0, z=z[:35, :2])
    offline.query(queries.estimate, 100, True)
    for start, fields in zip(STARTS[1:], eras[1:], strict=True):
        assert offline.revise(fields, start) == start
    pieces = [(c, first) for c in "abc" for first in range(0, COUNT, 15)]
    for k in rng.permutation(len(pieces)):
        cluster, first = pieces[k]
        own = z[first : first + 15, 2 * "abc".index(cluster) :][:, :2]
        rows = np.flatnonzero(~np.isnan(own).all(axis=1))
        offline.send(cluster, steps=first + rows, z=own[rows]) if len(rows) else offline.restart()
        offline.query(queries.estimate, int(rng.integers(COUNT)), False)
    filtered, smoothed = oracle.filtered(whole, z), oracle.smoothed(whole, z)
    assert offline.query(queries.estimate, None, True)["loglik"] == pytest.approx(filtered.loglik)
    assert_same(offline.query(queries.estimate, 92, False)["P"], filtered.P[92], 1e-8)
    assert [own["name"] for own in offline.query(cluster_health)] == ["a", "c"]
    for retained in (None, 73):
        if retained:
            offline.store.forget_before(offline.system.ref, *offline.query(plan_cut, retained, [0, 1]))
            offline.restart()
        for found, expected in (
            (page(offline), filtered),
            (page(offline, True), smoothed),
            (page(offline, True, 30, 9), smoothed),
        ):
            assert_same(found["x"], expected.x[found["steps"]], 1e-7)
            assert_same(found["std"] ** 2, expected.P[found["steps"]].diagonal(0, 1, 2), 1e-7)
    live = lainiotis.Filter(Model(**eras[0]))
    for start, fields in zip(STARTS[1:], eras[1:], strict=True):
        live.revise(Model(**fields), start)
    assert_same(live.forecast(50).x, oracle.filtered(whole, z[:51] * np.nan).x[50], 1e-8)
    for step in np.flatnonzero(~np.isnan(z).all(axis=1)):
        assert_same(live.update(z[step, [0, 1, 2, 3] if step < 41 else [0, 1, 4, 5]], step).x, filtered.x[step], 1e-8)
    assert live.loglik == pytest.approx(filtered.loglik)


def bank(fields):
    return {"models": [fields, fields | {"Q": 3 * fields["Q"]}], "switching": [[0.9, 0.1], [0.2, 0.8]]}


WITH_DT = LEVEL | {"F": None, "f": "x - 0.1 * sin(x) * dt"}
KINDS = {
    "a gate comes": (LEVEL, LEVEL | {"gate": 2}),
    "a gate goes": (LEVEL | {"gate": 2}, LEVEL | {"Q": 1}),
    "f with dt": (WITH_DT, WITH_DT | {"f": "x + 0.2 * cos(x) * dt"}),
    "a mixture": (bank(LEVEL), bank(LEVEL | {"F": 0.9, "clusters": [A | {"R": 2}, B]})),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_is_revised_as_the_live_filter_is(rng, tmp_path, kind):
    (old, new), steps = KINDS[kind], np.r_[0:48, 53:100]
    z = rng.normal(size=(len(steps), 2)) + 30 * (rng.random((len(steps), 2)) < 0.03)
    offline, live = Offline(tmp_path, old), lainiotis.Filter(model_of(old))
    offline.revise(new, 50)
    live.revise(model_of(new), 50)
    for rows in (slice(60, None), slice(60)):
        offline.send(steps=steps[rows], z=z[rows])
        offline.query(queries.estimate, None, False)
    assert_same(page(offline)["x"], [live.update(row, step).x for row, step in zip(z, steps, strict=True)], 1e-8)
    assert len(page(offline, True, 53)["steps"]) == 47


def test_new_dynamics_take_over_within_a_gap():
    live = lainiotis.Filter(Model(**WITH_DT | {"f": "x + dt"}))
    live.update([0, 0])
    live.revise(Model(**WITH_DT | {"f": "x + 10 * dt"}), start=3)
    assert (live.forecast(3).x[0], live.forecast(5).x[0]) == pytest.approx((3, 23))
    with pytest.raises(DataError, match="before 4"):
        live.revise(Model(**LEVEL), start=2)
    with pytest.raises(ModelError, match="keep the dt"):
        live.revise(Model(**LEVEL | {"dt": 2}))


def test_the_earliest_start(tmp_path):
    offline = Offline(tmp_path, LEVEL | {"where": {"k": 1}, "clusters": [A, {"name": "b", "h": "k * x", "R": 1}]})
    offline.send("a", start=0, z=[[1]] * 10)
    offline.send("b", start=0, z=[[1]] * 30)
    fields = offline.system.revisions[0].model.to_dict()
    with pytest.raises(Refusal, match="'b' changes or goes.*earliest start that would do is 30"):
        offline.revise(fields | {"where": {"k": 2}}, 12)
    fields["clusters"][0]["R"] = 2
    assert offline.revise(fields | {"where": {"k": 1, "unused": 5}}) == 10
    assert offline.revise(fields | {"Q": 9}) == 30  # and not 11, which would rewrite history


def test_a_csv_goes_by_name_across_a_change_of_columns(tmp_path):
    offline = Offline(tmp_path, LEVEL)
    offline.revise(LEVEL | {"clusters": [A | {"name": "c", "sensors": ["c1"]}, A]}, 2)
    with pytest.raises(DataError, match="step [02] has the model that starts at step [02]"):
        offline.send(start=0, z=[[1, 2]] * 3)
    with pytest.raises(DataError, match="step 5 .* no cluster 'b'"):
        offline.send("b", start=5, z=[[1]])
    with pytest.raises(DataError, match="step 2 has a reading of 'b1'"):
        offline.batch(None, "csv", b"step,a1,b1,c1\n1,1,2,\n2,3,4,5\n")
    offline.store.commit([(offline.system, offline.batch(None, "csv", b"step,a1,b1,c1\n1,1,2,\n2,3,,5\n"))])
    expected = oracle.filtered(
        {"F": [[1]], "Q": 0.1, "P0": 4, "H": [[1], [1]], "R": 1}, np.array([[np.nan] * 2, [1, 2], [3, 5]])
    )
    assert_same(page(offline)["x"], expected.x[1:])


def test_the_client_and_the_routes(service):
    old, new = Model(**LEVEL), Model(**LEVEL | {"clusters": [A, B | {"H": [[1], [2]], "sensors": ["b1", "b2"]}]})
    with lainiotis.Client(service.url) as client, lainiotis.Client(service.url) as other:
        client.create("revised", old)
        other.send("revised", [[1, 2]] * 3, start=0)
        with pytest.raises(ServiceError, match="earliest start that would do is 3") as refusal:
            client.revise("revised", new, 1)
        assert (refusal.value.status, client.revise("revised", new), client.revise("revised", new)) == (409, 3, 3)
        assert other.send("revised", [[1, 2, 4]], start=3) == (1, 0)  # it has yet to hear of the revision
        assert other.send("revised", [[2]], "b", start=2) == (0, 1)
        assert (client.revisions("revised"), client.model("revised")) == ([(0, old), (3, new)], old)
        client.create("revised", old)
    described = service.get("/v1/systems/revised")
    assert (Model(**described["current_model"]), described["sensors"], described["revisions"]) == (new, 3, [3])
    assert service.get("/v1/systems/revised/clusters/b")["J"] == [[5]]
    for body in ({"model": LEVEL | {"inputs": ["u"], "B": [[1]]}}, {"start": -1, "model": LEVEL}, LEVEL):
        assert service.http.post("/v1/systems/revised/revisions", json=body).status_code == 422


def test_a_lookup_that_a_revision_overtakes_opens_no_second_timeline(tmp_path, monkeypatch):
    fields = {"F": 1, "Q": 1, "P0": 1, "H": 1, "R": 1}
    old = (offline := Offline(tmp_path, fields)).system.ref
    offline.revise(fields | {"Q": 2}, 5)

    async def open_twice(systems):
        first = await systems.reopened("system")
        monkeypatch.setattr(offline.store, "reference", lambda _: old)
        assert await systems.reopened("system") is first

    asyncio.run(open_twice(Systems(offline.store)))
