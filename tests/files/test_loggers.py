"""The same two sensors as loggers and data services write them, in short files and in long ones."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from lainiotis import DataError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
START = pd.Timestamp("2021-09-17 06:00")


def record(count):
    z = np.random.default_rng(count).uniform([3, 40], [15, 60], (count, 2)).round(1)
    z[[2, count - 3], [0, 1]] = np.nan
    return pd.date_range(START, periods=count, freq="10min"), z


def lines(template, times, z, gone=("", ""), end="\n"):
    """The template has the time t, the row's number k, the readings a and b, and nanoseconds since 1970."""
    cells = [[code if np.isnan(value) else value for value, code in zip(row, gone, strict=True)] for row in z]
    rows = enumerate(zip(times, cells, strict=True))
    return "".join(template.format(t=t, k=k, c=k % 7, a=a, b=b, ns=t.value) + end for k, (t, (a, b)) in rows)


TOA5 = '"TOA5","Mast","CR6","77","CR6.Std.9","CPU:m.CR6","4","Ten"\n"TIMESTAMP","RECORD","Min","Max"\n'
TOA5 += '"TS","RN","Deg C","%"\n"","","Min","Max"\n'
LVM = "LabVIEW Measurement\t\nWriter_Version\t2\nDecimal_Separator\t,\nDate\t2021/09/17\nTime\t06:00:00,25\n"
LVM += "***End_of_Header***\t\n\t\nChannels\t2\t\t\nSamples\t9\t9\t\nDate\t2021/09/17\t2021/09/17\t\n"
LVM += "X0\t0,0E+0\t0,0E+0\t\nDelta_X\t600,000000\t600,000000\t\n***End_of_Header***\t\t\t\nX_Value\ta\tb\tComment\n"


def toa5(times, z):
    row, half = '"{t}",{c},{a},{b}', len(z) // 2
    first, second = (lines(row, times[part], z[part], ('"NAN"', -7999)) for part in (slice(half), slice(half, None)))
    return (TOA5 + first + TOA5.replace('"4"', '"5"') + second).replace("\n", "\r\n")


def hobo(times, z):
    top = (
        '\ufeff"Plot Title: 1042"\n"#","Date Time, GMT+02:00","T, °C (S/N: 1)","RH","Stopped (S/N: 1)","End Of File"\n'
    )
    event = f"9,{times[-1] + pd.Timedelta(seconds=7321):%m/%d/%y %I:%M:%S %p},,,Logged,Logged\n"
    return (
        top + lines("{k},{t:%m/%d/%y %I:%M:%S %p},{a},{b},,", times + pd.Timedelta(hours=2), z, ("", -888.88)) + event
    )


def usgs(times, z):
    top = "agency_cd\tsite_no\tdatetime\ttz_cd\t{0}\t{0}_cd\n5s\t15s\t20d\t6s\t14n\t10s\n"
    local = times - pd.Timedelta(hours=8)
    return (
        '# A "notice\n' * 400
        + top.format("7_00060")
        + lines("USGS\t0152\t{t:%Y-%m-%d %H:%M}\tAKDT\t{a}\tP", local, z, ("Ice", ""))
        + "#\n# Data for the next site\n"
        + top.format("9_00060")
        + lines("USGS\t0153\t{t:%Y-%m-%d %H:%M}\tAKDT\t{b}\tA:e", local, z, ("", "Eqp"))
    )


def influx(times, z):
    top = "#group,false,false\n#datatype,string,long\n#default,_result,\n"
    top += ",result,table,_start,_stop,_time,_value,_field,{}\n"
    row = ",,{0},2021-01-01T00:00:00Z,2022-01-01T00:00:00.5Z,{{t:%Y-%m-%dT%H:%M:%SZ}},{1},{2}"
    return (
        top.format("_measurement,host")
        + lines(row.format(0, "{a}", "load,cpu,11"), times, z)
        + "\n"
        + top.format("host,_measurement")
        + lines(row.format(1, "{b}", "load,12,cpu"), times, z)
        + lines(row.format(2, "fine", "mood,12,cpu"), times, z)
    )


