import warnings

import numpy as np
import pandas as pd
import pytest

import lainiotis
from lainiotis import DataError, Model
from lainiotis.models import constant_velocity, random_walk

START = pd.Timestamp("2025-01-01", tz="America/Lima")


def at(*seconds):
    return pd.Series(np.arange(len(seconds)) * 1.0, START + pd.to_timedelta(seconds, unit="s"))


@pytest.mark.parametrize(
    ("model", "z", "steps", "warning"),
    [
        (random_walk(dt=2), at(10, 12, 20), [0, 1, 5], None),
        (random_walk(dt=2, t0=START.isoformat()), at(10, 12, 20), [5, 6, 10], None),
        (random_walk(dt=2, t0="2026-01-01"), at(10, 12, 20), [0, 1, 5], "before the model's t0"),
        (random_walk(dt=5), at(10, 11, 20), [0, 1, 2], "rows 0 and 1 fall on one step"),
        (random_walk(), at(10, 12, 20), [0, 1, 2], "uneven"),
        (random_walk(), at(0, 60, 120), [0, 1, 2], None),
        (random_walk(), at(1, 2, 3).set_axis(pd.period_range("2024-01", periods=3, freq="M")), [0, 1, 2], None),
        (random_walk(dt=1), at(0, np.nan, 9), [0, 1, 2], "row 1 has no time"),
        (constant_velocity(), at(0, 60, 120), [0, 1, 2], None),
        (constant_velocity().replace(gate=5), at(0, 60, 120), [0, 1, 2], None),
        (constant_velocity(), at(0, 1, 120), [0, 1, 120], None),
        (constant_velocity(dt=1.0), at(0, 60, 120), [0, 60, 120], None),
    ],
)
def test_times_go_to_the_clock_or_earn_a_warning(model, z, steps, warning):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        run = lainiotis.filter(model, z)
    assert list(run.steps) == steps
    assert [(warning in str(each.message), each.filename) for each in said] == [(True, __file__)] * bool(warning)


@pytest.mark.filterwarnings("error")
def test_steps_win():
    assert list(lainiotis.filter(random_walk(dt=5), at(10, 11, 20), steps=[3, 4, 9]).steps) == [3, 4, 9]


def test_times_come_back_in_their_zone_and_go_on_in_a_forecast():
    run = lainiotis.smooth(random_walk(dt=2), at(20, 12, 10))
    assert run.to_frame().index.equals(at(10, 12, 20).index)
    assert run.forecast(2).to_frame().index.equals(at(22, 24).index)
    monthly = lainiotis.filter(random_walk(), pd.Series([1.0, 2, 3], pd.date_range("2024-01", periods=3, freq="MS")))
    assert str(monthly.forecast(2).to_frame().index[-1].date()) == "2024-05-01"


def test_a_fit_with_no_model_takes_the_frames_clock(rng):
    z = at(*np.delete(np.arange(60) * 30, [7, 8, 20])).to_frame("level") + rng.normal(size=(57, 1))
    fitted = lainiotis.fit(z)
    assert (fitted.dt, fitted.t0, fitted.sensors) == (30, "2025-01-01T05:00:00.000000Z", ("level",))
    assert pytest.approx(lainiotis.fit(z.to_numpy(), steps=np.delete(np.arange(60), [7, 8, 20])).R) == fitted.R


def test_a_live_time_in_any_spelling():
    live = lainiotis.Filter(Model(F=1, Q=1, H=1, R=1, dt=0.5, t0="2025-01-01T05:00Z"))
    later = [START + pd.Timedelta(seconds=k) for k in range(1, 6)]
    times = [later[0], later[1].to_pydatetime(), later[2].isoformat(), later[3].timestamp(), later[4].to_datetime64()]
    assert [live.update(1.0, time=time).step for time in times] == [2, 4, 6, 8, 10]
    for time, message in ((START, "before step 10"), ("noon", "not a date")):
        with pytest.raises(DataError, match=message):
            live.update(1.0, time=time)
    with pytest.raises(DataError, match="needs the model's dt"):
        lainiotis.Filter(random_walk()).update(1.0, time=START)


def test_live_rows_whose_times_do_not_fit_are_one_step_each_with_a_warning():
    live = lainiotis.Filter(random_walk(dt=5))
    with pytest.warns(UserWarning, match="not used from here on"):
        assert [live.update(row).step for _, row in at(10, 11, 50).to_frame().iterrows()] == [0, 1, 2]
