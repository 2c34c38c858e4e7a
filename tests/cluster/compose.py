"""A Compose project of the test's own."""

import contextlib
import secrets
import subprocess

import httpx

from tests.harness import ROOT, environment, eventually, free_port


def docker(*arguments, check=True):
    return subprocess.run(["docker", *arguments], check=check, capture_output=True, text=True).stdout.strip()


class Project:
    def __init__(self, file, **variables):
        self.name, self.port = f"lainiotis-test-{secrets.token_hex(3)}", free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._variables = environment(LAINIOTIS_PORT=str(self.port), **variables)
        has_plugin = subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0
        self._command = [*(["docker", "compose"] if has_plugin else ["docker-compose"]), "-p", self.name, "-f", file]

    @contextlib.contextmanager
    def running(self, *options):
        try:
            self.compose("up", "--detach", *options)
            eventually(lambda: httpx.get(f"{self.url}/readyz", trust_env=False).is_success, 300)
            yield
        finally:
            print(self.compose("logs", "--no-color", "--tail", "40"))
            profiles = "--profile", "simulator", "--profile", "mqtt"
            self.compose(*profiles, "down", "--volumes", "--rmi", "local", "--timeout", "5")

    def compose(self, *arguments):
        command = [*self._command, *arguments]
        done = subprocess.run(command, cwd=ROOT, env=self._variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
        return done.stdout.strip()

    def containers(self, service):
        """Their short ids, which are also their host names."""
        return [each[:12] for each in self.compose("ps", "-q", service).split()]

    def living(self):
        headers = {"Authorization": f"Bearer {self.token}"}
        reply = httpx.get(f"{self.url}/v1/nodes", headers=headers, timeout=30, trust_env=False)
        return {node["host"]: node for node in reply.json().get("nodes", []) if node["alive"]}
