import numpy as np
import pandas as pd
import pytest

import lainiotis
from lainiotis import DataError
from lainiotis.cleaning import panel
from tests.cleaning.tables import NOISE, gaps, lines, rms, wandering, weather
from tests.oracle import assert_same


def test_each_column_is_denoised_in_its_own_name_units_and_times(rng):
    (truth, frame), shares = weather(rng), []
    cleaned = lainiotis.clean(frame, progress=shares.append)
    assert (rms(cleaned.z - truth) < 0.7 * NOISE).all()
    pd.testing.assert_frame_equal(cleaned.to_frame(), pd.DataFrame(cleaned.z, frame.index, frame.columns))
    assert list(cleaned.to_frame(bands=True))[1:4] == ["temperature_low", "temperature_high", "temperature_outlier"]
    assert cleaned.notes == ["Cycles: 1 day.", "No outliers."]
    assert shares == sorted(shares)
    assert shares[-1] == 1


@pytest.mark.parametrize(("length", "share"), [(1, 0.9), (20, 0.4)])
def test_gaps_are_filled_better_than_by_lines_and_the_bands_are_honest(rng, length, share):
    z = weather(rng, 2400)[1].to_numpy()
    hidden = gaps(rng, z.shape, length)
    cleaned = lainiotis.clean(shown := np.where(hidden, np.nan, z))
    assert rms((cleaned.z - z)[hidden]) < share * rms((lines(shown) - z)[hidden])
    assert 0.9 < ((cleaned.low <= z) & (z <= cleaned.high))[hidden].mean() < 0.985


def test_where_lines_are_the_best_answer_it_is_no_worse(rng):
    z = np.cumsum(rng.normal(size=(1500, 3)), axis=0)
    hidden = gaps(rng, z.shape, 5, 0.2)
    cleaned = lainiotis.clean(shown := np.where(hidden, np.nan, z))
    assert rms((cleaned.z - z)[hidden]) < 1.03 * rms((lines(shown) - z)[hidden])


def test_spikes_and_codes_are_flagged_but_a_step_is_not(rng):
    truth, z = (each.to_numpy().copy() for each in weather(rng))
    truth[700:, 2] += 15
    z[700:, 2] += 15
    spiked = np.zeros(z.shape, bool)
    spiked[[50, 300, 301, 900], [0, 1, 1, 2]] = spiked[400:440, 0] = True
    z[spiked] += 200
    z[400:440, 0] = -999
    cleaned = lainiotis.clean(z)
    assert (cleaned.outliers == spiked).all()
    assert (np.abs(cleaned.z - truth) < 8 * NOISE).all()


def test_the_answer_does_not_depend_on_units_or_on_the_order_of_rows(rng):
    frame, units = weather(rng, 400)[1], np.array([1e-60, 1, 1e60])
    frame = frame.mask(gaps(rng, frame.shape))
    expected, order = lainiotis.clean(frame).z, rng.permutation(len(frame))
    assert_same(lainiotis.clean(frame * units).z / units, expected, 1e-6)
    shuffled = lainiotis.clean(frame.iloc[order]).to_frame()
    assert shuffled.index.equals(frame.index[order])
    assert_same(shuffled, expected[order])


def test_a_series_keeps_its_name_and_labels_are_left_out(rng):
    frame = weather(rng, 100)[1]
    assert list(lainiotis.clean(frame.humidity).to_frame()) == ["humidity"]
    with pytest.warns(UserWarning, match="left out: site, is_open"):
        assert list(lainiotis.clean(frame.assign(site="roof", is_open=True)).to_frame()) == list(frame)
    with pytest.raises(DataError, match="'fault'"):
        lainiotis.clean(frame.assign(wind=[3.0] * 99 + ["fault"]))


