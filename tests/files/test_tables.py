"""One small table, saved in the ways that people save it."""

import bz2
import gzip
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lainiotis
from lainiotis import DataError
from tests.harness import nulls

NAMES, STEPS = ["north", "Süd"], [0, 1, 2, 5]
Z = np.array([[1.5, 1200.25], [-2.25, np.nan], [3.0, 1410.5], [0.5, 987.0]])
TIMES = pd.to_datetime(["2024-03-12 18:00", "2024-03-13 00:00", "2024-03-13 06:00", "2024-03-14 00:00"])
FRAME = pd.DataFrame(Z, TIMES.rename("time"), NAMES)
CLEAN = FRAME.to_csv()
HEADER, *LINES = CLEAN.splitlines()


def dated(spelling, heading="time"):
    return "\n".join(
        [HEADER.replace("time", heading)]
        + [time.strftime(spelling) + line[19:] for time, line in zip(TIMES, LINES, strict=True)]
    )


def stamped(values):
    return "\n".join([HEADER] + [f"{value}{line[19:]}" for value, line in zip(values, LINES, strict=True)])


SECONDS = (TIMES - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
LONG = FRAME.stack().dropna().rename("value").rename_axis(["time", "sensor"]).reset_index()
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": FRAME.to_csv(sep=";", decimal=","),
    "thousands": FRAME.to_csv(sep=";", decimal=",").replace(";1200", ";1.200").replace(";1410", ";1.410"),
    "quoted thousands": re.sub(r"1([24]\d\d\.\d+)", r'"1,\1"', CLEAN),
    "spaces": FRAME.to_csv(sep="|", na_rep="NaN").replace("|", "   "),
    "declared delimiter": "sep=;\n" + FRAME.to_csv(sep=";"),
    "title and metadata": "Site report,,\nLatitude,53.2,\n# exported today\n,,\n" + CLEAN,
    "units": "\n".join([HEADER, "UTC,m/s,[°C]", *LINES]),
    "units in cells": "\n".join([HEADER, *(re.sub(r",(-?[\d.]+),", r",\1 °C,", line) for line in LINES)]),
    "totals": CLEAN + "Total,2.75,3597.75\nSource: the mast,,\n",
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,,,\n\n"),
    "joined files": "\n".join([HEADER, *LINES[:2], HEADER, *LINES[2:]]),
    "missing words": CLEAN.replace(",\n", ",#N/A\n"),
    "typographic minus": CLEAN.replace("-2.25", "−2.25"),
    "shuffled": "\n".join([HEADER, *LINES[::-1]]),
    "index and text": FRAME.reset_index().assign(remark="fine").to_csv(),
    "day first": dated("%d/%m/%Y %H:%M"),
    "month first": dated("%m/%d/%y %I:%M %p"),
    "month names": dated('"%B %d, %Y %H:%M"'),
    "packed": dated("%Y%m%d%H%M", "TIMESTAMP"),
    "date and time": dated("%d.%m.%Y,%H.%M.%S", "Date,Time"),
    "time and date": dated("%H:%M,%Y-%m-%d", "Time,Date"),
    "packed hours": dated("%Y%m%d%H", "MESS_DATUM"),
    "packed hours as floats": dated("%Y%m%d%H.0", "date"),
    "parts": dated("%Y,%m,%d,%H", "Year,Month,Day,Hour"),
    "day of the year": dated("%Y,%j,%H", "year,doy,hour"),
    "day of the year and hhmm": dated("%Y,%j,%-H%M", "Year,Day,Time"),
    "day of the year in one cell": dated("%Y-%jT%H:%M:%S"),
    "day of the year with colons": dated("%Y:%j:%H:%M:%S"),
    "year first": dated("%y-%m-%d %H:%M"),
    "dotted date and time": dated("%d.%m.%y,%H.%M.%S", "Datum,Zeit"),
    "date and hhmm": dated("%Y%m%d,%H%M", "date,time"),
    "date at midnight and time": dated("%Y-%m-%d 00:00:00,%H:%M", "Date,Time"),
    "bzip2": bz2.compress(CLEAN.encode()),
    "JSON lines": FRAME.reset_index().to_json(orient="records", lines=True, date_format="iso"),
    "JSON list": FRAME.reset_index().to_json(orient="records", indent=1, date_format="iso"),
    "zones": stamped(["2024-03-12T19:00+01:00", "2024-03-13T00:00Z", "2024-03-13 01:00 EST", "2024-03-14T05:30+0530"]),
    "epoch": stamped(SECONDS),
    "epoch in nanoseconds": stamped(SECONDS * 10**9),
    "spreadsheet days": stamped(SECONDS / 86400 + 25569).replace("time", "date"),
    "a row for each reading": LONG.iloc[::-1].to_csv(index=False),
}


def assert_is_the_table(table):
    assert (table.sensors, list(table.steps), table.dt, table.t0) == (
        NAMES,
        STEPS,
        21600,
        "2024-03-12T18:00:00.000000Z",
    )
    np.testing.assert_array_equal(table.z, Z)


@pytest.mark.filterwarnings("ignore:.*its year first")
@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_text_gives_the_same_table(read, way):
    assert_is_the_table(read(SAVED[way]))


@pytest.mark.parametrize("save", ["to_excel", "to_parquet"])
def test_typed_formats_are_recognised_by_content(read, tmp_path, save):
    getattr(FRAME, save)(path := tmp_path / "table.xlsx")
    assert_is_the_table(read(path.read_bytes()))
    with pytest.raises(DataError, match="cut off or damaged"):
        read(path.read_bytes()[:-40])


