"""A stand-in for the official Python image, for machines that cannot pull it."""

import re
import subprocess
import sys
from pathlib import Path

from tests.harness import ROOT

OFFICIAL = "python:3.11-slim"


def is_available(image):
    if subprocess.run(["docker", "image", "inspect", image], capture_output=True).returncode == 0:
        return True
    try:
        return subprocess.run(["docker", "pull", image], capture_output=True, timeout=180).returncode == 0
    except subprocess.TimeoutExpired:
        return False


def build_stand_in(image, folder):
    """Debian with Python 3.11. It carries the wheels too, since a build may not reach the package index."""
    root = folder / "root"
    bootstrap = ["debootstrap", "--variant=minbase", "--include=python3,python3-venv", "bookworm", root, *_mirror()]
    subprocess.run(bootstrap, check=True, stdout=subprocess.DEVNULL)
    download = [
        sys.executable,
        "-m",
        "pip",
        "download",
        "--quiet",
        "--dest",
        root / "wheels",
        "--python-version",
        "3.11",
    ]
    subprocess.run(
        [*download, "--only-binary", ":all:", "-c", ROOT / "constraints.txt", ROOT, "setuptools"], check=True
    )
    with subprocess.Popen(["tar", "-C", root, "--exclude=./var/cache/apt", "-c", "."], stdout=subprocess.PIPE) as tar:
        settings = "ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels PATH=/usr/sbin:/usr/bin"
        subprocess.run(["docker", "import", "--change", settings, "-", image], stdin=tar.stdout, check=True)


def _mirror():
    """The one that this machine's apt uses, if it uses Debian's."""
    sources = [Path("/etc/apt/sources.list"), *sorted(Path("/etc/apt/sources.list.d").glob("*"))]
    text = "\n".join(path.read_text() for path in sources if path.is_file())
    return re.findall(r"^(?:deb(?: \[.*\])?|URIs:) (https?://\S+/debian/?)(?:\s|$)", text, re.MULTILINE)[:1]
