"""Past its first lines a text goes to Arrow, which must change nothing but the speed."""

import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lainiotis
from lainiotis import DataError
from lainiotis.files import body, decoding, limits, text

COUNT = 3000
Z = np.random.default_rng(0).normal(500, 400, (COUNT, 3)).round(2)
Z[::97, 1], Z[:900, 2] = np.nan, np.nan
FRAME = pd.DataFrame(Z, pd.date_range("2024-02-27", periods=COUNT, freq="5min", name="time"), ["a", "b", "ç"])
LINES = FRAME.to_csv().splitlines(keepends=True)


def with_line(line, at=2000):
    return "".join([*LINES[:at], line, *LINES[at:]])


SAVED = {
    "clean": "".join(LINES),
    "UTF-16": FRAME.to_csv(sep="\t", lineterminator="\r\n").encode("utf-16"),
    "old Mac": FRAME.to_csv(lineterminator="\r").encode("cp1252"),
    "gzip": gzip.compress("".join(LINES).encode()),
    "decimal commas": FRAME.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    "thousands": FRAME.to_csv(float_format="{:,.2f}".format),
    "quoted": FRAME.to_csv(quoting=1, na_rep="#N/A"),
    "padded": FRAME.to_csv(sep="|").replace("|", " | "),
    "spaces": FRAME.to_csv(sep="|", na_rep="NaN").replace("|", "   ").replace("\n", " \n"),
    "blank lines": "\n".join(LINES),
    "a comment": with_line("# a new battery, at last\n"),
    "a total": with_line("Total,1,2,3\n") + "Mean,1,2,3\nSource: the mast\n",
    "joined files": with_line(LINES[0]),
    "joined with other columns": "".join(LINES[:2001]) + FRAME[2000:][["ç", "a", "b"]].to_csv(),
    "remarks of two lines": FRAME.assign(remark=['so "far"\nso good'] * COUNT).to_csv(),
    "empty rows at the end": "".join(LINES) + ",,,\n" * 500,
}


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(decoding, "PIECE_BYTES", 5001)
    monkeypatch.setattr(body.Body, "piece_bytes", 2000)


@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_a_long_table_gives_the_same(read, way):
    table = read(SAVED[way])
    assert (table.sensors, list(table.times)) == (list(FRAME), list(FRAME.index))
    np.testing.assert_array_equal(table.z, Z)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2030-01-01 00:00:00,1,oops,3\n", "line 2001, column 'b': 'oops'"),
        ("2030-01-01 00:00:00,1,2,inf\n", "line 2001, column 'ç': 'inf'"),
        ("\n\n2030-01-01 00:61:00,1,2,3\n", "line 2003, column 'time': '2030-01-01 00:61:00'"),
        ("2030-02-30 00:00:00,1,2,3\n", "line 2001, column 'time'"),
        ("2030-01-01 00:00:00,1,2,3,4\n", "line 2001 has 5 cells"),
        ("2030-01-01 00:00:00,1,2\0,3\n", "line 2001 holds binary"),
        ('2030-01-01 00:00:00,1,"2,3\n', "line 2001: a quote"),
    ],
)
def test_a_bad_cell_far_down_is_named(read, line, message):
    with pytest.raises(DataError, match=message):
        read(with_line(line))


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=100)
@given(st.sampled_from(["clean", "decimal commas", "spaces", "quoted"]), st.data())
def test_a_damaged_body_is_read_as_it_is_cell_by_cell(tmp_path_factory, way, data):
    content = SAVED[way][:45_000].rpartition("\n")[0]
    start = data.draw(st.integers(30_000, len(content)))
    damage = data.draw(st.text("0129,;.\n\t -:eT#é", max_size=4))
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(content[:start] + damage + content[start + data.draw(st.integers(0, 30)) :], encoding="utf-8")

    def outcome():
        try:
            table = lainiotis.read(path)
        except DataError as error:
            return str(error)
        return table.sensors, table.steps.tolist(), table.z.tobytes()

    in_bulk = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "_end_of_head", lambda _: None)
        assert in_bulk == outcome()


@pytest.mark.parametrize(("way", "message"), [("clean", "it is over"), ("gzip", "it unpacks to over")])
def test_the_limit_holds_for_what_is_unpacked_too(read, monkeypatch, way, message):
    monkeypatch.setattr(limits, "MOST_BYTES", 80_000)
    with pytest.raises(DataError, match=message):
        read(SAVED[way])


def test_archives_do_not_nest_without_end(read):
    with pytest.raises(DataError, match="packed more than 3 times"):
        read(gzip.compress(gzip.compress(gzip.compress(SAVED["gzip"]))))
