import numpy as np
import pandas as pd
import pytest

import lainiotis
from lainiotis import DataError, Model
from tests import oracle
from tests.cases import random_model, random_readings
from tests.oracle import assert_same, assert_same_run

PAIR = Model(F=[[1]], Q=1, H=[[1], [2]], R=[1, 3], P0=1, sensors=["a", "b"])
FORMS = {
    "list": lambda z: z.tolist(),
    "float32": lambda z: z.astype(np.float32),
    "float16": lambda z: z.astype(np.float16),
    "int16": lambda z: z.astype(np.int16),
    "uint8": lambda z: z.astype(np.uint8),
    "big-endian": lambda z: z.astype(">f8"),
    "by columns": np.asfortranarray,
    "strided": lambda z: np.repeat(z, 2, axis=1)[:, ::2],
    "DataFrame": pd.DataFrame,
}


@pytest.mark.parametrize("form", FORMS)
def test_any_real_array_is_read_alike(rng, form):
    fields = {"F": [[0.9]], "Q": 1, "P0": 1, "H": rng.normal(size=(21, 1)), "R": 2}
    z = rng.integers(0, 200, (33, 21)).astype(float)
    assert_same_run(lainiotis.filter(Model(**fields), FORMS[form](z)), oracle.filtered(fields, z))


def test_each_way_to_say_no_reading_is_alike():
    expected = lainiotis.filter(PAIR, [[1, np.nan], [2, 3]]).x
    masked = np.ma.masked_equal([[1, 99], [2, 3]], 99)
    by_name = pd.DataFrame({"b": pd.array([None, 3], "Int64"), "a": [1, 2]})
    for z in ([[1, None], [2, 3]], masked, by_name):
        assert_same(lainiotis.filter(PAIR, z).x, expected)


def test_no_rows_give_an_empty_run():
    for job in (lainiotis.filter, lainiotis.smooth):
        run = job(PAIR, [])
        assert (run.x.shape, run.P.shape, run.loglik) == ((0, 1), (0, 1, 1), 0)


@pytest.mark.parametrize("method", ["auto", "lainiotis", "distributed-lainiotis", "square-root"])
def test_each_reading_may_bring_its_own_variance(rng, method):
    fields = random_model(rng, sizes=(6,))
    z, variance = random_readings(rng, fields, 20, 0.2), rng.uniform(0.1, 5, (20, 6))
    varying = fields | {"clusters": [fields["clusters"][0] | {"R": variance[:, :, None] * np.eye(6)}]}
    run = lainiotis.filter(Model(**fields), z, method, variance=np.where(np.isnan(z), np.nan, variance))
    assert_same_run(run, oracle.filtered(varying, z))


@pytest.mark.parametrize(
    ("z", "more", "message"),
    [
        ([[1, 2, 3]], {}, "3 values in a row, but the model has 2"),
        ([[1, 2], [3]], {}, "row 1 has 1 values"),
        ([[1, 2], [3, "x"]], {}, r"z\[1\]\[1\]"),
        ([[1, 2], [3, -np.inf]], {}, "row 1, column 1: the reading is infinite"),
        ([[1j, 2]], {}, "real numbers"),
        ([[1, 2], [3, 4]], {"steps": [3, 3]}, "row 1 has step 3"),
        ([[1, 2]], {"steps": [0.5]}, "row 0: the step is 0.5"),
        ([[1, 2]], {"steps": [-1]}, "row 0: the step is -1"),
        ([[1, 2]], {"variance": [[1, 0]]}, "row 0, column 1: the variance"),
    ],
)
def test_bad_readings_are_refused_by_row(z, more, message):
    for job in (lainiotis.filter, lainiotis.smooth):
        with pytest.raises(DataError, match=message):
            job(PAIR, z, **more)


def test_a_step_past_a_table_is_refused():
    model = Model(F=[[1]], Q=1, H=[[[1]], [[2]]], R=1)
    with pytest.raises(DataError, match="step 2 is past the 2 entries of the model's H"):
        lainiotis.filter(model, [1, 2, 3])


def test_a_frame_of_estimates_has_the_models_times():
    frame = lainiotis.filter(
        PAIR.replace(states=["level"], dt=0.5, t0="2024-03-01T00:00Z"), [[1, 2]], steps=[3]
    ).to_frame()
    assert (list(frame.columns), str(frame.index[0])) == (["level", "level_std"], "2024-03-01 00:00:01.500000+00:00")


@pytest.mark.parametrize("method", ["auto", "kalman", "distributed-kalman"])
def test_variances_go_beside_a_full_r_and_may_be_one_for_a_row(rng, method):
    fields = random_model(rng, sizes=(2, 3))
    z, own = random_readings(rng, fields, 12, 0.2), rng.uniform(0.5, 3, 12)
    variance = np.c_[own, own, np.full((12, 3), np.nan)]
    first = fields["clusters"][0] | {"R": own[:, None, None] * np.eye(2)}
    expected = oracle.filtered(fields | {"clusters": [first, fields["clusters"][1]]}, z)
    assert_same_run(lainiotis.filter(Model(**fields), z, method, variance=variance), expected)
    alone = Model(**fields | {"clusters": fields["clusters"][:1]})
    assert_same_run(
        lainiotis.filter(alone, z[:, :2], method, variance=own),
        oracle.filtered(fields | {"clusters": [first]}, z[:, :2]),
    )
    with pytest.raises(DataError, match="'c1' is a full matrix"):
        lainiotis.filter(Model(**fields), z, variance=own)


def test_inputs_that_are_absent_or_have_no_place_are_not_passed_over():
    with pytest.warns(UserWarning, match="taken as 0"):
        lainiotis.filter(PAIR.replace(B=1), [[1, 2]])
    with pytest.raises(DataError, match="no inputs"):
        lainiotis.filter(PAIR, [[1, 2]], u=[1])
