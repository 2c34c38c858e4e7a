"""Bad requests get a 4xx that names the cause, and change nothing."""

import json

import numpy as np
import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from front_end.system_routes import EXAMPLE
from tests.harness import npy

PAIR = {"F": [[1]], "Q": 1, "P0": 1, "H": [[1], [1]], "R": 1}
JSON, NPY = "application/json", "application/x-npy"
BATCHES = [
    (JSON, '{"start": 1, "z": [[1, 2], [3]]}', 422, "row 1 of z has 1 values"),
    (JSON, '{"start": 1, "z": [[1, 2], [3, true]]}', 422, "z, row 1, value 1"),
    (JSON, '{"start": 1, "z": [[1, 2], [1e999, 4]]}', 422, "row 1, column 0: the reading is infinite"),
    (JSON, '{"start": 1, "z": [[1, 2], [3, 2e100]]}', 422, "row 1, column 1: the reading is beyond"),
    (JSON, '{"start": 1, "z": [[1, 2]], "variance": [[1e-300, 1]]}', 422, "row 0, column 0"),
    (JSON, '{"start": 1, "z": [[1, 2]], "variance": [[1, null]]}', 422, "row 0, column 1: the variance"),
    (JSON, '{"start": 1, "z": [[1, 2]], "H": [[[1]]]}', 422, "row 0: H must be 2×1"),
    (JSON, '{"start": 1.5, "z": [[1, 2]]}', 422, "start"),
    (JSON, '{"start": 4611686018427387904, "z": [[1, 2], [3, 4]]}', 422, "past the last step"),
    (JSON, '{"steps": [4, 2, 4], "z": [[1, 2], [1, 2], [1, 2]]}', 422, "rows 0 and 2"),
    (JSON, '{"start": 1, "steps": [1], "z": [[1, 2]]}', 422, "not both"),
    (JSON, '{"times": ["2024-01-01"], "z": [[1, 2]]}', 422, "t0 and dt"),
    (JSON, '{"start": 1, "z": [[1, 2]], "replace": true}', 422, "no field 'replace'"),
    (JSON, "[" * 5000, 422, "Invalid JSON"),
    (JSON, '{"start": 0, "z": [[7, 7], [3, 4]]}', 409, "step 0"),
    (NPY, npy(np.ones((3, 2)))[:-1], 422, "cut short"),
    (NPY, npy(np.array([[1, "a"]], object)), 422, "holds object"),
    (NPY, npy(np.ones((2, 3))), 422, "3 values in a row"),
    (NPY, npy(np.ones((4_000_000, 2), np.int8)), 413, "rows"),
    ("text/plain", "1,2", 415, "application/json"),
]


@pytest.mark.parametrize(("kind", "body", "status", "cause"), BATCHES, ids=range(len(BATCHES)))
def test_a_bad_batch_is_refused_whole(service, kind, body, status, cause):
    service.send(system := service.create(PAIR), [[1, 2]], 0)
    query = {"start": 1} if kind == NPY else {}
    reply = service.http.post(f"{system}/measurements", content=body, params=query, headers={"Content-Type": kind})
    assert (reply.status_code, cause in reply.json()["detail"]) == (status, True), reply.text
    assert service.history(system)[0] == [0]


@pytest.mark.parametrize(
    ("name", "model", "cause"),
    [
        ("a", PAIR | {"Q": -1}, "Q has a negative"),
        ("a", PAIR | {"R": [[1, 1], [1, 1]]}, "R is singular"),
        ("a", {"F": [[0] * 257] * 257, "Q": 1, "clusters": []}, "257 states"),
        ("a", {"F": [[1]], "Q": 1, "clusters": [{"name": "x/y", "H": 1, "R": 1}]}, "cluster name"),
        ("a", PAIR | {"periodic": True, "F": [[[1]]] * 9973, "b": [[1]] * 9967}, "too long"),
        ("a", PAIR | {"periodic": True, "F": [[[1]]] * 997, "b": [[1]] * 991}, "common period"),
        (
            "a",
            {
                "F": 1,
                "Q": 1,
                "clusters": [{"name": "a", "H": [[[1]]] * 9999, "R": 1}, {"name": "b", "H": [[1]] * 9999, "R": 1}],
            },
            "table that varies",
        ),
        ("a", [1], "JSON object"),
        ("<b>", PAIR, "system name"),
    ],
)
def test_a_bad_model_is_refused(service, name, model, cause):
    reply = service.http.put(f"/v1/systems/{name}", json=model)
    assert (reply.status_code, cause in reply.json()["detail"]) == (422, True), reply.text
    assert service.http.get(f"/v1/systems/{name}").status_code == 404


