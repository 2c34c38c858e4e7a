"""docker-compose.yml as it is shipped, with real containers that come, go and lose their network."""

import itertools
import json
import threading
import time

import httpx
import numpy as np
import pytest

import lainiotis
from tests.cluster.compose import Project, docker
from tests.harness import eventually

pytestmark = pytest.mark.cluster
ROWS = 20


@pytest.fixture(scope="module")
def project(images):
    bridge = {"LAINIOTIS_BROKER": "mqtt://broker", "LAINIOTIS_TOPIC": "site/{cluster}", "LAINIOTIS_SYSTEM": "house"}
    with (project := Project("docker-compose.yml", **bridge, **images)).running("--scale", "node=3"):
        project.token = project.compose("exec", "-T", "central", "cat", "/secrets/api-token")
        eventually(lambda: len(project.living()) == 3, 300)
        project.image = images.get("BASE_IMAGE", "eclipse-mosquitto:2")
        yield project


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


def test_the_bridge_brings_a_brokers_messages(project):
    client, broker = lainiotis.Client(project.url, project.token), f"{project.name}-broker"
    client.create("house", lainiotis.Model(F=1, Q=0, P0=1, H=1, R=1, dt=1, t0="2024-01-01"))
    place = "--name", broker, "--network", f"{project.name}_front", "--network-alias", "broker"
    command = "printf 'listener 1883\\nallow_anonymous true\\n' > /tmp/m.conf; exec mosquitto -c /tmp/m.conf"
    try:
        docker("run", "--detach", *place, project.image, "sh", "-c", command)
        project.compose("--profile", "mqtt", "up", "--detach", "--no-deps", "mqtt")

        def has_arrived():
            docker("exec", broker, "mosquitto_pub", "-q", "1", "-t", "site/all", "-m", "4", check=False)
            return len(client.history("house").steps)

        eventually(has_arrived)
        assert client.history("house").x[0, 0] == pytest.approx(2)
    finally:
        docker("rm", "--force", broker, check=False)


def test_a_large_body_reaches_a_node_in_another_container(project, rng):
    client, z = lainiotis.Client(project.url, project.token, patience=180), rng.normal(size=(2000, 10))
    client.create("large", lainiotis.Model(F=1, Q=0, P0=1, H=np.ones((10, 1)), R=1))
    assert client.send("large", z, start=0) == (2000, 0)
    np.testing.assert_allclose(client.estimate("large").x, z.sum() / (z.size + 1))
