"""The installed `lainiotis` command, run on loopback as a user would run it."""

import contextlib
import io
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx
import numpy as np
import psutil

ROOT = Path(__file__).parents[1]
COMMAND = str(Path(sys.executable).with_name("lainiotis"))


postgres = None  # with --postgres, the private server that every store is then in


def store_for(folder):
    """The folder itself, or a database of its own."""
    return folder if postgres is None else postgres.database(folder)


def environment(**more):
    """Without the developer's own settings, but for where compiled kernels are kept."""
    own = [name for name in os.environ if name.startswith(("LAINIOTIS_", "RAY_")) and name != "LAINIOTIS_CACHE_DIR"]
    return {name: value for name, value in os.environ.items() if name not in own} | more


def run_command(*arguments, cwd=None, **variables):
    command = [COMMAND, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=environment(**variables), capture_output=True, text=True, timeout=300)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def eventually(condition, seconds=90):
    """The condition's value once it is true. A lost connection counts as false."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with contextlib.suppress(httpx.TransportError):
            if value := condition():
                return value
        time.sleep(0.05)
    raise AssertionError(f"it did not come true in {seconds} s")


def npy(z):
    np.save(content := io.BytesIO(), z)
    return content.getvalue()


def nulls(z):
    return np.where(np.isnan(z), None, z).tolist()


class Process:
    """A command that runs until it is stopped, with its output in a file."""

    def __init__(self, folder, *arguments, wrapper=(), **variables):
        self._command, self._variables = [*wrapper, COMMAND, *map(str, arguments)], variables
        self.folder, self._log = folder, folder / f"{arguments[0]}-{id(self)}.log"

    def __enter__(self):
        with self._log.open("ab") as log:
            env = environment(**self._variables)
            self.process = psutil.Popen(self._command, cwd=self.folder, env=env, stdout=log, stderr=log)
        return self

    def __exit__(self, *_):
        family = self.family()
        if self.process.poll() is None:
            self.process.terminate()  # so that it clears its temporary folder away
            with contextlib.suppress(psutil.TimeoutExpired):
                self.process.wait(10)
        self.kill(family)

    @property
    def log(self):
        return self._log.read_text()

    def family(self):
        try:
            return [self.process, *self.process.children(recursive=True)]
        except psutil.NoSuchProcess:
            return []

    def kill(self, victims=None):
        for victim in self.family() if victims is None else victims:
            with contextlib.suppress(psutil.NoSuchProcess):
                victim.kill()
        self.process.wait()

    def kill_one(self, pid):
        (victim,) = [each for each in self.family() if each.pid == pid]
        victim.kill()


class Service(Process):
    def __init__(self, folder, *flags, nodes=2, token=None, **more):
        self.port = free_port()
        self.url, self.token = f"http://127.0.0.1:{self.port}", token
        more |= {"LAINIOTIS_TOKEN": token} if token else {}
        flags = (*flags, "--database", store_for(folder / "data")) if postgres and "--database" not in flags else flags
        super().__init__(
            folder, "serve", "--port", self.port, "--nodes", nodes, "--data-dir", folder / "data", *flags, **more
        )
        self._waits, self._count = nodes > 0, 0

    def __enter__(self):
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=180, trust_env=False)
        super().__enter__()
        try:
            path = "/readyz" if self._waits else "/healthz"
            eventually(lambda: self.process.poll() is not None or self.http.get(path).is_success, 300)
            assert self.process.poll() is None, self.log
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.http.close()
        super().__exit__()

    def create(self, model, name=None, **query):
        """Gives the system's path."""
        self._count += 1
        path = f"/v1/systems/{name or f'system-{self._count}'}"
        reply = self.http.put(path, json=model, params=query)
        assert reply.status_code == 201, reply.text
        return path

    def post(self, path, z, start=None, binary=False, replace=False, **fields):
        query = {"replace": replace}
        if binary:
            headers = {"Content-Type": "application/x-npy"}
            return self.http.post(
                f"{path}/measurements", params=query | {"start": start}, content=npy(z), headers=headers
            )
        body = {"z": nulls(np.asarray(z, float)), **fields} | ({} if start is None else {"start": int(start)})
        return self.http.post(f"{path}/measurements", params=query, json=body)

    def send(self, *arguments, **options):
        """`post`, repeated while the service asks for that. Gives the receipt."""
        reply = eventually(lambda: [r for r in [self.post(*arguments, **options)] if r.status_code not in (429, 503)])[
            0
        ]
        assert reply.status_code == 200, reply.text
        return reply.json()

    def get(self, path, **query):
        reply = eventually(lambda: [r for r in [self.http.get(path, params=query)] if r.status_code != 503])[0]
        assert reply.status_code == 200, reply.text
        return reply.json()

    def history(self, system, **query):
        """Every page: the steps, x and std."""
        pages = [self.get(f"{system}/estimates", **query)]
        while pages[-1]["next"] is not None:
            pages.append(self.get(f"{system}/estimates", **query | {"start": pages[-1]["next"]}))
        steps, x, std = ([row for page in pages for row in page[key]] for key in ("steps", "x", "std"))
        return steps, np.array(x, float), np.array(std, float)

    def living_nodes(self):
        return [node for node in self.get("/v1/nodes")["nodes"] if node["alive"]]
