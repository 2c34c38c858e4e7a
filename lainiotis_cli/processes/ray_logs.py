"""Ray's folder of logs: what the actors write there is relayed, and none of it grows."""

import contextlib
import logging
import os
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from shared import logs

PAUSE_SECONDS, TIDYING_SECONDS = 0.2, 5.0
MOST_BYTES = 2**18  # of one file


@contextlib.contextmanager
def tended(folder: Path) -> Iterator[None]:
    is_over, places = threading.Event(), dict[Path, int]()

    def tend() -> None:
        tidied = time.monotonic()
        while not is_over.wait(PAUSE_SECONDS):
            _relay(folder, places)
            if time.monotonic() - tidied > TIDYING_SECONDS:
                tidied = time.monotonic()
                _tidy(folder, places)
        _relay(folder, places)

    (thread := threading.Thread(target=tend, daemon=True)).start()
    try:
        yield
    finally:
        is_over.set()
        thread.join(2)


def relay_notice(notice: dict[str, Any], ignore_prefix: bool) -> None:
    """Ray would print these, such as that a worker has died, beside the log."""
    logging.getLogger("lainiotis").warning("%s", "\n".join(notice["lines"]), extra={"origin": "ray"})


def _relay(folder: Path, places: dict[Path, int]) -> None:
    for path in folder.glob("session_latest/logs/worker-*.err"):
        with contextlib.suppress(OSError):
            if path.stat().st_size > (place := places.get(path, 0)):
                with path.open("rb") as file:
                    file.seek(place)
                    whole_lines = (text := file.read())[: text.rfind(b"\n") + 1]
                places[path] = place + len(whole_lines)
                for line in whole_lines.decode(errors="replace").splitlines():
                    logs.relay(line)


def _tidy(folder: Path, places: dict[Path, int]) -> None:
    """A worker's files end in its process id, and go a little after it does."""
    for path in folder.glob("session_latest/logs/**/*"):
        with contextlib.suppress(OSError):
            about, owner = path.stat(), path.stem.replace("_", "-").rpartition("-")[2]
            if path.is_dir() or (path.match("worker-*.err") and places.get(path, 0) < about.st_size < 2 * MOST_BYTES):
                continue
            is_orphan = "worker" in path.name.lower() and owner.isdigit() and not psutil.pid_exists(int(owner))
            if is_orphan and time.time() - about.st_mtime > TIDYING_SECONDS:
                path.unlink()
                places.pop(path, None)
            elif about.st_size > MOST_BYTES:
                os.truncate(path, 0)  # they are open for appending
                places.pop(path, None)
