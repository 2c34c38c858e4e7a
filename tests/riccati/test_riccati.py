import mpmath
import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_are, solve_discrete_lyapunov

import lainiotis
from lainiotis import MethodError, Model, NumericalError
from lainiotis.riccati.solve import NAMES
from tests import oracle
from tests.cases import KINDS, random_covariance, random_model
from tests.oracle import assert_same

FOR_ANY_MODEL = [name for name in NAMES if not name.startswith("chandrasekhar")]


def scipys(fields):
    (F, Q, _), (H, R, _) = oracle.dynamics(fields, 0), oracle.sensing(fields, 0)
    P = solve_discrete_are(F.T, H.T, Q, R)
    return P, (K := P @ H.T @ np.linalg.inv(H @ P @ H.T + R)), P - K @ H @ P


@pytest.mark.parametrize("kind", ["constant", "singular Q", "few sensors"])
@pytest.mark.parametrize("method", NAMES)
def test_every_solver_agrees_with_scipy(rng, method, kind):
    fields = random_model(rng, **KINDS[kind])
    if (method, kind) == ("lainiotis-information", "singular Q"):
        with pytest.raises(MethodError, match="inverse of Q"):
            lainiotis.solve_riccati(Model(**fields), method)
        return
    solution = lainiotis.solve_riccati(Model(**fields), method)
    for ours, theirs in zip((solution.P_predicted, solution.gain, solution.P_filtered), scipys(fields), strict=True):
        assert_same(ours, theirs)
    assert solution.iterations > 0
    assert solution.residual < 1e-10


@pytest.mark.parametrize("n", [2, 15, 30])
def test_unstable_models_and_blocks(rng, n):
    fields = {"F": block_diag(rng.normal(size=(n, n)) * 1.2 / n**0.5, 1.1), "Q": 1, "R": 1}
    fields["H"] = block_diag(rng.normal(size=(n // 2, n)), 2)
    assert_same(lainiotis.solve_riccati(Model(**fields)).P_predicted, scipys(fields)[0], 1e-8)


@pytest.mark.parametrize("method", FOR_ANY_MODEL)
def test_a_periodic_model_settles_into_a_cycle(rng, method):
    fields = random_model(rng, **KINDS["periodic"])
    expected = oracle.filtered(fields, np.zeros((300, 8))).P[-3:]
    assert_same(lainiotis.solve_riccati(Model(**fields), method).P_filtered, expected)


@pytest.mark.parametrize("method", NAMES)
def test_covariances_step_by_step(rng, method):
    fields = random_model(rng, entries=None if method.startswith("chandrasekhar") else 12)
    assert_same(lainiotis.covariances(Model(**fields), 12, method), oracle.filtered(fields, np.zeros((12, 8))).P)


def test_a_cluster_that_cannot_see_an_unstable_state_still_contributes():
    clusters = [{"name": "a", "H": [[1, 0]], "R": 50}, {"name": "b", "H": [[0, 1]], "R": 900}]
    fields = {"F": [[1.4, 0.1], [0, 1.01]], "Q": 0.01, "clusters": clusters}
    assert_same(lainiotis.solve_riccati(Model(**fields), "distributed-kalman").P_predicted, scipys(fields)[0], 1e-8)


def test_a_slow_ill_scaled_equation_is_solved_to_full_precision():
    F, Q, H, R = 1 - 1e-7, 1e-9, 1e-3, 40.0
    with mpmath.workdps(50):
        f, q, j = mpmath.mpf(F), mpmath.mpf(Q), mpmath.mpf(H) ** 2 / R
        middle = 1 - f * f - q * j
        root = float((mpmath.sqrt(middle**2 + 4 * j * q) - middle) / (2 * j))
    assert_same(lainiotis.solve_riccati(Model(F=[[F]], Q=Q, H=[[H]], R=R)).P_predicted, [[root]], 1e-12)


@pytest.mark.parametrize("method", ["auto", "kalman"])
def test_an_exact_sensor(rng, method):
    fields = random_model(rng) | {"clusters": [{"name": "all", "H": rng.normal(size=(2, 3)), "R": [0, 1]}]}
    assert_same(lainiotis.solve_riccati(Model(**fields), method).P_predicted, scipys(fields)[0])


def test_an_unstable_mode_with_no_noise_gets_the_stabilising_solution():
    model = Model(F=[[3, 0], [0, 0.5]], Q=0, H=[[1, 1]], R=1)
    assert_same(lainiotis.solve_riccati(model).P_predicted, [[8, 0], [0, 0]])
    for method in ("lainiotis", "doubling"):
        with pytest.raises(NumericalError, match="eigenvalue 3 .*Use auto"):
            lainiotis.solve_riccati(model, method)


@pytest.mark.parametrize("value", [1, 1.3])
@pytest.mark.parametrize("method", ["auto", "lainiotis"])
def test_an_undetectable_mode_is_named_in_any_coordinates(rng, method, value):
    T = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    model = Model(F=T @ np.diag([0.5, value, 0.8]) @ T.T, Q=1, H=np.array([[1, 0, 1]]) @ T.T, R=1)
    with pytest.raises(NumericalError, match=f"not detectable.* eigenvalue {value} "):
        lainiotis.solve_riccati(model, method)


def test_a_variance_that_falls_for_ever_has_no_stabilising_solution():
    with pytest.raises(NumericalError, match="eigenvalue 1 .* no process noise"):
        lainiotis.solve_riccati(Model(F=[[1, 1], [0, 1]], Q=0, H=[[1, 0]], R=1))


@pytest.mark.parametrize("method", ["auto", "per-step", "chandrasekhar", "doubling"])
def test_lyapunov(rng, method):
    F, Q = np.array(random_model(rng, n=5)["F"]), random_covariance(rng, 5, rank=2)
    assert_same(lainiotis.solve_lyapunov(F, Q, method), solve_discrete_lyapunov(F, Q))
    assert lainiotis.solve_lyapunov(F, Q, method, details=True).residual < 1e-12
    with pytest.raises(NumericalError, match="eigenvalue -1 .*state 1"):
        lainiotis.solve_lyapunov(np.diag([0.2, -1]), 1, method)


@pytest.mark.parametrize(
    ("size", "parts", "published"),
    [
        ((2, 2), 2, (122, 32, 97, 28, 14, 6)),
        ((4, 2), 2, (509, 138, 670, 178, 44, 20)),
        ((6, 3), 3, (1660, 207, 2207, 267, 102, 30)),
    ],
)
def test_the_counts_of_koziri_et_al(size, parts, published):
    ours = [lainiotis.operations(name, *size, parts=p) for name in ("TIKF", "TILF", "SSLF") for p in (1, parts)]
    assert ours == pytest.approx(published)


def test_the_counts_for_the_seismic_case():
    ours = [lainiotis.operations(name, 4, 1000, clusters=10) for name in ("CKRES", "DKRES", "CLRES", "DLRES")]
    assert ours == pytest.approx([2.54e9, 2.90e6, 1244, 704], rel=2e-3)
    with pytest.raises(MethodError, match="no time-varying count"):
        lainiotis.operations("SSKF", 2, 2, varying=True)
