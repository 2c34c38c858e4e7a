import numpy as np
import pytest
from scipy.linalg import expm

import lainiotis
from lainiotis import Model, ModelError
from lainiotis.schema.model import state_space
from tests.cases import KINDS, random_model
from tests.oracle import assert_same

GOOD = {"F": np.eye(2), "Q": 1, "H": [[1, 0]], "R": 1}
CLUSTER = {"name": "a", "H": [[1, 0]], "R": 1}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"F": [[1, 0]]}, "F must be square"),
        ({"F": [[1, 0], [0]]}, "F is ragged: row 1"),
        ({"F": [[1, "nil"], [0, 1]]}, r"F\[0\]\[1\]: there is no name 'nil'"),
        ({"F": [[1, 0], [np.inf, 1]]}, r"F\[1\]\[0\] is not a finite"),
        ({"F": None}, "F is missing"),
        ({"Q": [[1, 3], [3, 1]]}, "Q is not positive semidefinite"),
        ({"Q": [[1e-20, 1e-9], [1e-9, 1]]}, "Q is not positive semidefinite"),
        ({"Q": [[1, 0.2], [0.1, 1]]}, "Q is not symmetric"),
        ({"Q": [np.eye(2), -np.eye(2)]}, r"Q\[1\] has a negative variance"),
        ({"R": [1, 1]}, "R has shape"),
        ({"H": [[1, 0, 0]]}, "H has 3 columns"),
        ({"x0": [1, 2, 3]}, "x0 has shape"),
        ({"P0": "vague"}, "P0 is 'vague'"),
        ({"gate": -1}, "gate must be"),
        ({"t0": "2024-01-01"}, "t0 needs dt"),
        ({"t0": "noon", "dt": 1}, "t0 is 'noon'"),
        ({"A": np.eye(2), "dt": 1}, "either F and Q"),
        ({"states": ["a", "a"]}, "name 'a' twice"),
        ({"q": 1}, "no field 'q'"),
        ({"clusters": [CLUSTER]}, "H belongs inside"),
        ({"H": None, "R": None, "clusters": [CLUSTER, CLUSTER]}, "name 'a' twice"),
        ({"H": None, "R": None, "clusters": [CLUSTER | {"R": -1}]}, "cluster 'a': R"),
    ],
)
def test_a_bad_field_is_refused_by_name(change, message):
    with pytest.raises(ModelError, match=message):
        Model(**GOOD | change)


@pytest.mark.parametrize("suffix", [".json", ".yaml"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_model_loads_unchanged(rng, tmp_path, kind, suffix):
    model = Model(**random_model(rng, **KINDS[kind]), dt=1e-5, t0="2024-03-01T12:00:00+02:00", gate=4)
    model.save(path := tmp_path / f"model{suffix}")
    assert Model.load(path) == model
    assert Model.load(path) != model.replace(gate=5)


def test_yaml_takes_exponents_for_numbers(tmp_path):
    (path := tmp_path / "model.yaml").write_text("{F: [[1]], Q: 1e-4, H: [[1]], R: 2E3, dt: 1, t0: 2024-01-01}")
    assert (Model.load(path).Q[0, 0], Model.load(path).clusters[0].R[0]) == (1e-4, 2000)


def test_a_model_does_not_change_with_the_arrays_it_was_made_from():
    F = np.eye(2)
    model = Model(**GOOD | {"F": F})
    F[0, 0] = 7
    assert model.F[0, 0] == 1
    with pytest.raises(AttributeError, match="replace"):
        model.F = F


def test_continuous_time_is_discretised_as_van_loan_does(rng):
    A, Qc, dt = rng.normal(size=(3, 3)), np.diag([0, 0.5, 2]), 0.7
    both = expm(np.block([[-A, Qc], [np.zeros((3, 3)), A.T]]) * dt)
    model = Model(A=A, Qc=Qc, dt=dt, clusters=[])
    assert_same(model.F, both[3:, 3:].T, 1e-12)
    assert_same(model.Q, both[3:, 3:].T @ both[:3, 3:], 1e-12)


@pytest.mark.parametrize(("name", "n", "m", "blocks"), [("head", 2, 2, 2), ("plane", 4, 2, 2), ("space", 6, 3, 3)])
def test_the_tracking_models_split_as_in_their_paper(name, n, m, blocks):
    model = getattr(lainiotis.models, f"{name}_tracking")()
    assert (model.n, model.m, len(state_space(model).subsystems)) == (n, m, blocks)


def test_constant_velocity_has_the_textbook_noise():
    model = lainiotis.models.constant_velocity(dt=0.5, q=3)
    assert_same(model.Q, 3 * np.array([[0.5**3 / 3, 0.5**2 / 2], [0.5**2 / 2, 0.5]]), 1e-14)


@pytest.mark.parametrize("dt", [0.01, 0.02, 0.1, 0.3, 1.7])
def test_a_covariance_that_was_built_in_single_precision_is_mended(dt):
    g = np.array([dt**3 / 6, dt**2 / 2, dt], np.float32)
    model = Model(F=np.eye(3), Q=(np.outer(g, g) * np.float32(3)).tolist(), H=np.eye(3), R=1)
    np.testing.assert_allclose(model.Q, 3 * np.outer(g, g), rtol=1e-5)
    assert Model(**model.to_dict()) == model


@pytest.mark.parametrize("suffix", ["json", "yaml"])
def test_inputs_and_a_partly_diffuse_prior_are_saved(tmp_path, suffix):
    model = Model(F=np.eye(2), Q=1, H=[1, 1], R=1, P0=[np.inf, 2], inputs=["push"], B=[[0], [1]], x0=[[0], [3]])
    model.save(path := tmp_path / f"model.{suffix}")
    assert "Infinity" not in path.read_text()
    assert (Model.load(path), Model.load(path).P0.tolist()) == (model, [[np.inf, 0], [0, 2]])


def test_a_setting_that_would_do_nothing_is_not_passed_over():
    fields = {"F": 1, "Q": 1, "H": 1, "R": 1}
    for make in (lambda: Model(**fields, x0=5), lambda: Model(**fields).replace(x0=5)):
        with pytest.warns(UserWarning, match="without P0"):
            make()
    with pytest.raises(ModelError, match="without B"):
        Model(**fields, inputs=["push"])
    with pytest.raises(AttributeError, match="replace"):
        Model(**fields).clusters[0].H = 2


def test_h_and_r_are_those_of_all_the_clusters():
    model = Model(
        F=1, Q=1, clusters=[{"name": "a", "H": 1, "R": 4}, {"name": "b", "H": [[2], [3]], "R": [[2, 1], [1, 2]]}]
    )
    assert (model.H.tolist(), model.R.tolist()) == ([[1], [2], [3]], [[4, 0, 0], [0, 2, 1], [0, 1, 2]])
