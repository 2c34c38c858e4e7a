"""The commands on a table whose columns are different quantities."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import lainiotis
from tests.cleaning.tables import NOISE, rms, wandering, weather
from tests.cli.test_commands import succeeded
from tests.harness import run_command
from tests.oracle import assert_same


@pytest.fixture
def truth(tmp_path, rng):
    truth, frame = weather(rng, 500)
    frame["rain"], frame["spare"] = np.maximum(wandering(rng, 500, 0.8) - 1, 0), np.nan
    frame.iloc[100:110, 1], frame.iloc[300, 0] = np.nan, 850
    frame.to_csv(tmp_path / "in.csv")
    return truth


def table_of(done):
    return pd.read_csv(io.StringIO(done.stdout), index_col=0, parse_dates=True)


def test_clean_writes_the_same_table_and_says_what_it_found(tmp_path, truth):
    done = succeeded("clean", "in.csv", "--plot", "out.png", cwd=tmp_path)
    table = table_of(done)
    assert (list(table), list(table.index)) == ([*truth, "rain", "spare"], list(truth.index))
    assert (rms(table[list(truth)] - truth) < 0.8 * NOISE).all()
    assert all(words in done.stderr for words in ("Cycles: 1 day", "1 in temperature", "empty: spare", "Filled 10"))
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_filter_gives_each_column_and_keeps_a_spike_out_of_all_of_them(tmp_path, truth):
    done = succeeded("filter", "in.csv", cwd=tmp_path)
    table = table_of(done)
    assert "do not share one signal" in done.stderr
    assert list(table) == [name + end for name in [*truth, "rain", "spare"] for end in ("", "_std")]
    assert (rms(table[list(truth)] - truth) < NOISE).all()
    assert table.rain.min() >= 0
    assert "signal" in table_of(succeeded("filter", "in.csv", "--no-learn", cwd=tmp_path))
    assert "cannot go with --order" in run_command("filter", "in.csv", "--learn", "--order", 2, cwd=tmp_path).stderr


def test_a_learned_model_runs_in_the_service(tmp_path, truth, service):
    assert json.loads(succeeded("fit", "in.csv", "--out", "model.yaml", "--json", cwd=tmp_path).stdout)["converged"]
    send = "send", "in.csv", "--learn", "--url", service.url, "--system", "learned", "--json"
    assert json.loads(succeeded(*send, cwd=tmp_path).stdout)["accepted"] == len(truth)
    assert "keeps its model" in succeeded(*send, cwd=tmp_path).stderr
    expected = lainiotis.filter(lainiotis.Model.load(tmp_path / "model.yaml"), lainiotis.read(tmp_path / "in.csv"))
    assert_same(np.array(service.history("/v1/systems/learned")[1], float)[:, :4], expected.x[:, :4], 1e-7)
