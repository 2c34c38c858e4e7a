"""docker-compose.yml as it is shipped, with real containers that come, go and lose their network."""

import itertools
import json
import secrets
import subprocess
import threading
import time

import httpx
import numpy as np
import pytest

import lainiotis
from tests.cluster import base_image
from tests.harness import ROOT, environment, eventually, free_port

pytestmark = pytest.mark.cluster
ROWS = 20


def docker(*arguments, check=True):
    return subprocess.run(["docker", *arguments], check=check, capture_output=True, text=True).stdout.strip()


class Project:
    def __init__(self):
        self.name, self.port = f"lainiotis-test-{secrets.token_hex(3)}", free_port()
        self.url, self.variables = f"http://127.0.0.1:{self.port}", environment(LAINIOTIS_PORT=str(self.port))
        has_plugin = subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0
        self._command = [*(["docker", "compose"] if has_plugin else ["docker-compose"]), "--project-name", self.name]

    def compose(self, *arguments):
        done = subprocess.run(
            [*self._command, *arguments], cwd=ROOT, env=self.variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
        return done.stdout.strip()

    def containers(self, service):
        """Their short ids, which are also their host names."""
        return [each[:12] for each in self.compose("ps", "-q", service).split()]

    def living(self):
        headers = {"Authorization": f"Bearer {self.token}"}
        reply = httpx.get(f"{self.url}/v1/nodes", headers=headers, timeout=30, trust_env=False)
        return {node["host"]: node for node in reply.json().get("nodes", []) if node["alive"]}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project()
    stand_in = None if base_image.is_available(base_image.OFFICIAL) else f"{project.name}-base"
    try:
        if stand_in:
            base_image.build_stand_in(stand_in, tmp_path_factory.mktemp("base"))
            project.variables["BASE_IMAGE"] = stand_in
        project.compose("up", "--detach", "--scale", "node=3")
        eventually(lambda: httpx.get(f"{project.url}/readyz", trust_env=False).is_success, 300)
        project.token = project.compose("exec", "-T", "central", "cat", "/secrets/api-token")
        eventually(lambda: len(project.living()) == 3, 300)
        yield project
    finally:
        print(project.compose("logs", "--no-color", "--tail", "40"))
        project.compose("--profile", "simulator", "down", "--volumes", "--rmi", "local", "--timeout", "5")
        if stand_in:
            docker("image", "rm", stand_in, check=False)


def test_it_is_safe_by_default(project):
    assert httpx.get(f"{project.url}/v1/systems", trust_env=False).status_code == 401
    (central,), nodes = project.containers("central"), project.containers("node")
    described = json.loads(docker("inspect", central, *nodes))
    published = [
        bound for each in described for ports in each["NetworkSettings"]["Ports"].values() for bound in ports or ()
    ]
    assert published == [{"HostIp": "127.0.0.1", "HostPort": str(project.port)}]
    assert project.token not in json.dumps(described)
    assert docker("exec", nodes[0], "id", "-u") != "0"
    assert docker("network", "inspect", "--format", "{{.Internal}}", f"{project.name}_cluster") == "true"
    eventually(
        lambda: set(docker("inspect", "--format", "{{.State.Health.Status}}", central, *nodes).split()) == {"healthy"}
    )


def test_no_acknowledged_row_is_lost_while_nodes_and_the_central_come_and_go(project):
    simulator = lainiotis.seismic.Simulator(sensors=120, clusters=12, missing=0.05)
    model, client = simulator.model, lainiotis.Client(project.url, project.token, patience=180)
    client.create("survey", model)
    acknowledged, waits, is_over = [], [], threading.Event()

    def keep_streaming():
        for start in itertools.takewhile(lambda _: not is_over.is_set(), itertools.count(0, ROWS)):
            z = simulator.take(ROWS).z
            for cluster, own in zip(model.clusters, np.split(z, 12, axis=1), strict=True):
                began = time.monotonic()
                client.send("survey", own, cluster.name, start=start)
                waits.append(time.monotonic() - began)
            acknowledged.append(z)

    def all_work(count):
        """Wait until that many nodes are alive, and each of them has taken further rows."""
        before = eventually(lambda: len(nodes := project.living()) == count and nodes, 300)
        eventually(
            lambda: all(project.living().get(host, node)["rows"] > node["rows"] for host, node in before.items())
        )
        assert streamer.is_alive()

    (streamer := threading.Thread(target=keep_streaming, daemon=True)).start()
    try:
        all_work(3)
        project.compose("up", "--detach", "--no-recreate", "--scale", "node=4")
        all_work(4)
        killed, cut_off, *_ = project.containers("node")
        waits.clear()
        docker("kill", killed)
        all_work(3)
        docker("network", "disconnect", f"{project.name}_cluster", cut_off)
        all_work(2)
        assert cut_off not in project.living()
        print(f"The longest wait for a batch while nodes were lost: {max(waits):.1f} s")
        docker("network", "connect", f"{project.name}_cluster", cut_off)
        all_work(3)
        docker("restart", "--time", "0", *project.containers("central"))
        all_work(3)
    finally:
        is_over.set()
        streamer.join(200)
    expected, history = lainiotis.filter(model, np.vstack(acknowledged), "kalman"), client.history("survey")
    np.testing.assert_allclose(history.x, expected.x, atol=1e-9)
    np.testing.assert_allclose(history.std, expected.std, atol=1e-9)
    assert all(node["clusters"]["survey"] for node in project.living().values())


def test_the_simulator_streams_the_geophone_case(project):
    project.compose("--profile", "simulator", "up", "--detach", "--no-deps", "simulator")
    client = lainiotis.Client(project.url, project.token)
    eventually(lambda: "seismic" in client.systems() and len(client.history("seismic", stop=500).steps) == 500)
