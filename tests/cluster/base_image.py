"""Stand-ins for the official images, for machines that cannot pull them."""

import re
import subprocess
import sys
from pathlib import Path

from tests.harness import ROOT

OFFICIAL = "python:3.11-slim", "postgres:15", "haproxy:lts", "eclipse-mosquitto:2"
PACKAGES = "postgresql-15", "haproxy", "mosquitto", "mosquitto-clients"
DATABASE = """
ENV PATH=/usr/lib/postgresql/15/bin:$PATH PGDATA=/var/lib/postgresql/data
RUN install -d -m 700 -o postgres $PGDATA
USER postgres
CMD echo $POSTGRES_PASSWORD > /tmp/password && initdb --pwfile /tmp/password -E UTF8; \\
    echo host all all all scram-sha-256 >> $PGDATA/pg_hba.conf; exec postgres -h '*' -k /tmp
"""


def is_available(image):
    if subprocess.run(["docker", "image", "inspect", image], capture_output=True).returncode == 0:
        return True
    try:
        return subprocess.run(["docker", "pull", image], capture_output=True, timeout=180).returncode == 0
    except subprocess.TimeoutExpired:
        return False


def build_stand_in(image, folder):
    """Debian with Python and the servers. It carries the wheels too, since a build may not reach the package index."""
    root = folder / "root"
    bootstrap = ["debootstrap", "--variant=minbase", "--include=python3,python3-venv", "bookworm", root, *_mirror()]
    subprocess.run(bootstrap, check=True, stdout=subprocess.DEVNULL)
    (root / "usr/sbin/policy-rc.d").write_text("#!/bin/sh\nexit 101\n")  # so that no package starts its server
    (root / "usr/sbin/policy-rc.d").chmod(0o755)
    for command in (["update"], ["install", "--yes", "--no-install-recommends", *PACKAGES]):
        apt = ["env", "DEBIAN_FRONTEND=noninteractive", "chroot", root, "apt-get", "-qq", *command]
        subprocess.run(apt, check=True, stdout=subprocess.DEVNULL)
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
        [*download, "--only-binary", ":all:", "-c", ROOT / "constraints.txt", f"{ROOT}[mqtt,postgres]", "setuptools"],
        check=True,
    )
    with subprocess.Popen(["tar", "-C", root, "--exclude=./var/cache/apt", "-c", "."], stdout=subprocess.PIPE) as tar:
        settings = "ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels PATH=/usr/sbin:/usr/bin"
        subprocess.run(["docker", "import", "--change", settings, "-", image], stdin=tar.stdout, check=True)


def build_database(image, base):
    subprocess.run(
        ["docker", "build", "--quiet", "--tag", image, "-"], input=f"FROM {base}{DATABASE}", text=True, check=True
    )


def _mirror():
    """The one that this machine's apt uses, if it uses Debian's."""
    sources = [Path("/etc/apt/sources.list"), *sorted(Path("/etc/apt/sources.list.d").glob("*"))]
    text = "\n".join(path.read_text() for path in sources if path.is_file())
    return re.findall(r"^(?:deb(?: \[.*\])?|URIs:) (https?://\S+/debian/?)(?:\s|$)", text, re.MULTILINE)[:1]
