"""Whatever the body, a node makes a finite batch of it or refuses it with a reason."""

import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lainiotis import LainiotisError
from shared.blocks import Block
from shared.messages import Refusal
from tests.central.offline import Offline
from tests.harness import npy

MODEL = {"F": [[1]], "Q": 1, "H": [[1], [2]], "R": 1, "sensors": ["a", "b"], "dt": 60, "t0": "2024-01-01T00:00Z"}
NUMBERS = st.floats() | st.integers() | st.none() | st.sampled_from([1, 2.5])
ANYTHING = st.recursive(
    NUMBERS | st.booleans() | st.text(max_size=3), lambda inner: st.lists(inner, max_size=3), max_leaves=8
)
ROWS = st.lists(st.lists(NUMBERS, min_size=2, max_size=2), max_size=3)
MATRICES = st.lists(st.lists(st.lists(NUMBERS, min_size=1, max_size=1), min_size=1, max_size=2), max_size=3)
FIELDS = {
    "steps": st.lists(st.integers(), max_size=3),
    "times": st.lists(st.datetimes().map(str) | NUMBERS, max_size=3),
}
FIELDS |= {"start": st.integers(), "variance": ROWS, "H": MATRICES}


@pytest.fixture(scope="module")
def offline(tmp_path_factory):
    return Offline(tmp_path_factory.mktemp("parsers"), MODEL)


def check(offline, kind, body, start=None):
    with contextlib.suppress(Refusal, LainiotisError):
        for packed in offline.batch(None, kind, body, start, replace=True).blocks:
            block = Block.unpacked([packed], offline.system.shape(packed.source))
            assert np.isfinite(block.table).all()
            assert np.isfinite(block.records["values"]).all()
            assert (np.diff(block.records["step"], prepend=-1) > 0).all()


@settings(max_examples=400)
@given(st.fixed_dictionaries({"z": ROWS | ANYTHING}, optional={name: own | ANYTHING for name, own in FIELDS.items()}))
def test_json(offline, fields):
    check(offline, "json", json.dumps(fields).encode(), None if {"start", "steps", "times"} & set(fields) else 0)


@settings(max_examples=200)
@given(st.fixed_dictionaries({"start": st.integers(0, 2**62)}, optional=dict.fromkeys("FQb", MATRICES | ANYTHING)))
def test_dynamics(offline, fields):
    check(offline, "dynamics", json.dumps(fields).encode())


@pytest.mark.parametrize(
    ("kind", "body"), [("npy", npy(np.ones((2, 2)))), ("csv", b"time,b,a\n2024-01-01 00:01,1,2\n2024-01-02,3,\n")]
)
@settings(max_examples=300)
@given(data=st.data())
def test_damaged_bodies(offline, kind, body, data):
    at = data.draw(st.integers(0, len(body)))
    patch = data.draw(st.binary(max_size=3) | st.text("0129-,()'<>fiO\n", max_size=3).map(str.encode))
    check(
        offline,
        kind,
        body[:at] + patch + body[at + data.draw(st.sampled_from([0, len(patch), 9, 999])) :],
        0 if kind == "npy" else None,
    )


@pytest.mark.parametrize(
    ("body", "start", "steps"),
    [
        ("B;step;A\n2,5;7;1\n", None, [7]),
        ("time,a,b\n13/01/2024 00:00:31,1,2.5\n", None, [12 * 1440 + 1]),
        ("time,a,b\n1704067320,1,2.5\n", None, [2]),
        ("time,sensor,value\n2024-01-01T01:00+01:00,b,2.5\n2024-01-01T00:00Z,a,1\n", None, [0]),
        ("a,b\n,\n1,2.5\n", 3, [4]),
        ("1,2.5", 9, [9]),
    ],
)
def test_csv_rows_land_on_their_steps_and_sensors(offline, body, start, steps):
    same = json.dumps({"steps": steps, "z": [[1, 2.5]]}).encode()
    assert offline.batch(0, "csv", body.encode(), start)._replace(off_grid=None) == offline.batch(0, "json", same)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("time,a,b\n13/01/2024,1,2\n02/01/2024,1,2\n", "line 3.*day or its month first"),
        ("step,a,c\n1,1,2\n", "no column for the sensor 'b'"),
        ("step,a,b\n1,1,2\n2,x,y\n", "line 3"),
        ("step,a,b\n1,1,2\n2,1\n3,1,2\n", "line 3 has 2 cells"),
        ("a,b\n1,2\n", "no steps"),
    ],
)
def test_a_doubtful_csv_is_refused(offline, body, message):
    with pytest.raises(LainiotisError, match=message):
        offline.batch(0, "csv", body.encode())
