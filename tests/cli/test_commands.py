import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import lainiotis
from lainiotis.files.seismic_formats import write_segy
from tests import oracle
from tests.harness import COMMAND, run_command
from tests.oracle import assert_same

FIELDS = {"states": ["=level"], "F": [[1]], "Q": 0.5, "P0": 9, "H": [[1], [1]], "R": [1, 4], "sensors": ["a", "b"]}


def succeeded(*arguments, **more):
    done = run_command(*arguments, **more)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture
def folder(tmp_path, rng):
    z = np.cumsum(rng.normal(size=60))[:, None] + rng.normal(size=(60, 2)) * [2, 1]
    pd.DataFrame(z, pd.date_range("2024-01-01", periods=60, freq="h", name="time"), ["b", "a"]).to_csv(
        tmp_path / "in.csv"
    )
    lainiotis.Model(**FIELDS).save(tmp_path / "model.yaml")
    return tmp_path


def readings(folder):
    return pd.read_csv(folder / "in.csv")[["a", "b"]].to_numpy()


def test_filter_writes_the_users_times_and_keeps_a_formula_as_text(folder):
    table = pd.read_csv(io.StringIO(succeeded("filter", "in.csv", "--model", "model.yaml", cwd=folder).stdout))
    assert (list(table.columns), table["time"][1]) == (["time", "'=level", "'=level_std"], "2024-01-01 01:00:00")
    assert_same(table["'=level"], oracle.filtered(FIELDS, readings(folder)).x[:, 0])
    succeeded("filter", "in.csv", "--smooth", "--out", "out.parquet", cwd=folder, LAINIOTIS_MODEL="model.yaml")
    assert_same(pd.read_parquet(folder / "out.parquet")["=level"], oracle.smoothed(FIELDS, readings(folder)).x[:, 0])


def test_filter_needs_only_the_file_and_says_what_it_assumed(folder):
    done = succeeded("filter", "in.csv", "--plot", "out.png", "--gate", 5, "--health", cwd=folder)
    assert len(done.stdout.splitlines()) == 61
    assert all(
        words in done.stderr for words in ("column 'time'", "one common signal", "converged", "gate dropped", "Health")
    )
    assert (folder / "out.png").read_bytes().startswith(b"\x89PNG")


def test_a_fitted_model_is_one_that_the_service_takes(folder, service):
    assert json.loads(succeeded("fit", "in.csv", "--out", "fitted.json", "--json", cwd=folder).stdout)["converged"]
    send = "send", "in.csv", "--url", service.url, "--system", "sent", "--json"
    assert json.loads(succeeded(*send, "--model", "fitted.json", cwd=folder).stdout) == {
        "accepted": 60,
        "duplicates": 0,
    }
    assert json.loads(succeeded(*send, cwd=folder).stdout) == {"accepted": 0, "duplicates": 60}
    fields = json.loads((folder / "fitted.json").read_text())
    assert_same(service.history("/v1/systems/sent")[1], oracle.filtered(fields, readings(folder)[:, ::-1]).x)


def test_a_simulated_gather_is_deconvolved(tmp_path):
    succeeded("simulate", "seismic", "--sensors", 200, "--steps", 400, "--out", "shot.sgy", cwd=tmp_path)
    done = succeeded(
        "filter", "shot.sgy", "--model", "shot.model.yaml", "--deconvolve", "--plot", "shot.png", cwd=tmp_path
    )
    found, truth = pd.read_csv(io.StringIO(done.stdout)), pd.read_csv(tmp_path / "shot.truth.csv")
    assert found["reflectivity"].corr(truth["reflectivity"]) > 0.9


def test_a_gather_is_drawn_under_a_model_that_has_no_reflectivity(tmp_path, rng):
    write_segy(tmp_path / "shot.sgy", rng.normal(size=(30, 2)), 0.002)
    lainiotis.Model(f="sin(x0)", Q=1, P0=1, H=[[1], [1]], R=1).save(tmp_path / "bent.yaml")
    done = succeeded("filter", "shot.sgy", "--model", "bent.yaml", "--plot", "shot.png", cwd=tmp_path)
    assert len(done.stdout.splitlines()) == 31
    assert (tmp_path / "shot.png").read_bytes().startswith(b"\x89PNG")


