import numpy as np
import pandas as pd
import pytest

from lainiotis import DataError
from lainiotis.files.reader import read_batch

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
YEAR_FIRST, DAY_FIRST, MONTH_FIRST = "%y-%m-%d %H:%M", "%d.%m.%y %H:%M", "%m/%d/%y %I:%M %p"


def log(times, spelling="%Y-%m-%d %H:%M:%S", heading="time"):
    return f"{heading},a\n" + "".join(f"{time:{spelling}},{k}.5\n" for k, time in enumerate(times))


@pytest.mark.parametrize("spelling", [YEAR_FIRST, DAY_FIRST, MONTH_FIRST, "%y-%b-%d %H:%M", "%d/%m/%Y %H:%M"])
@pytest.mark.parametrize(("count", "step"), [(90, "D"), (365, "D"), (30, "6h"), (2200, "h"), (400, "2min")])
@pytest.mark.parametrize("order", [1, -1])
def test_the_order_of_a_date_is_the_one_that_runs_evenly(read, spelling, count, step, order):
    times = pd.date_range("2022-08-04 20:00", periods=count, freq=step)
    assert list(read(log(times[::order], spelling)).times) == list(times)


def test_a_log_with_long_gaps_is_not_squeezed_into_another_order(read):
    times = pd.date_range("2015-06-15", periods=20, freq="h").append(pd.date_range("2023-06-16", periods=20, freq="h"))
    with pytest.warns(UserWarning, match="its day or its year first, and was read with its day first"):
        assert list(read(log(times, DAY_FIRST)).times) == list(times)


def test_a_guess_is_told_and_an_option_settles_it(read):
    content = log(times := pd.date_range("2023-06-14", periods=9, freq="h"), YEAR_FIRST)
    with pytest.warns(UserWarning, match="line 2.*--dayfirst, --monthfirst or --yearfirst"):
        assert read(content).times[0] == pd.Timestamp("2014-06-23")
    assert list(read(content, yearfirst=True).times) == list(times)
    with pytest.raises(DataError, match="its day or its year first. Write it as"):
        read_batch(content.encode(), ["a"], needs_times=True)


@pytest.mark.parametrize(
    "spelling",
    ["%-m/%-d/%Y %-I:%M:%S.%f %p", "%a %b %d %H:%M:%S.%f %Y", "%Y年%m月%d日 %H:%M:%S.%f", "%Y-%m-%dT%H:%M:%S.%f123"],
)
def test_clocks_are_read_to_the_microsecond(read, spelling):
    ticks = np.sort(np.random.default_rng(0).integers(0, 400 * 86_400 * 10**6, 3000))
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(ticks, unit="us")
    assert list(read(log(times, spelling)).times) == list(times)


