import copy
import pickle

import numpy as np
import pytest

import lainiotis
from lainiotis import DataError, Filter, Model, ModelError
from tests import oracle
from tests.cases import random_covariance, random_model, random_readings
from tests.oracle import assert_same


@pytest.mark.parametrize("as_given", [np.array, np.ndarray.tolist, np.ma.array])
@pytest.mark.parametrize("sizes", [(3,), (1, 2)])
def test_any_mix_of_forms_gives_the_textbooks_answer(rng, sizes, as_given):
    """Masked arrays go the general way, and the others the fast one."""
    fields, B = random_model(rng, sizes=sizes), rng.normal(size=(3, 2))
    live, steps = Filter(Model(**fields, B=B)), np.cumsum(rng.integers(1, 12, 30))
    H, R, d = (np.repeat([part], steps[-1] + 1, axis=0) for part in oracle.sensing(fields, 0))
    z, u, found = np.full((len(H), 3), np.nan), np.zeros((len(H), 2)), []
    for step in steps:
        z[step], own = random_readings(rng, fields, 1, 0.2)[0], {}
        if rng.random() < 0.4:
            H[step] = own["H"] = rng.normal(size=(3, 3))
        if rng.random() < 0.4:
            R[step] = own["R"] = random_covariance(rng, 3)
        elif len(sizes) == 1 and rng.random() < 0.5:
            own["variance"] = rng.uniform(1, 2, 3)
            R[step] = np.diag(own["variance"])
        if rng.random() < 0.5:
            u[step:, 0], own["u"] = (value := rng.normal()), np.array([value, np.nan])
        found.append(
            live.update(as_given(z[step]), int(step), **{name: as_given(value) for name, value in own.items()})
        )
    expected = oracle.filtered(fields | {"b": fields["b"] + u @ B.T, "clusters": [{"H": H, "R": R, "d": d}]}, z)
    assert_same([each.x for each in found], expected.x[steps])
    assert_same([each.P for each in found], expected.P[steps])
    assert live.loglik == pytest.approx(expected.loglik)


@pytest.mark.parametrize("gate", [None, 50])
def test_a_step_may_be_taken_in_pieces(rng, gate):
    fields = random_model(rng, sizes=(3,))
    z, live = random_readings(rng, fields, 6), Filter(Model(**fields, gate=gate))
    for step, row in enumerate(z):
        for sensor in rng.permutation(3):
            estimate = live.update(np.where(np.arange(3) == sensor, row, np.nan), step)
    assert_same(estimate.x, oracle.filtered(fields, z).x[-1])
    assert live.loglik == pytest.approx(oracle.filtered(fields, z).loglik)


def test_a_row_may_come_from_sensors_that_the_model_does_not_have():
    live = Filter(Model(F=np.eye(2), Q=0, H=np.eye(2), R=1, d=100, P0=1, gate=9))
    assert_same(live.update(3, H=[1, 1], R=1).x, [1, 1])
    with pytest.raises(DataError, match="give R too"):
        live.update(3, H=[1, 1])


def test_reset_sets_the_belief_before_the_next_rows_readings():
    live = Filter(Model(F=2, Q=1, H=1, R=1))
    with pytest.raises(DataError, match="both x and P"):
        live.reset(x=3)
    live.update(1)
    live.reset(x=10, P=3)
    assert [*live.x, *live.forecast().x, *live.forecast(2).P[0]] == pytest.approx([10, 10, 13])
    assert live.update(14, step=5).x == pytest.approx([13])
    live.reset(x=0)  # P is as predicted: 4 × 0.75 + 1
    assert live.update(5).x == pytest.approx([4])
    live.reset(P="diffuse")
    assert live.update(-7).x == pytest.approx([-7])
    with pytest.raises(ModelError, match="negative"):
        live.reset(P=-1)


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda live: pickle.loads(pickle.dumps(live))])
def test_a_copy_goes_its_own_way(clone):
    live = Filter(Model(F=1, Q=0, H=1, R=1, B=1))
    live.update([1.0])
    other = clone(live)
    assert other.update([3.0], u=[50]).x == pytest.approx([2])
    assert [*live.forecast().x, *other.forecast().x] == pytest.approx([1, 52])


@pytest.mark.parametrize(("name", "call"), [("x", "reset"), ("P", "reset"), ("R", "update"), ("F", "replace")])
def test_an_assignment_that_would_do_nothing_names_the_call_that_does(name, call):
    live = Filter(Model(F=1, Q=0, H=1, R=1, P0=1))
    with pytest.raises(AttributeError, match=call):
        setattr(live, name, 1)
    with pytest.raises(ValueError, match="read-only"):
        live.x[0] = 1
    live.label, live.loglik = "mine", 0.0


@pytest.mark.parametrize(
    "bad",
    [
        {"variance": -1.0},
        {"R": [[1, 2], [2, 1]]},
        {"R": [[1, 0.5], [0, 1]]},
        {"H": [[np.nan], [1]]},
        {"u": [np.inf]},
        {"u": [1, 2]},
        {"variance": ["1", "1"]},
    ],
)
def test_a_refused_setting_changes_nothing(bad):
    live = Filter(Model(F=1, Q=0, H=[[1], [1]], R=1, B=1))
    live.update([1, 1])
    with pytest.raises(lainiotis.LainiotisError):
        live.update([5.0, 5.0], **bad)
    assert live.update([3, 3])[:2] == (1, pytest.approx([2]))
