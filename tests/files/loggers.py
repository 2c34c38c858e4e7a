"""The same two sensors as loggers and data services write them, in short files and in long ones."""

import io
import json
import zipfile

import numpy as np
import pandas as pd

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