def test_constant_empty_copied_and_sparse_columns(rng):
    frame = weather(rng, 400)[1]
    frame = frame.assign(fahrenheit=32 + 1.8 * frame.temperature, fixed=7.0, spare=np.nan, rare=np.nan)
    frame.iloc[[100, 300], -1], frame.iloc[50:90, 0], frame.iloc[10:20, 4] = [1, 3], np.nan, np.nan
    cleaned = lainiotis.clean(frame)
    out = cleaned.to_frame()
    assert_same(out.fahrenheit, 32 + 1.8 * out.temperature)
    assert (set(out.fixed), out.spare.count(), out.rare.iloc[200]) == ({7}, 0, 2)
    assert rms(out.temperature - frame.temperature.fillna(out.temperature)) > 0.3 * NOISE[0]  # a copy is no witness
    assert all(words in " ".join(cleaned.notes) for words in ("Constant: fixed", "empty: spare", "fahrenheit of temp"))


def test_rain_keeps_its_readings_and_its_band_stays_within_reason(rng):
    rain = np.maximum(wandering(rng, 1500, 0.8) - 2, 0).round(1)[:, None]
    hidden = gaps(rng, rain.shape, 3)
    cleaned = lainiotis.clean(np.where(hidden, np.nan, rain))
    assert (cleaned.z == rain)[~hidden].all()
    assert cleaned.low.min() >= 0
    assert cleaned.high.max() <= 2 * rain.max()


def test_a_quantised_column_is_brought_nearer_the_truth(rng):
    truth = 20 + 3 * np.sin(np.arange(1500) / 60) + 0.02 * wandering(rng, 1500)
    z = np.round(truth + 0.2 * rng.normal(size=1500))
    assert rms(lainiotis.clean(z).z[:, 0] - truth) < 0.7 * rms(z - truth)


def test_uneven_steps_and_an_outage_of_a_billion_steps(rng):
    steps = np.cumsum(rng.integers(1, 200, 1000)) + 10**9 * (np.arange(1000) > 600)
    truth = np.sin(steps[:, None] / [900, 1700] + [0, 1])
    z = np.where(hidden := gaps(rng, truth.shape), np.nan, truth + 0.1 * rng.normal(size=truth.shape))
    found = lainiotis.clean(z, steps).z
    assert rms((found - truth)[hidden]) < rms((lines(z, steps) - truth)[hidden])
    assert rms((found - truth)[~hidden]) < 0.08


def test_a_wide_table_shares_what_its_groups_know(rng):
    truth = np.column_stack([wandering(rng, 300, 0.7) for _ in range(2)]) @ rng.normal(size=(2, 70))
    z = np.where(hidden := gaps(rng, truth.shape, 10), np.nan, truth + 0.3 * rng.normal(size=truth.shape))
    assert rms((lainiotis.clean(z).z - truth)[hidden]) < 0.2 * rms((lines(z) - truth)[hidden])


def test_a_long_table_is_learned_from_stretches(rng, monkeypatch):
    monkeypatch.setattr(panel, "LEARNED_ROWS", 2000)
    truth, frame = weather(rng, 6000)
    assert (rms(lainiotis.clean(frame).z - truth) < 0.7 * NOISE).all()


@pytest.mark.parametrize("count", [1, 2, 9, 30])
def test_a_few_rows_are_enough(rng, count):
    z = 10 + np.cumsum(rng.normal(size=(count, 2)), axis=0)
    cleaned = lainiotis.clean(z)
    assert ((cleaned.low <= cleaned.z) & (cleaned.z <= cleaned.high) & (np.abs(cleaned.z - z) < 4)).all()


@pytest.mark.parametrize("work", [lainiotis.clean, lainiotis.learn])
@pytest.mark.parametrize(
    ("z", "message"),
    [
        (np.full((9, 2), np.nan), "no readings"),
        ([1, 2, np.inf, 3], "row 2"),
        ([1, 1e200, 3], "row 1, column 0"),
        (np.ones((3, 6000)), "6000 columns"),
    ],
)
def test_what_cannot_be_used_is_refused(work, z, message):
    with pytest.raises(DataError, match=message):
        work(z)