def test_a_small_request_cannot_buy_much_work_or_space(service):
    periodic = service.create(PAIR | {"periodic": True, "F": [[[1]]] * 499, "b": [[1]] * 491})
    assert service.post(periodic, np.ones((100, 2)), steps=list(range(0, 10**9, 10**7))).status_code == 413
    large = service.create({"F": np.eye(64).tolist(), "Q": 1, "clusters": []})
    assert service.http.post(f"{large}/dynamics", json={"start": 0, "Q": [1] * 2000}).status_code == 413


def test_ordinary_slips_are_named(service):
    system, csv = (
        service.create({"F": np.eye(2).tolist(), "Q": 1, "H": np.eye(2).tolist(), "R": 1}),
        {"Content-Type": "text/csv"},
    )
    for reply, cause in (
        (service.http.get(f"{system}/estimate?steps=5"), "no parameter 'steps'"),
        (service.http.post(system, json=PAIR), "created with PUT"),
        (
            service.http.post(f"{system}/dynamics", json={"start": 0, "Q": [[1, 0], [0, 1]]}),
            "one matrix or 2 diagonals",
        ),
        (service.http.post(f"{system}/dynamics", json={"start": 0, "b": [[0, 1e308]]}), "beyond 1e100"),
        (service.http.post(f"{system}/measurements", content="step,a,b0,1,21,3,4", headers=csv), "--data-binary"),
    ):
        assert (reply.is_client_error, cause in reply.text) == (True, True), reply.text


def test_a_body_is_counted_while_it_streams(service):
    chunks = (bytes(2**20) for _ in range(65))
    assert (
        service.http.post(
            f"{service.create(PAIR)}/measurements", content=chunks, headers={"Content-Type": JSON}
        ).status_code
        == 413
    )


def test_an_overflow_in_one_system_harms_no_other(service):
    wild, calm = service.create(PAIR | {"F": [[2]]}), service.create(PAIR)
    for system in (wild, calm):
        service.send(system, [[1, 2], [3, 4]], steps=[0, 10**15])
    reply = service.http.get(f"{wild}/estimate")
    assert (reply.status_code, "overflows" in reply.text) == (422, True)
    assert service.get(f"{calm}/estimate")["x"] == pytest.approx([3.5])


def test_with_no_token_pages_from_elsewhere_are_refused(service):
    system = service.create(PAIR)
    for headers in (
        {"Host": "example.org"},
        {"Host": "127.0.0.1.example.org"},
        {"Origin": "http://example.org"},
        {"Origin": "null"},
    ):
        assert service.http.delete(system, headers=headers).status_code == 403
    with pytest.raises(InvalidStatus, match="403"):
        connect(
            f"{service.url.replace('http', 'ws')}{system}/clusters/all/stream", origin="http://example.org", proxy=None
        )
    assert service.http.get(system, headers={"Origin": service.url}).status_code == 200


def test_every_example_in_the_api_page_works_in_the_order_shown(service):
    done, schema = [], service.get("/openapi.json")
    shown = [[tag["name"]] for tag in schema["tags"]]
    for path, verbs in sorted(
        schema["paths"].items(), key=lambda each: shown.index(next(iter(each[1].values()))["tags"])
    ):
        for verb, described in verbs.items():
            if verb != "delete" and not path.endswith("events"):
                for kind, body in described.get("requestBody", {"content": {JSON: {"example": None}}})[
                    "content"
                ].items():
                    if "example" in body:
                        content = body["example"] if kind != JSON else body["example"] and json.dumps(body["example"])
                        url = path.format(system="tracker", cluster="radar")
                        done.append(service.http.request(verb, url, content=content, headers={"Content-Type": kind}))
    assert len(done) > 15
    assert [reply.text for reply in done if not reply.is_success] == []


@pytest.mark.slow
def test_no_request_that_the_schema_suggests_gives_a_server_error(service):
    schema, statuses = schemathesis.openapi.from_dict(service.get("/openapi.json")), set()
    operations = [found.ok() for found in schema.get_all_operations() if "events" not in found.ok().path]
    modes = (schemathesis.GenerationMode.POSITIVE, schemathesis.GenerationMode.NEGATIVE)
    names = {"system": "fuzzed", "cluster": "radar"}
    for operation in operations:
        has_input = bool(operation.body or operation.query)

        @settings(max_examples=30 if has_input else 1, suppress_health_check=list(HealthCheck))
        @given(st.one_of([operation.as_strategy(generation_mode=mode) for mode in modes[: 1 + has_input]]))
        def fuzz(case):
            case.path_parameters = {name: names[name] for name in case.path_parameters or ()}
            reply = case.call(base_url=service.url)
            statuses.add(reply.status_code)
            case.validate_response(reply, checks=[not_a_server_error])

        service.http.put("/v1/systems/fuzzed", json=EXAMPLE)
        fuzz()
    assert {200, 422} <= statuses
