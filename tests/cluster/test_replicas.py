"""deploy/replicas.yml as it is shipped: a server is killed in mid-stream, and the stream goes on."""

import secrets

import pytest

from tests.cluster.compose import Project, docker
from tests.harness import eventually
from tests.ledger import Ledger

pytestmark = pytest.mark.cluster


def test_the_stream_outlives_each_server(images, monkeypatch):
    monkeypatch.setenv("LAINIOTIS_TOKEN", token := secrets.token_hex(16))
    project = Project("deploy/replicas.yml", LAINIOTIS_TOKEN=token, POSTGRES_PASSWORD=secrets.token_hex(8), **images)

    def is_healthy(container):
        return docker("inspect", "--format", "{{.State.Health.Status}}", container) == "healthy"

    with project.running():
        servers = [*project.containers("first"), *project.containers("second")]
        eventually(lambda: all(map(is_healthy, servers)), 300)
        with Ledger([project.url]) as ledger:
            ledger.wait_for_progress()
            docker("kill", servers[0])
            for _ in range(20):
                ledger.wait_for_progress()
            docker("start", servers[0])
            eventually(lambda: is_healthy(servers[0]), 300)
            docker("kill", servers[1])
            for _ in range(20):
                ledger.wait_for_progress()
        assert (ledger.wrong_answers(), ledger.wrong_contests()) == ([], [])