def test_arrays_and_text_with_no_header(read, tmp_path):
    np.save(path := tmp_path / "z.npy", Z)
    for table in (lainiotis.read(path), read("1.5 1200.25\n-2.25 nan\n3 1410.5\n.5 987\n")):
        np.testing.assert_array_equal(table.z, Z)
    timed = read("".join(f"{k / 3:.4f},{k % 3}\n" for k in range(12) if k != 4))
    assert (timed.z.shape, list(timed.steps[3:5])) == ((11, 1), [3, 5])


@pytest.mark.parametrize(
    ("times", "steps"),
    [
        ("0.0 0.1 0.30000000000000004 0.7", [0, 1, 3, 7]),
        ("1.000 2.013 2.5", [0, 1013, 1500]),
        ("2023-11-30 2023-12-31 2024-02-29", [0, 1, 3]),
        ("23:59:58 23:59:59 00:00:01", [0, 1, 3]),
    ],
)
def test_uneven_times_become_sparse_steps(read, times, steps):
    assert list(read("time,a\n" + "".join(f"{time},1\n" for time in times.split())).steps) == steps


@pytest.mark.parametrize(
    ("content", "sensors", "dt"),
    [
        ("Date,T,response_time 2024-01-01,3.1,7 2024-01-02,2.2,5 2024-01-03,4,6", "T response_time", 86400),
        ("date,hr,dy,Mo 2024-01-01,70,1,3 2024-01-02,62,2,1", "hr dy Mo", 86400),
        ("year,month,day,hour,a,mm 2024,1,1,0,5,3 2024,1,1,1,6,0", "a mm", 3600),
        ("hour,minute,second,a 8,59,30,1 9,0,0,2", "a", 30),
        ("time1,a,time2,b,header.seq,station_id 0,1,0,2,7,44 2,5,2,3,8,44", "a b", 2),
        ("micros,a 150000000,1 150010000,2", "a", 10000),
        ("entity_id,state,when b,7,2024-01-01 a,2,2024-01-02 b,8,2024-01-03 a,3,2024-01-04", "a b", 86400),
        ("time,sensor_id,value 1,1,7.5 2,2,3 4,1,8 5,2,3", "1 2", 1),
    ],
)
def test_times_names_and_sensors_are_told_apart(read, content, sensors, dt):
    table = read(content.replace(" ", "\n"))
    assert (table.sensors, table.dt) == (sensors.split(), dt)


def test_a_workbook_with_its_date_and_its_time_in_two_cells(read, tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Date", "Time", *NAMES],
        *([time.date(), time.time(), *z] for time, z in zip(TIMES, nulls(Z), strict=True)),
    ]:
        book.active.append(row)
    book.save(path := tmp_path / "two.xlsx")
    assert_is_the_table(lainiotis.read(path))


@pytest.mark.parametrize(
    ("content", "message", "options", "first_row"),
    [
        ("date,a\n01/02/2024,1\n01/03/2024,2\n", "line 2.*--dayfirst", {"dayfirst": True}, [1]),
        ("time;a\n1;1,234\n2;5,678\n", "line 2.*--decimal", {"decimal": ","}, [1.234]),
        ("time,a\n1,4\n1,6\n2,1\n3,1\n4,2\n", "lines 2 and 3.*--duplicates", {"duplicates": "mean"}, [5]),
        ("time,a\n1,4\n2,ERR\n3,5\n4,5\n", "line 3, column 'a': 'ERR'.*--missing", {"missing": "err"}, [4]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, message, options, first_row):
    with pytest.raises(DataError, match=message):
        read(content)
    assert list(read(content, **options).z[0]) == first_row


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,a,b\n", "no rows of numbers"),
        ("time,a,b\n1,2,3\n2,3,4\n3,4", "line 4 .* cut off"),
        ("time,a,b\n1,2,3\n2,3,4,5\n3,4,5\n", "line 3 has 4 cells"),
        ("time,a\n1,about 2\n2,3\n3,4\n4,5\n", "line 2, column 'a'"),
        ("time,a,b,c\n0,OPEN,OVER,OFF\n1,1,2,3\n2,1,2,3\n3,1,2,3\n", "line 2, column 'a'"),
        ("time,a\n1,2\n,3\n3,4\n", "line 3.* no time"),
        ("time,a\n2024-01-01,2\n2024-02-31,3\n2024-03-01,4\n", "line 3.*2024-02-31"),
        (bytes(range(256)), "not text"),
    ],
)
def test_a_bad_file_gets_its_line_and_the_cause(read, content, message):
    with pytest.raises(DataError, match=f"readings.dat: .*{message}"):
        read(content)


def test_a_code_for_missing_data_earns_a_warning(read):
    content = "a,b\n1.5,2\n-999,3\n2.5,1\n"
    with pytest.warns(UserWarning, match="--missing=-999"):
        read(content)
    assert np.isnan(read(content, missing=-999).z[1, 0])


def test_skipped_lines_are_told(read):
    assert "lines 6, 7" in read(SAVED["totals"]).notes[0]


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=400)
@given(st.sampled_from([text for text in SAVED.values() if isinstance(text, str)]), st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, text, data):
    start = data.draw(st.integers(0, len(text)))
    stop = data.draw(st.integers(start, len(text)))
    damaged = text[:start] + data.draw(st.text('0129,;."\n\t -:eT#é', max_size=5)) + text[stop:]
    (path := tmp_path_factory.getbasetemp() / "damaged.csv").write_text(damaged, encoding="utf-8")
    try:
        table = lainiotis.read(path)
    except DataError:
        return
    assert table.z.shape == (len(table.steps), len(table.sensors))
    assert (np.diff(table.steps) > 0).all()
