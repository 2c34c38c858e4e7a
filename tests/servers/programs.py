"""Private servers on loopback, from Debian's packages."""

import getpass
import shutil
import socket
import subprocess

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
