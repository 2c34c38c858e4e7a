"""Private servers on loopback, from Debian's packages."""

import contextlib
import getpass
import os
import secrets
import selectors
import shutil
import socket
import subprocess
import tempfile
import threading
import zlib
from pathlib import Path

import psutil
import psycopg

from tests.harness import eventually, free_port


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    """It keeps its sessions when it is stopped and started."""

    def __init__(self, folder, *settings):
        self.port, self._settings = free_port(), folder / "mosquitto.conf"
        common = [
            f"user {getpass.getuser()}",
            "persistence true",
            f"persistence_location {folder}/",
            "max_queued_messages 0",
        ]
        self._settings.write_text(
            "\n".join([*common, f"listener {self.port} 127.0.0.1", *(settings or ["allow_anonymous true"]), ""])
        )

    def __enter__(self):
        program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        self._process = subprocess.Popen([program, "-c", self._settings], stderr=subprocess.DEVNULL)
        eventually(lambda: is_listening(self.port))
        return self

    def __exit__(self, *_):
        self._process.terminate()
        self._process.wait()


class Postgres:
    """It will not run as root, so there it runs as Debian's own user."""

    def __init__(self, *settings):
        self._programs = max(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda path: float(path.parent.name))
        self._settings = [part for setting in ("max_connections=300", *settings) for part in ("-c", setting)]
        self._user, self._made = "postgres" if os.geteuid() == 0 else None, set()
        self.port, self.password = free_port(), f"pass-{secrets.token_hex(4)}"

    def __enter__(self):
        self._folder = Path(tempfile.mkdtemp())
        (self._folder / "password").write_text(self.password)
        for path in (self._folder, self._folder / "password") if self._user else ():
            shutil.chown(path, self._user)
        options = "-D data -U postgres -A scram-sha-256 --pwfile password -E UTF8 --no-locale --no-sync"
        assert self._run("initdb", *options.split()).wait() == 0
        self.start()
        return self

    def __exit__(self, *_):
        if self._process.poll() is None:
            self.kill()
        shutil.rmtree(self._folder)

    def url(self, name="postgres", port=None):
        return f"postgresql://postgres:{self.password}@127.0.0.1:{port or self.port}/{name}"

    def database(self, key):
        """A new one for each key."""
        if (name := f"d{zlib.crc32(str(key).encode())}") not in self._made:
            with psycopg.connect(self.url(), autocommit=True) as connection:
                connection.execute(f"CREATE DATABASE {name}")
            self._made.add(name)
        return self.url(name)

    def start(self):
        def is_ready():
            if self._process is None or self._process.poll() is not None:  # the last one's memory may linger
                place = f"-D data -h 127.0.0.1 -p {self.port} -k {self._folder}"
                self._process = self._run("postgres", *place.split(), *self._settings)
            return self._run("pg_isready", "-h", "127.0.0.1", "-p", str(self.port)).wait() == 0

        self._process = None
        eventually(is_ready)

    def family(self):
        return [self._process, *self._process.children()]

    def kill(self):
        self._process.suspend()  # so that it starts no more
        for each in (family := self.family())[::-1]:
            with contextlib.suppress(psutil.NoSuchProcess):
                each.kill()
        self._process.wait()
        psutil.wait_procs(family, timeout=2)

    def _run(self, program, *arguments):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        return psutil.Popen([self._programs / program, *arguments], user=self._user, cwd=self._folder, **quiet)


class Relay:
    """A link to a port. While it is cut, whatever is sent over it is lost, as on a dead network."""

    def __init__(self, target):
        self._target, self._listener, self.is_cut = target, socket.create_server(("127.0.0.1", 0)), False
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._carry, args=self._listener.accept()[:1], daemon=True).start()

    def _carry(self, near):
        with near, contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self._target)) as far:
            is_broken = False
            for each in (near, far):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with selectors.DefaultSelector() as ends:
                ends.register(near, selectors.EVENT_READ, far)
                ends.register(far, selectors.EVENT_READ, near)
                while self.is_cut or not is_broken:
                    for end, _ in ends.select(0.2):
                        data, is_broken = end.fileobj.recv(2**16), is_broken or self.is_cut
                        if not data:
                            ends.unregister(end.fileobj)
                            is_broken = True
                        elif not is_broken:
                            end.data.sendall(data)
