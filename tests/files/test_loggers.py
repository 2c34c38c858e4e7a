"""Files of loggers and data services are read with no options, or refused by name."""

import numpy as np
import pandas as pd
import pytest

from lainiotis import DataError
from tests.files.loggers import LVM, START, WRITERS, lines, record, zipped

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("count", [12, 2500])
@pytest.mark.parametrize("way", WRITERS)
def test_each_logger_gives_the_same_readings_with_no_options(read, way, count):
    (write, names), (times, z) = WRITERS[way], record(count)
    table = read(write(times, z))
    assert (table.sensors, table.dt, table.t0) == (names, 600, "2021-09-17T06:00:00.000000Z")
    np.testing.assert_array_equal(table.steps, np.arange(count))
    np.testing.assert_array_equal(table.z, z)


@pytest.mark.parametrize("count", [9, 2500])
@pytest.mark.parametrize("row", ["\t{a}\t{b}", "{ns}\t{a}\t{b}"], ids=["no X column", "one"])
def test_labview(read, row, count):
    times, z = record(count)
    seconds = pd.to_datetime(600 * np.arange(count))
    table = read(LVM + lines(row, seconds, z, ("NaN", "NaN")).replace(".", ","))
    assert (table.sensors, table.dt, table.times[-1]) == (["a", "b"], 600, (times[-1] - START).total_seconds())
    np.testing.assert_array_equal(table.z, z)


def test_channels_with_times_of_their_own_are_not_put_on_one(read):
    content = LVM.replace("\ta\tb", "\ta\tX_Value\tb") + "0\t1\t0\t4\n1\t2\t2\t5\n2\t3\t4\t6\n"
    with pytest.raises(DataError, match="different times.*--time 2 --value 3"):
        read(content)
    assert read(content, time=2, value=3).dt == 2


def test_stations_in_several_zones_are_not_silently_put_in_one(read):
    top = "location_id,latitude,utc_offset_seconds\n0,55.5,10800\n1,56.5,18000\n\nlocation_id,time,v\n"
    with pytest.warns(UserWarning, match="several zones"):
        assert read(top + lines("0,{t},{a}\n1,{t},{b}", *record(9))).z.shape == (9, 2)


def test_an_oscilloscopes_channels_keep_their_names(read):
    times, z = record(9)
    top = "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-6.0e-03,1.0e-05\n"
    table = read(top + lines("{k},{a},{b},", times, z))
    assert table.sensors == ["CH1", "CH2"]
    np.testing.assert_array_equal(table.z, z)


def test_a_gpx_track_with_a_heart_rate(read):
    point = '<trkpt lat="5{0}.5" lon="-3"><time>2021-09-17T06:00:0{0}Z</time>'
    point += "<extensions><g:hr>9{0}</g:hr></extensions></trkpt>"
    track = f"<trk><trkseg>{''.join(map(point.format, range(9)))}</trkseg></trk>"
    table = read(f'<gpx xmlns="urn:x" xmlns:g="urn:g"><wpt lat="0" lon="0"/>{track}</gpx>')
    assert (table.sensors, table.dt, table.z[2].tolist()) == (["lat", "lon", "hr"], 1, [52.5, -3, 92])


def test_a_code_counts_in_its_own_column_alone(read):
    assert read("#YY MM DD hh mm WDIR WSPD PRES\n2021 01 01 00 00 99 99.0 999.0\n").z.tolist()[0][::2] == [99, 999]
    content = "wind,rh\n" + "".join(f"{99 if k % 9 == 4 else k % 7}.0,{99 - k % 30}\n" for k in range(40))
    with pytest.warns(UserWarning, match=r"99 looks like a code.*\(in wind\).*'wind=99'"):
        read(content)
    for missing in ("wind=99", {"wind": 99}, ["WIND=99", "rh=oops"]):
        assert np.isnan(read(content, missing=missing).z).sum(axis=0).tolist() == [4, 0]
    with pytest.raises(DataError, match="no column 'gust'"):
        read(content, missing="gust=99")
    long = "time,sensor,value\n1,a,5\n1,b,5\n2,a,6\n2,b,7\n"
    np.testing.assert_array_equal(read(long, missing="b=5").z, [[5, np.nan], [6, 7]])


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("02.5,M,,*4F\n$GNGGA,060000.00,5030.0,N,00415.0,E,1,08,0.9,12.5,M,46.9,M,,*47\n" * 3, "NMEA"),
        ('air,room=big\\ hall t=21.5,n=3i,s="ok" 1631858400000000000\n' * 3, "line protocol"),
        ("air t=21.5\n", "line protocol"),
        (b"000001V 0100018 2.412" + b" " * 4000, "full SEED"),
        (b"\x89HDF\r\n\x1a\n" + bytes(100), "HDF5"),
        ("<!DOCTYPE html><html>Not found</html>", "HTML"),
        ('{"a": 1}\n{"a": 2}\n{"a"', "line 3 is cut off"),
        ('{"a":' * 30 + "1" + "}" * 30, "more than 16 deep"),
        (zipped({"a.csv": "1\n", "b.csv": "2\n"}), "2 files.*--sheet.*a.csv, b.csv"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_what_is_not_read_is_refused_by_name(read, content, name):
    with pytest.raises(DataError, match=name):
        read(content)


def test_a_title_is_not_taken_for_line_protocol(read):
    assert read("Run gain=2\ntime,a\n1,2\n2,3\n").sensors == ["a"]


def test_a_zip_gives_the_file_that_is_named(read):
    assert read(zipped({"d/a.csv": "1\n", "d/b.csv": "2\n"}), sheet="b.csv").z.tolist() == [[2]]


def test_labviews_segments(read):
    rows = "".join(f"\t{k}\t{k * k}\n" for k in range(20))
    with pytest.warns(UserWarning, match="end to end"):
        assert read(LVM + rows + LVM.partition("***\t\n")[2].replace("09/17", "09/18") + rows).z.shape == (40, 2)
