"""Both ways of installing, each into an empty environment."""

import json
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.harness import ROOT, environment

pytestmark = pytest.mark.packaging


def run(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_the_demo_runs_outside_the_checkout_beside_a_users_own_shared_module(tmp_path, way):
    requirement = f"git+{ROOT.as_uri()}"
    if way == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path / "dist", ROOT)
        (requirement,) = (tmp_path / "dist").glob("*.whl")
        assert {"lainiotis/py.typed", "front_end/dashboard/main.js"} <= set(zipfile.ZipFile(requirement).namelist())
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    run(tmp_path / "venv/bin/pip", "install", "--no-compile", "-c", ROOT / "constraints.txt", requirement)
    for name in ("shared", "central", "local_node"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit(3)")
    figures = json.loads(run(tmp_path / "venv/bin/lainiotis", "demo", "--port", "0", "--json", cwd=tmp_path))
    shutil.rmtree(tmp_path / "venv")
    assert figures["difference_from_centralized"] < 1e-10
