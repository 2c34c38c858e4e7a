"""Kills, restarts, tokens and nodes that join. These tests have services of their own."""

import re
import shutil
import signal
import subprocess
import sys

import httpx
import numpy as np
import psutil
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

import lainiotis
from tests import oracle
from tests.cases import cluster_columns, random_model, random_readings
from tests.harness import Process, Service, environment, eventually, free_port, run_command
from tests.oracle import assert_same

PAIR = {"F": [[1]], "Q": 1, "P0": 1, "H": [[1], [1]], "R": 1}


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_batches_retries_replacements_queries_and_kills_in_any_mix(rng, tmp_path):
    fields = random_model(rng)
    model, columns, held = lainiotis.Model(**fields), cluster_columns(fields), random_readings(rng, fields, 200, 1)
    written, sent = {name: np.zeros(200, bool) for name in columns}, []
    actions = rng.permutation(
        ["batch"] * 50 + ["retry", "replace", "query"] * 20 + ["node", "node", "central", "everything"]
    )
    with Service(tmp_path) as service:
        system = service.create(fields)
        for action in ["batch", *actions, "query"]:
            if action == "everything":
                service.kill()
                service.__enter__()
            elif action in ("node", "central"):
                victim = (
                    eventually(service.living_nodes)[0] if action == "node" else service.get("/v1/nodes")["central"]
                )
                if psutil.pid_exists(victim["pid"]):
                    service.kill_one(victim["pid"])
            elif action == "query":
                steps, x, _ = service.history(system, smoothed=(smoothed := bool(rng.integers(2))))
                assert steps == list(np.flatnonzero(~np.isnan(held).all(axis=1)))
                assert_same(x, (lainiotis.smooth if smoothed else lainiotis.filter)(model, held).x[steps], 1e-8)
            else:
                name, start = rng.choice(list(columns)), int(rng.integers(195))
                fresh = name, start, random_readings(rng, fields, 5, 0.3 if sent else 0)[:, columns[name]]
                sent.append(sent[rng.integers(len(sent))] if action == "retry" else fresh)
                name, start, z = sent[-1]
                old, was_written, filled = (
                    held[start : start + 5, columns[name]],
                    written[name][start : start + 5],
                    ~np.isnan(z).all(axis=1),
                )
                differs = ~((old == z) | (np.isnan(old) & np.isnan(z))).all(axis=1)
                path, replace = f"{system}/clusters/{name}", action == "replace"
                if not replace and (was_written & filled & differs).any():
                    assert eventually(lambda: (code := service.post(path, z, start).status_code) != 503 and code) == 409  # noqa: B023
                    continue
                assert service.send(path, z, start, replace=replace)["accepted"] == (differs & (filled | replace)).sum()
                old[filled | replace], was_written[filled] = z[filled | replace], True
        eventually(lambda: len(service.living_nodes()) == 2)
        assert all(node["clusters"] for node in service.living_nodes())


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    flags = "--max-body", 4096, "--retain", 20, "--accept-nodes", f"127.0.0.1:{free_port()}"
    with Service(tmp_path_factory.mktemp("guarded"), *flags, token="a token for these tests") as running:
        running.join, running.ray_token = flags[-1], (running.folder / "data/ray-token").read_text().strip()
        yield running


def test_every_route_with_data_needs_the_token(guarded):
    system = guarded.create(PAIR)
    paths = guarded.get("/openapi.json")["paths"]
    for headers in ({}, {"Authorization": "Bearer a token"}, {"Authorization": b"Bearer \xff"}):
        with httpx.Client(base_url=guarded.url, headers=headers, trust_env=False) as stranger:
            routes = [(verb, path) for path, verbs in paths.items() for verb in verbs]
            open_ = [
                path
                for verb, path in routes
                if stranger.request(verb, path.format(system="a", cluster="b")).status_code != 401
            ]
        assert open_ == ["/healthz", "/readyz"]
    url = f"{guarded.url.replace('http', 'ws')}{system}/clusters/all/stream"
    with pytest.raises(InvalidStatus, match="401"):
        connect(url, proxy=None)
    with connect(url, proxy=None, additional_headers=guarded.http.headers.multi_items()[-1:]) as stream:
        stream.send(" " * 5000)
        with pytest.raises(ConnectionClosed, match="1009"):
            stream.recv(30)
    assert guarded.token not in guarded.log


def test_the_client_cuts_its_batches_to_the_limit_and_old_rows_are_let_go(guarded, rng):
    z, client = rng.normal(size=(1000, 2)), lainiotis.Client(guarded.url, guarded.token)
    client.create("retained", lainiotis.Model(**PAIR))
    assert client.send("retained", z, start=0) == (1000, 0)
    eventually(lambda: len(client.history("retained").steps) == 20)
    assert_same(client.history("retained").x, oracle.filtered(PAIR, z).x[-20:])
    with pytest.raises(lainiotis.ServiceError, match="too old"):
        client.send("retained", z, start=0)


@pytest.mark.slow
def test_a_frozen_node_is_routed_around_and_taken_back(guarded):
    system = guarded.create({"F": [[1]], "Q": 1, "clusters": [{"name": name, "H": 1, "R": 1} for name in "ab"]})
    frozen = psutil.Process(guarded.living_nodes()[0]["pid"])
    frozen.suspend()
    try:
        assert [guarded.post(f"{system}/clusters/{name}", [[1]], 0).status_code for name in "ab"] == [200, 200]
        assert len(guarded.living_nodes()) == 1
    finally:
        frozen.resume()
    eventually(lambda: len(guarded.living_nodes()) == 2)