def test_late_spiky_clusters_stream_to_the_librarys_answer(service):
    succeeded(
        "simulate", "seismic", "--sensors", 30, "--steps", 200, "--late", 3, "--spikes", 0.01, "--url", service.url
    )
    simulator = lainiotis.seismic.Simulator(30, spikes=0.01)
    assert_same(service.history("/v1/systems/seismic")[1], lainiotis.filter(simulator.model, simulator.take(200).z).x)


def test_riccati_and_cost(folder):
    solution = json.loads(succeeded("riccati", "model.yaml", "--method", "doubling", "--json", cwd=folder).stdout)
    assert solution["P_predicted"][0][0] == pytest.approx(0.25 + np.sqrt(0.25**2 + 0.5 / 1.25))
    table = succeeded("cost", "model.yaml", "--plot", "cost.png", cwd=folder).stdout
    assert f"{lainiotis.operations('TILF', 1, 2):.0f}" in next(line for line in table.splitlines() if "TILF" in line)
    assert "auto picks kalman" in table


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("filter absent.csv", "absent.csv: No such file"),
        ("filter model.yaml --model in.csv", "does not hold a model"),
        ("filter in.csv --model model.yaml --value a", "does not match the model"),
        ("filter in.csv --out in.csv", "would be overwritten"),
        ("filter in.csv --time when", "no column 'when'"),
        ("riccati model.yaml --method guess", "no Riccati method"),
        ("simulate seismic", "--url or --out"),
        ("node --join nowhere", "HOST:PORT"),
        ("serve --nodes -1", "--nodes"),
    ],
)
def test_a_mistake_gets_a_message_and_no_traceback(folder, arguments, cause):
    done = run_command(*arguments.split(), cwd=folder)
    assert (done.returncode > 0, cause in done.stderr, "Traceback" in done.stderr) == (True, True, False), done.stderr


def test_a_closed_pipe_is_quiet(folder):
    command = [COMMAND, "filter", "in.csv", "--model", "model.yaml"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.close()
        assert "pipe" not in process.stderr.read().lower()


def test_help_loads_nothing_heavy():
    program = (
        "import sys; from lainiotis_cli.main import command; command(); assert not {'numpy', 'ray'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-P", "-c", program], check=True)
    assert succeeded("--version").stdout == f"lainiotis {lainiotis.__version__}\n"


def test_the_demo_beats_the_average_and_equals_the_centralized_filter(tmp_path):
    (tmp_path / "shared.py").write_text("raise SystemExit('shadowed')")
    figures = json.loads(succeeded("demo", "--steps", 1000, "--port", 0, "--json", cwd=tmp_path).stdout)
    assert figures["fused_error"] < figures["average_error"] < figures["geophone_error"]
    assert figures["difference_from_centralized"] < 1e-10


def test_a_files_inputs_drive_the_model_in_the_command_and_in_the_service(tmp_path, service):
    (tmp_path / "cart.csv").write_text("Push,step,position\n2,0,0\n,1,2\n0,4,8\n,9,8\n")
    (tmp_path / "cart.yaml").write_text(
        "{F: [[1]], Q: 0, P0: 0, H: [[1]], R: 1, sensors: [position], inputs: [push], B: [1]}"
    )
    done = run_command("filter", "cart.csv", "--model", "cart.yaml", "--health", "--plot", "cart.png", cwd=tmp_path)
    assert [float(line.split(",")[1]) for line in done.stdout.splitlines()[1:]] == [0, 2, 8, 8], done.stderr
    done = run_command(
        "send", "cart.csv", "--model", "cart.yaml", "--system", "cart", "--url", service.url, cwd=tmp_path
    )
    again = service.http.post(
        "/v1/systems/cart/measurements",
        content=(tmp_path / "cart.csv").read_bytes(),
        headers={"Content-Type": "text/csv"},
    )
    assert (again.json(), service.get("/v1/systems/cart/estimate")["x"]) == ({"accepted": 0, "duplicates": 4}, [8]), (
        done.stderr
    )


@pytest.mark.parametrize(("R", "said"), [(1, None), (0.01, "larger than"), (100, "smaller than")])
def test_innovations_that_contradict_the_model_are_remarked_on(tmp_path, rng, R, said):
    np.savetxt(tmp_path / "z.csv", rng.normal(size=300), header="level", comments="")
    (tmp_path / "m.yaml").write_text(f"{{F: [[1]], Q: 0, H: [[1]], R: {R}}}")
    remarks = run_command("filter", "z.csv", "--model", "m.yaml", cwd=tmp_path).stderr
    assert said in remarks if said else "contradict" not in remarks