def home_assistant(times, z):
    stamp = "{t:%Y-%m-%dT%H:%M:%S}.000Z"
    parts = [f"binary_sensor.{name},{state},{stamp}" for name, state in (("door", "on"), ("lid", "off"), ("tap", "on"))]
    parts += [f"sensor.a,{{a}},{stamp}", f"sensor.b,{{b}},{stamp}"]
    return "entity_id,state,last_changed\n" + "".join(
        lines(part, times, z, ("unknown", "unavailable")) for part in parts
    )


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def dwd(times, z):
    table = "STATIONS_ID;MESS_DATUM;  QN;TT_10;RF_10;eor\n"
    table += lines("      44;{t:%Y%m%d%H%M};    {c};{a:>7};{b:>7};eor", times, z, (-999, -999))
    return zipped({"Metadaten_Geographie.txt": "id;lat\n44;52\n", "Metadaten.html": "", "produkt_zehn_min.txt": table})


def json_lines(times, z):
    rows = [
        {"ts": t.value // 10**6, "seq": k, "env": {"a": a, "b": b}}
        for k, (t, (a, b)) in enumerate(zip(times, z.tolist(), strict=True))
    ]
    return "\n".join(map(json.dumps, rows))


def simple(top, row, gone=("", ""), foot=""):
    return lambda times, z: top + "\n" + lines(row, times, z, gone) + foot


def later(hours, write):
    return lambda times, z: write(times + pd.Timedelta(hours=hours), z)


WRITERS = {
    "TOA5": (toa5, ["Min", "Max"]),
    "TOA5 with no first line": (simple(TOA5.partition("\n")[2].strip(), '"{t}",{c},{a},{b}'), ["Min", "Max"]),
    "HOBO": (hobo, ["T, °C (S/N: 1)", "RH"]),
    "NDBC": (
        simple(
            "#YY  MM DD hh mm WSPD WDIR\n#yr  mo dy hr mn m/s degT", "{t:%Y %m %d %H %M} {a:>5} {b:>5}", (99.0, 999)
        ),
        ["WSPD", "WDIR"],
    ),
    "old NDBC": (simple("YY MM DD hh mm GST BAR", "{t:%y %m %d %H %M} {a} {b}", ("MM", 9999.0)), ["GST", "BAR"]),
    "USGS": (usgs, ["0152 7_00060", "0153 9_00060"]),
    "DWD": (dwd, ["TT_10", "RF_10"]),
    "ROS": (
        simple(
            "%time,field.header.seq,field.header.stamp,field.header.frame_id,field.x,field.y,field.covariance0",
            "{ns},{c},{ns},base,{a},{b},0.01",
            ("nan", "nan"),
        ),
        ["field.x", "field.y"],
    ),
    "InfluxDB": (influx, ["11 load", "12 load"]),
    "OpenAQ": (
        simple(
            '"location_id","sensors_id","location","datetime","lat","lon","parameter","units","value"',
            '7,31,"Quay","{t:%Y-%m-%dT%H:%M:%S}+00:00","35.1","-6.5","no2","µg/m³","{a}"\n'
            '7,32,"Quay","{t:%Y-%m-%dT%H:%M:%S}+00:00","35.1","-6.5","pm10","µg/m³","{b}"',
            (-999, ""),
        ),
        ["no2", "pm10"],
    ),
    "Home Assistant": (home_assistant, ["sensor.a", "sensor.b"]),
    "CO-OPS": (simple("Date Time, Speed, Gust, X, R ", "{t:%Y-%m-%d %H:%M},{a},{b},0,{c}"), ["Speed", "Gust"]),
    "Open-Meteo": (
        later(
            3,
            simple(
                "latitude,longitude,elevation,utc_offset_seconds,timezone\n55.5,37.5,140.0,10800,Europe/Moscow\n\ntime,a,b",
                "{t:%Y-%m-%dT%H:%M},{a},{b}",
            ),
        ),
        ["a", "b"],
    ),
    "a table of stations above": (
        simple("station_id,lat,lon\n0,1.5,2\n1,2.5,3\n2,3.5,4\n\nstation_id,time,v", "0,{t},{a}\n1,{t},{b}"),
        ["0", "1"],
    ),
    "NSRDB": (
        later(
            -7,
            simple(
                "Source,Location ID,City,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\n"
                "NSRDB,14,-,40.5,-105.5,-7,2168,-6\nYear,Month,Day,Hour,Minute,a,b",
                "{t.year},{t.month},{t.day},{t.hour},{t.minute},{a},{b}",
            ),
        ),
        ["a", "b"],
    ),
    "a zone in a title": (later(2, simple("# Time zone: Europe/Paris\ntime,a,b", "{t},{a},{b}")), ["a", "b"]),
    "a zone beside its label": (later(5.5, simple("UTC offset:,+05:30\ntime,a,b", "{t},{a},{b}")), ["a", "b"]),
    "a heading's zone over a title's": (simple("Timezone,CET\ntime (UTC),a,b", "{t},{a},{b}"), ["a", "b"]),
    "PVGIS": (
        simple("time,a,b", "{t:%Y%m%d:%H%M},{a},{b}", foot="\na: Sun height\n\nPVGIS (c) European Union, 2001-2023\n"),
        ["a", "b"],
    ),
    "a version and a decimal year": (
        simple("time,firmware_ver,decimal date,a,b", "{t},7.02,2021.7{k:05},{a},{b}"),
        ["a", "b"],
    ),
    "CR10X": (lambda times, z: lines("110,{t:%Y,%j,%-H%M},{a},{b}", times, z), ["4", "5"]),
    "days of the year, with no header": (lambda times, z: lines("{t:%Y,%j,%H,%M},{a},{b}", times, z), ["4", "5"]),
    "JSON lines": (json_lines, ["env.a", "env.b"]),
    "a station and a quantity": (
        simple("when,station,what,value,lat,lon", "{t},N,a,{a},1.5,2\n{t},S,b,{b},3.5,4"),
        ["N", "S"],
    ),
    "flags, parts, stamps and a record number": (
        simple(
            "RecNo,time,a,a_QC,b,bFlag,deviceId,year,month,hour,received_at,Status,LATITUDE,LONGITUDE,ELEVATION",
            "{c},{t},{a},0,{b},{c},17,{t.year},{t.month},{t.hour},{ns},1,50.5,4.25,12",
        ),
        ["a", "b"],
    ),
    "a place's zone": (simple("time,timezone,a,b", "{t},Africa/Abidjan,{a},{b}"), ["a", "b"]),
}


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


def test_an_oscilloscopes_channels_keep_their_names(read):
    times, z = record(9)
    top = "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-6.0e-03,1.0e-05\n"
    table = read(top + lines("{k},{a},{b},", times, z))
    assert table.sensors == ["CH1", "CH2"]
    np.testing.assert_array_equal(table.z, z)


def test_times_that_are_not_understood_are_not_silently_dropped(read):
    content = "time,v\n" + "".join(f"week {k * k},{k * k % 7}.5\n" for k in range(9))
    with pytest.warns(UserWarning, match="'time' holds no times"):
        read(content)
    assert read(content, time="none").steps.tolist() == list(range(9))


def test_a_gpx_track_with_a_heart_rate(read):
    point = '<trkpt lat="5{0}.5" lon="-3"><time>2021-09-17T06:00:0{0}Z</time>'
    point += "<extensions><g:hr>9{0}</g:hr></extensions></trkpt>"
    track = f"<trk><trkseg>{''.join(map(point.format, range(9)))}</trkseg></trk>"
    table = read(f'<gpx xmlns="urn:x" xmlns:g="urn:g"><wpt lat="0" lon="0"/>{track}</gpx>')
    assert (table.sensors, table.dt, table.z[2].tolist()) == (["lat", "lon", "hr"], 1, [52.5, -3, 92])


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


def test_labviews_segments(read):
    rows = "".join(f"\t{k}\t{k * k}\n" for k in range(20))
    with pytest.warns(UserWarning, match="end to end"):
        assert read(LVM + rows + LVM.partition("***\t\n")[2].replace("09/17", "09/18") + rows).z.shape == (40, 2)