@pytest.mark.parametrize("step", ["h", "20min"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("zone", "night"), [("Europe/Berlin", "2023-10-28 20:00"), ("Australia/Sydney", "2024-04-06 11:00")]
)
def test_the_hour_that_comes_twice_is_named_and_a_zone_mends_it(read, zone, night, step, order):
    times = pd.date_range(night, periods=30, freq=step, tz="UTC").tz_convert(zone)
    with pytest.raises(DataError, match="daylight saving.*--zone") as refusal:
        read(log(times[::order]))
    assert "--duplicates" not in str(refusal.value)
    table = read(log(times[::order]), zone=zone)
    assert list(table.times) == list(times)
    np.testing.assert_array_equal(table.z[::order, 0], np.arange(30) + 0.5)


def test_each_sensor_passes_the_repeated_hour_by_itself(read):
    times = pd.date_range("2023-11-05 03:00", periods=8, freq="h", tz="UTC").tz_convert("America/New_York")
    content = "Date-Time (EST/EDT),sensor,value\n" + "".join(
        f"{t:%F %R},{s},{t.value % 97}\n" for t in times for s in "ab"
    )
    assert list(read(content).times) == list(times)


def test_uneven_times_in_the_repeated_hour_earn_a_warning(read):
    times = pd.date_range("2023-11-05 04:00", periods=30, freq="431s", tz="UTC").tz_convert("America/New_York")
    with pytest.warns(UserWarning, match="daylight saving.*--zone"):
        read(log(times))


@pytest.mark.parametrize(
    ("content", "options", "t0"),
    [
        ('"Time (UTC+5:30)",a\n2024-01-01 12:00,1\n', {}, "06:30"),
        ("time_PST,a\n2024-01-01 12:00,1\n", {}, "20:00"),
        ("Date,Time [Europe/Oslo],a\n2024-01-01,12:00,1\n", {}, "11:00"),
        ("time,utc_offset,a\n2024-01-01 12:00,-3.5,1\n", {}, "15:30"),
        ("2024-01-01 12:00 CET 1\n", {}, "11:00"),
        ("local,utc,a\n2024-01-01 12:00,2024-01-01 09:00,1\n", {}, "09:00"),
        ("time_PST,a\n2024-01-01 12:00,1\n", {"zone": "+01:00"}, "11:00"),
        ("time,a\n2024-01-01 12:00Z,1\n", {"zone": "Asia/Tokyo"}, "12:00"),
    ],
)
def test_a_zone_is_found_wherever_it_is(read, content, options, t0):
    table = read(content, **options)
    assert (table.t0[11:16], table.z.shape) == (t0, (1, 1))


def repeated(heading, row, count=12):
    return heading + "\n" + "".join(row(k) + f",{k * k}.5\n" for k in range(count))


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (repeated("time,depth,a", lambda k: f"{k // 3},{k % 3 * 10}"), {}, "'depth' tells them apart.*--sensor"),
        (repeated("date,time_of_day,a", lambda k: f"2024-01-0{k // 4 + 1},{k % 4 / 4}"), {}, "'time_of_day'.*--time"),
        (repeated("date,a", lambda k: f"2024-01-0{k // 4 + 1}"), {}, "no time of day"),
        (repeated("millis,a", lambda k: f"{k % 6 * 100}"), {}, "starts again at line 8"),
        ("time,a\n2024-03-31 02:30,1\n", {"zone": "Europe/Paris"}, "line 2.*skipped"),
        ("time,a\n2024-03-31 02:30,1\n", {"zone": "../Mars"}, "no zone '../Mars'"),
        ("time,a\n1,1\n", {"zone": "UTC"}, "--zone is for dates"),
        ("time,tz,a\n2024-03-31 02:30,XYZ,1\n", {}, "line 2, column 'tz'"),
    ],
)
def test_a_refusal_names_the_real_cause(read, content, options, cause):
    with pytest.raises(DataError, match=cause) as refusal:
        read(content, **options)
    assert "--duplicates" not in str(refusal.value)


def test_empty_rows_of_an_even_log_are_steps(read):
    assert list(read("time,a\n0,1\n1,\n2,3\n3,\n4,5\n").steps) == [0, 1, 2, 3, 4]


def test_a_count_that_starts_again_is_neither_a_time_nor_a_sensor(read):
    table = read(repeated("record,a", lambda k: str(k % 6)))
    assert (table.sensors, len(table.z), table.times) == (["a"], 12, None)


@pytest.mark.parametrize("heading", ["time", "Time (CET)"])
def test_the_hour_that_is_skipped_earns_a_warning(read, heading):
    times = pd.date_range("2023-03-25 20:00", periods=12, freq="h", tz="UTC").tz_convert("Europe/Berlin")
    with pytest.warns(UserWarning, match="before line 7.*daylight saving.*--zone"):
        read(log(times, heading=heading))


def test_a_zone_that_is_not_known_earns_a_warning(read):
    with pytest.warns(UserWarning, match="IST.*--zone"):
        read("Time (IST),a\n2024-01-01 12:00,1\n")
