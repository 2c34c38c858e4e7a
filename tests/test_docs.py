"""The code in the README, the docs and the examples runs as it is shown."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import lainiotis
from tests.harness import COMMAND, ROOT, environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run(*command, cwd):
    variables = environment(PATH=f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}", no_proxy="127.0.0.1")
    done = subprocess.run(command, cwd=cwd, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_code_runs_and_its_links_lead_somewhere(page, service, tmp_path, monkeypatch):
    """Blocks marked `console` start servers or install things, and have tests of their own."""
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text().replace("http://127.0.0.1:8000", service.url), {"lainiotis": lainiotis}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "yaml":
            Path("model.yaml").write_text(code)
        elif language == "python":
            exec(code, names)
        elif language == "sh":
            assert '"detail"' not in run("bash", "-euc", code.replace("examples/", f"{ROOT}/examples/"), cwd=tmp_path)
    for target, anchor in re.findall(r"\]\(([^):#]*)(?:#([\w-]+))?\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in linked.read_text().lower().replace("-", " ")


def test_the_curl_walk_through(service, tmp_path):
    assert '{"accepted":0,"duplicates":1}' in run("bash", ROOT / "examples/curl.sh", service.url, cwd=tmp_path)


def test_late_fixes_sharpen_the_radars_track(service, tmp_path):
    printed = run(sys.executable, ROOT / "examples/radar_and_gps.py", service.url, cwd=tmp_path)
    (_, before), (position, after) = (map(float, pair) for pair in re.findall(r"([\d.]+) ± ([\d.]+)", printed))
    assert after < 0.6 * before
    assert abs(position - 120) < 4 * after


@pytest.mark.slow
def test_the_geophone_array(tmp_path):
    printed = run(sys.executable, ROOT / "examples/geophones.py", cwd=tmp_path)
    average, fused, correlation = map(float, re.findall(r"\d\.\d+", printed))
    assert (fused < average / 2, correlation > 0.99, len(printed.split("dead:")[1].split())) == (True, True, 10)


def test_three_libraries_agree(tmp_path):
    assert run(sys.executable, ROOT / "examples/three_libraries.py", cwd=tmp_path).count("agrees: True") == 2


def test_beacons_hold_the_robot_to_its_path(tmp_path):
    alone, filtered, smoothed = map(
        float, re.findall(r"([\d.]+) m", run(sys.executable, ROOT / "examples/robot.py", cwd=tmp_path))
    )
    assert smoothed < 0.7 * filtered < 0.2 * alone


def test_a_mixture_tells_which_sensor_failed_and_when(tmp_path):
    printed = run(sys.executable, ROOT / "examples/failed_sensor.py", cwd=tmp_path)
    assert re.match(r"step 25\d: middle has failed\nstep 40\d: all are sound\none", printed)
    alone, mixed = map(float, re.findall(r"([\d.]+) °C", printed))
    assert mixed < alone / 4
