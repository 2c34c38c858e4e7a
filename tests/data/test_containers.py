"""Every container of the same readings gives the same answer, on every route."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import lainiotis
from lainiotis import DataError, Model, Table
from tests import oracle
from tests.oracle import assert_same

FIELDS = {"F": [[0.9, 0.1], [0, 0.8]], "Q": [0.3, 0.2], "P0": 2, "H": [[1, 0], [1, 1], [0, 2]], "R": [0.1, 2, 9]}
MODEL = Model(**FIELDS, sensors=["a", "b", "c"], dt=0.5, inputs=["push"], B=[1, -1])


def table(frame):
    times = frame.index.sort_values()
    return Table(frame.loc[times].to_numpy(), list(frame), np.arange(len(frame)), times, 7.0, None)


CONTAINERS = {
    "frame": lambda frame: frame,
    "newest first": lambda frame: frame.iloc[::-1],
    "shuffled": lambda frame: frame.sample(frac=1, random_state=0),
    "another zone": lambda frame: frame.tz_convert("Asia/Kolkata"),
    "no zone": lambda frame: frame.tz_convert(None),
    "elapsed": lambda frame: frame.set_axis(frame.index - frame.index[0]),
    "text times": lambda frame: frame.set_axis([each.isoformat() for each in frame.index]),
    "a time column": lambda frame: frame.reset_index(),
    "other columns": lambda frame: frame.assign(note="x", battery=3.3),
    "capitals": lambda frame: frame.rename(columns=str.upper),
    "nullable": lambda frame: frame.astype("Float64"),
    "Arrow": lambda frame: pa.Table.from_pandas(frame.reset_index(), preserve_index=False),
    "polars": lambda frame: pl.from_pandas(frame.reset_index()),
    "columns in a dict": lambda frame: frame.reset_index().to_dict("list"),
    "dicts": lambda frame: frame.reset_index().to_dict("records"),
    "Series": lambda frame: [row for _, row in frame.iterrows()],
    "tuples": lambda frame: frame.itertuples(),
    "records": lambda frame: frame.tz_convert(None).to_records(),
    "Table": table,
}


@pytest.fixture
def case(rng):
    """A frame with its columns out of order, and the answer at its steps."""
    steps = np.r_[0, np.cumsum(rng.integers(1, 5, 24))]
    z, push = np.full((steps[-1] + 1, 3), np.nan), np.full(steps[-1] + 1, np.nan)
    z[steps] = np.where(rng.random((25, 3)) < 0.2, np.nan, rng.normal(size=(25, 3)))
    push[steps[2::3]] = rng.normal(size=8)
    fields = FIELDS | {"b": np.outer(pd.Series(push).ffill().fillna(0), [1, -1])}
    index = pd.DatetimeIndex(
        pd.Timestamp("2025-03-30 01:59:55", tz="Europe/Paris") + pd.to_timedelta(steps / 2, "s"), name="time"
    )
    frame = pd.DataFrame({"c": z[steps, 2], "push": push[steps], "a": z[steps, 0], "b": z[steps, 1]}, index)
    return frame, steps, oracle.filtered(fields, z), oracle.smoothed(fields, z)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", CONTAINERS)
def test_a_record_in_any_container(case, kind):
    (frame, steps, filtered, smoothed), make = case, CONTAINERS[kind]
    run = lainiotis.filter(MODEL, make(frame))
    assert list(run.steps) == list(steps)
    assert_same(run.x, filtered.x[steps])
    assert_same(lainiotis.smooth(MODEL, make(frame)).P, smoothed.P[steps])
    assert_same(*([each[2:] for each in lainiotis.health(MODEL, z)] for z in (make(frame), frame)))


@pytest.mark.parametrize("kind", ["newest first", "polars", "Table"])
def test_a_fit_from_any_container(case, kind):
    frame, steps = case[:2]
    plain = lainiotis.fit(frame[["a", "b", "c"]].to_numpy(), MODEL, steps, u=frame["push"].to_numpy())
    assert_same(lainiotis.fit(CONTAINERS[kind](frame), MODEL).R, plain.R, 1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["dicts", "Series", "tuples", "records"])
def test_live_rows_in_any_container(case, kind):
    (frame, steps, filtered, _), live = case, lainiotis.Filter(MODEL)
    assert_same([live.update(row).x for row in CONTAINERS[kind](frame)], filtered.x[steps])


@pytest.mark.parametrize("kind", ["newest first", "Arrow", "dicts", "Table"])
def test_the_client_takes_them_too(case, service, kind):
    frame, steps, filtered, _ = case
    with lainiotis.Client(service.url) as client:
        client.create(name := f"container {kind}", MODEL.replace(t0=frame.index[0].isoformat()))
        client.send(name, CONTAINERS[kind](frame))
        assert_same(client.estimate(name, int(steps[-1])).x, filtered.x[-1])


def test_masks_and_empty_rows_at_any_depth():
    model, rows = Model(**FIELDS), np.ma.masked_equal([[1, -999, 2], [-999] * 3, [3, 4, -999]], -999)
    expected = oracle.filtered(FIELDS, rows.astype(float).filled(np.nan)).x
    for z in (list(rows), [list(row) for row in rows], [row[:, None] for row in rows], (rows[0], None, rows[2])):
        assert_same(lainiotis.filter(model, z).x, expected)
        live = lainiotis.Filter(model)
        assert_same([live.update(row).x for row in z], expected)


def test_clusters_that_share_sensor_names_or_have_none_still_go_by_name():
    clusters = [
        {"name": name, "H": [[1]], "R": R, "sensors": own}
        for name, R, own in (("in", 1, ["t"]), ("out", 2, ["t"]), ("roof", 4, None))
    ]
    run = lainiotis.filter(Model(F=1, Q=0, clusters=clusters), pd.DataFrame({"roof": [7], "out.t": [0], "in.t": [0]}))
    assert run.x[0, 0] == pytest.approx(1)


def test_a_name_that_is_missing_or_there_twice_is_refused():
    model = Model(**FIELDS, sensors=["a", "b", "c"])
    for names, message in (
        (["b", "a", "x"], "no column for the sensor 'c'"),
        (["a", "b", "c", "a"], "two columns called 'a'"),
    ):
        with pytest.raises(DataError, match=message):
            lainiotis.filter(model, pd.DataFrame([np.ones(len(names))], columns=names))


def test_variances_follow_their_readings_by_name_and_time(case, rng):
    frame, steps = case[:2]
    variance = pd.DataFrame(rng.uniform(1, 5, (25, 3)), frame.index, ["b", "c", "a"])
    plain = lainiotis.filter(MODEL, frame, steps=steps, variance=variance[["a", "b", "c"]].to_numpy())
    assert_same(lainiotis.filter(MODEL, frame.iloc[::-1], variance=variance).x, plain.x)
