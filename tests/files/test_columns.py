"""Which columns are the time and which are sensors, whatever wrote the file."""

import numpy as np
import pandas as pd
import pytest

from lainiotis import DataError
from tests.files.loggers import START, record, simple

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_a_count_since_a_start_is_not_silently_a_date_in_1973(read):
    rows = "".join(f"{112_000_000 + 4000 * k},{k * k % 7}.5\n" for k in range(9))
    with pytest.warns(UserWarning, match="begin in 1973.*unit in the heading"):
        read("timestamp,v\n" + rows)
    assert read("timestamp (us),v\n" + rows).t0 is None


def test_other_whole_numbers_beside_a_year_are_not_its_days(read):
    frosts = [[40 + k * k % 90, k * 7 % 5 + 0.5] for k in range(9)]
    assert read("".join(f"{1990 + k},{a},{b}\n" for k, (a, b) in enumerate(frosts))).z.tolist() == frosts
    with pytest.raises(DataError, match="2021-13-3 is not a date"):
        read("".join(f"2021,{13 if k == 3 else 1},{k},{k}.5\n" for k in range(1, 9)), time=[0, 1, 2])


def test_times_that_are_not_understood_are_not_silently_dropped(read):
    content = "time,v\n" + "".join(f"week {k * k},{k * k % 7}.5\n" for k in range(9))
    with pytest.warns(UserWarning, match="'time' holds no times"):
        read(content)
    assert read(content, time="none").steps.tolist() == list(range(9))


def test_devices_with_clocks_of_their_own_are_kept_apart(read):
    table = read(
        "time,id,t,rh\n"
        + "".join(f"{START + pd.Timedelta(seconds=k)},{7 + k % 2},{k * k % 11},{-k}.5\n" for k in range(8))
    )
    assert table.sensors == ["7 t", "7 rh", "8 t", "8 rh"]
    np.testing.assert_array_equal(table.z[3], [np.nan, np.nan, 9, -3.5])


def test_sensors_with_the_names_of_bookkeeping_are_kept(read):
    rows = "".join(f"2021-01-{k + 1:02},{k * 7 % 10}.5,{k**3 % 89},{k * 5 % 9},{k % 4}\n" for k in range(12))
    assert read("date,quality,response_time,count,air_quality\n" + rows).z.shape == (12, 4)


@pytest.mark.parametrize("none", ["none", ["none"], ("none",)])
def test_with_no_time_every_column_of_numbers_is_a_sensor(read, none):
    table = read("record,v\n" + "".join(f"{k + 1},{k * k % 7}.5\n" for k in range(12)), time=none)
    assert (table.sensors, table.z[:3].tolist()) == (["record", "v"], [[1, 0.5], [2, 1.5], [3, 4.5]])


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("Tx,Tz", "{k}.5,{c}"),
        ("Sn,Id,Iq", "{c},{c},{k}.5"),
        ("flow (m3/sec),TS_1_1_1,Ts_Avg", "{k}.1,{k}.2,{k}.3"),
        ("Qa,battery status,day,second,rain counter", "12{c},9{c},1{c},2{c},{k}"),
    ],
)
def test_readings_are_not_lost_to_a_name_that_may_mean_something_else(read, heading, row):
    table = read(simple(f"time,{heading}", "{t}," + row)(*record(40)))
    assert (table.sensors, table.dt) == (heading.split(","), 600)


@pytest.mark.parametrize(
    ("content", "dt"),
    [
        ("date,a,sunrise\n" + "".join(f"2024-01-1{k},{k}.5,07:{k}5\n" for k in range(5)), 86_400),
        ("Date,Time,ms,a\n" + "".join(f"2024/01/01,00:00:0{k // 2},{k % 2 * 500},{k}.5\n" for k in range(8)), 0.5),
        ("%time,field.a\n" + "".join(f"{20_000_000 * k + 10**9},{k}.5\n" for k in range(5)), 0.02),
        ("".join(f"2021 03 0{1 + k // 4} {k % 4 * 6} {k}.5\n" for k in range(9)), 21_600),
        ("".join(f"202103{k + 10},{k}.5\n" for k in range(9)), 86_400),
        ("Source,Time Zone,Version\nmast,-7,3\nYear,Month,Day,a\n2020,1,1,0.5\n2020,1,2,1.5\n2020,1,3,2.5\n", 86_400),
    ],
    ids=["a sunrise", "milliseconds", "ROS's own clock", "parts and no header", "packed and no header", "metadata"],
)
def test_the_time_is_made_of_the_right_columns(read, content, dt):
    table = read(content)
    assert (table.dt, table.z.shape[1], table.z[2, 0]) == (dt, 1, 2.5)


@pytest.mark.parametrize("dt", [2, np.int64(2), np.float32(2)])
def test_dt_may_be_one_of_numpys_numbers(read, dt):
    table = read("time,a\n0,1.5\n4,2.5\n10,3.5\n", dt=dt)
    assert (table.dt, table.steps.tolist()) == (2, [0, 2, 5])