@pytest.mark.slow
def test_a_joined_node_reduces_at_its_own_port_and_leaves_nothing_behind(guarded, tmp_path, rng):
    port, z = free_port(), rng.normal(size=(10, 2))
    with Process(
        tmp_path, "node", "--join", guarded.join, "--port", port, "--name", "edge", RAY_AUTH_TOKEN=guarded.ray_token
    ) as node:
        eventually(lambda: "joined as edge" in node.log and "taking measurements" in node.log)
        assert httpx.get(f"http://127.0.0.1:{port}/v1/systems", trust_env=False).status_code == 401
        edge, main = (
            lainiotis.Client(f"http://127.0.0.1:{port}", guarded.token),
            lainiotis.Client(guarded.url, guarded.token),
        )
        for R in (1, 2):  # the second time, the edge remembers a system that has gone
            main.create("edge", lainiotis.Model(**PAIR | {"R": R}))
            edge.send("edge", z, start=0)
            assert_same(main.estimate("edge").x, oracle.filtered(PAIR | {"R": R}, z).x[-1])
            main.delete("edge")
        eventually(lambda: any(each["name"] == "edge" and each["rows"] >= 20 for each in guarded.living_nodes()))
        family = node.family()
        node.process.terminate()
        assert node.process.wait(20) == 0
        eventually(lambda: all(map(is_gone, family)), 5)


@pytest.mark.slow
def test_a_node_that_cannot_join_says_why(guarded, tmp_path):
    wrong_token = run_command("node", "--join", guarded.join, RAY_AUTH_TOKEN="0" * 64)
    wrong_port = run_command("node", "--join", f"127.0.0.1:{guarded.port}", RAY_AUTH_TOKEN=guarded.ray_token)
    (tmp_path / "sitecustomize.py").write_text("import lainiotis\nlainiotis.__version__ = '0.0.0'")
    wrong_version = run_command(
        "node", "--join", guarded.join, RAY_AUTH_TOKEN=guarded.ray_token, PYTHONPATH=str(tmp_path)
    )
    for done, cause in ((wrong_token, "wrong token"), (wrong_port, "HTTP port"), (wrong_version, "different version")):
        assert (done.returncode, cause in done.stderr, done.stderr.count("\n")) == (1, True, 1), done.stderr
    with Process(tmp_path, "node", "--join", f"127.0.0.1:{free_port()}", RAY_AUTH_TOKEN="any") as waiting:
        eventually(lambda: "nothing answers at the address" in waiting.log)


def test_a_second_service_is_refused_in_one_line(guarded, tmp_path):
    for flags, cause in (
        (("--port", guarded.port, "--data-dir", tmp_path), "is in use"),
        (("--port", free_port(), "--data-dir", guarded.folder / "data"), "another service is using"),
        (("--port", 0, "--data-dir", tmp_path, "--ray-address", f"127.0.0.1:{free_port()}"), "no Ray cluster answers"),
        (("--host", "192.0.2.1", "--data-dir", tmp_path), "LAINIOTIS_TOKEN"),
    ):
        done = run_command("serve", *flags)
        assert (done.returncode, cause in done.stderr, done.stderr.count("\n")) == (1, True, 1), done.stderr


@pytest.mark.slow
def test_it_starts_again_if_ray_itself_dies_and_stops_cleanly(tmp_path):
    with Service(tmp_path, nodes=1) as service:
        service.send(system := service.create(PAIR), [[1, 2]], 0)
        (raylet,), before = [each for each in service.family() if each.name() == "raylet"], service.family()[1:]
        raylet.kill()
        eventually(lambda: all(map(is_gone, before)))
        assert service.send(system, [[1, 2], [3, 4]], 0) == {"accepted": 1, "duplicates": 1}
        family = service.family()
        service.process.send_signal(signal.SIGINT)
        assert service.process.wait(20) == 0
        eventually(lambda: all(map(is_gone, family)), 5)
        assert "Traceback" not in service.log


@pytest.mark.slow
def test_it_runs_on_a_ray_cluster_that_is_there_already_and_leaves_it_running(tmp_path):
    port, variables = (
        free_port(),
        {"RAY_AUTH_TOKEN": "1" * 64, "RAY_AUTH_MODE": "token", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"},
    )
    program = f"""if True:
        import os, lainiotis_cli.processes.ray_runtime
        with lainiotis_cli.processes.ray_runtime.embedded(("127.0.0.1", {port}), print):
            input("started\\n")
        os._exit(0)"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", program], env=environment(**variables), **pipes) as cluster:
        try:
            assert cluster.stdout.readline() == "started\n"
            for duplicates in (0, 1):
                with Service(tmp_path, "--ray-address", f"127.0.0.1:{port}", nodes=1, **variables) as service:
                    service.http.put("/v1/systems/pair", json=PAIR)
                    assert service.send("/v1/systems/pair", [[1, 2]], 0)["duplicates"] == duplicates
                    assert len(service.family()) == 1
        finally:
            cluster.communicate("\n")


@pytest.mark.skipif(not shutil.which("strace"), reason="it needs strace")
@pytest.mark.slow
def test_the_service_speaks_to_loopback_only(tmp_path):
    watching = [
        "strace",
        "--follow-forks",
        "--seccomp-bpf",
        "--trace=connect,bind,sendto",
        "--output",
        tmp_path / "calls",
    ]
    with Service(tmp_path, nodes=1, wrapper=watching) as service:
        service.send(service.create(PAIR), [[1, 2]], 0)
        service.process.children()[0].terminate()
        service.process.wait(20)
    addresses = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', (tmp_path / "calls").read_text()))
    assert {"127.0.0.1"} <= addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
