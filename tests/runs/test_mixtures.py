"""Mixtures, held to the textbook recursions and to sums over every path of models."""

import copy
import itertools
import pickle

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import lainiotis
from lainiotis import MethodError, Mixture, Model, ModelError, NumericalError
from tests import oracle
from tests.cases import random_model, random_readings
from tests.nonlinear_oracle import drive, vehicle
from tests.oracle import assert_same

PRIOR = [0.5, 0.3, 0.2]
LEVEL = {"F": 1, "Q": 1, "H": 1, "R": 1, "P0": 1}


def merge(weights, beliefs):
    mean = sum(w * x for w, (x, _) in zip(weights, beliefs, strict=True))
    return mean, sum(w * (P + np.outer(x - mean, x - mean)) for w, (x, P) in zip(weights, beliefs, strict=True))


def textbook(models, switching, z, steps):
    """Each row's merged belief, probabilities and members' beliefs, and the log-likelihood."""
    beliefs, p = [(model.x0, model.P0) for model in models], np.array(PRIOR)
    last, loglik, rows = 0, 0.0, []
    for step, row in zip(steps, z, strict=True):
        own, q, seen = beliefs, p, row == row
        if switching is not None and step > last:
            joint = p[:, None] * np.linalg.matrix_power(switching, step - last)
            own, q = [merge(column / column.sum(), beliefs) for column in joint.T], joint.sum(axis=0)
        after, likelihoods = [], []
        for model, (x, P) in zip(models, own, strict=True):
            for _ in range(step - last):
                x, P = model.F @ x + model.b, model.F @ P @ model.F.T + model.Q
            H, R = model.H[seen], (model.R if model.R.ndim == 2 else np.diag(model.R))[np.ix_(seen, seen)]
            S, error = H @ P @ H.T + R, row[seen] - model.d[seen] - H @ x
            K = P @ H.T @ np.linalg.inv(S)
            after.append((x + K @ error, P - K @ S @ K.T))
            likelihoods.append(multivariate_normal(cov=S).logpdf(error) if seen.any() else 0.0)
        q = q * np.exp(likelihoods - np.max(likelihoods))
        loglik, q = loglik + np.log(q.sum()) + np.max(likelihoods), q / q.sum()
        rows.append((*merge(q, after), q, after))
        if seen.any():
            beliefs, p, last = after, q, step
    x, P, p, members = zip(*rows, strict=True)
    return np.array(x), np.array(P), np.array(p), members, loglik


def case(rng, switches, sizes=(4, 1, 3), count=30):
    fields = [random_model(rng, sizes=sizes) for _ in range(3)]
    for own in fields[1:]:  # near enough for the weights to stay in doubt
        own |= {"F": fields[0]["F"], "x0": fields[0]["x0"], "clusters": copy.deepcopy(fields[0]["clusters"])}
    fields[2]["clusters"][0]["R"] = 1.3 * np.asarray(fields[2]["clusters"][0]["R"])
    z, steps = random_readings(rng, fields[0], count, 0.2), np.cumsum(rng.integers(1, 4, count))
    z[[7, 8, count - 1]] = np.nan
    switching = rng.dirichlet([2] * 3, 3) if switches else None
    return Mixture(fields, PRIOR, switching), z, steps


@pytest.mark.parametrize("switches", [False, True])
@pytest.mark.parametrize("sizes", [(2,), (4, 1, 3)])
@pytest.mark.parametrize("method", ["kalman", "square-root", "unscented"])
def test_a_mixture_is_the_textbooks(rng, switches, sizes, method):
    bank, z, steps = case(rng, switches, sizes)
    x, P, p, _, loglik = textbook(bank.models, bank.switching, z, steps)
    run, live = lainiotis.filter(bank, z, method, steps), lainiotis.Filter(bank, method)
    estimates = [live.update(row, step) for row, step in zip(z, steps, strict=True)]
    for found, expected in ((run.x, x), (run.P, P), (run.probabilities, p), ([each.x for each in estimates], x)):
        assert_same(found, expected, 1e-8)
    assert_same([each.probabilities for each in estimates], p, 1e-8)
    assert (run.loglik, live.loglik, run.method) == (pytest.approx(loglik), pytest.approx(loglik), method)
    ahead, longer = run.forecast(3), np.vstack([z, np.full((3, z.shape[1]), np.nan)])
    x, _, p, *_ = textbook(bank.models, bank.switching, longer, np.r_[steps, ahead.steps])
    assert_same(ahead.x, x[-3:], 1e-8)
    assert_same(live.forecast(int(ahead.steps[-1])).probabilities, p[-1], 1e-8)


@pytest.mark.parametrize("tier", ["any size"], indirect=True)
def test_compiled_kernels_agree(rng, tier):
    bank, z, steps = case(rng, True)
    for method in ("kalman", "square-root"):
        assert_same(
            lainiotis.filter(bank, z, method, steps).x, textbook(bank.models, bank.switching, z, steps)[0], 1e-8
        )


@pytest.mark.parametrize("lag", [None, 4])
def test_without_switching_the_smoother_is_exact(rng, lag):
    bank, z, _ = case(rng, False, count=12)
    run = lainiotis.smooth(bank, z, lag=lag)
    for row in (0, 5, 8):
        seen = z if lag is None else z[: row + lag + 1]
        p = textbook(bank.models, None, seen, np.arange(len(seen)))[2][-1]
        own = [lainiotis.smooth(model, seen) for model in bank.models]
        x, P = merge(p, [(each.x[row], each.P[row]) for each in own])
        for found, expected in ((run.x, x), (run.P, P), (run.probabilities, p)):
            assert_same(found[row], expected, 1e-8)
        assert_same(run.fitted[row], p @ [each.fitted[row] for each in own], 1e-8)


def test_with_switching_the_smoother_is_kims(rng):
    bank, z, _ = case(rng, True, count=12)
    z = z[:7]
    _, _, p, members, _ = textbook(bank.models, bank.switching, z, np.arange(7))
    run, later, q = lainiotis.smooth(bank, z), members[-1], p[-1]
    for t in range(5, -1, -1):
        pairs, smoothed = p[t][:, None] * bank.switching * q / (p[t] @ bank.switching), []
        for weights, (x, P) in zip(pairs, members[t], strict=True):
            steps = []
            for model, (x_later, P_later) in zip(bank.models, later, strict=True):
                gain = P @ model.F.T @ np.linalg.inv(ahead := model.F @ P @ model.F.T + model.Q)
                steps.append((x + gain @ (x_later - model.F @ x - model.b), P + gain @ (P_later - ahead) @ gain.T))
            smoothed.append(merge(weights / weights.sum(), steps))
        later, q = smoothed, pairs.sum(axis=1)
        for found, expected in zip((run.x, run.P, run.probabilities), (*merge(q, later), q), strict=True):
            assert_same(found[t], expected, 1e-8)
    assert_same(lainiotis.smooth(bank, z, lag=2).x[3], lainiotis.smooth(bank, z[:6]).x[3])


def test_kims_smoother_is_nearer_the_sum_over_all_paths_than_the_filter(rng):
    noises, switching = np.array([0.01, 4]), np.array([[0.8, 0.2], [0.4, 0.6]])
    z, total, mean = np.array([0.1, -0.2, 0.0, 2.5, 2.9, 2.6, 2.7, 0.4]), 0.0, 0.0
    for path in map(list, itertools.product([0, 1], repeat=len(z))):
        states = np.minimum.outer(*[np.cumsum(np.r_[1.0, noises[path[1:]]])] * 2)
        weight = switching[path[:-1], path[1:]].prod() * multivariate_normal(cov=states + 0.3 * np.eye(8)).pdf(z)
        total, mean = total + weight, mean + weight * states @ np.linalg.solve(states + 0.3 * np.eye(8), z)
    bank = Mixture([LEVEL | {"Q": q, "R": 0.3} for q in noises], switching=switching)
    smoothed, filtered = (
        np.abs(way(bank, z).x[:, 0] - mean / total).mean() for way in (lainiotis.smooth, lainiotis.filter)
    )
    assert smoothed < 0.7 * filtered


@pytest.mark.parametrize("method", ["extended", "iterated", "unscented"])
@pytest.mark.parametrize("switching", [None, [[0.9, 0.1], [0.3, 0.7]]])
def test_copies_of_a_nonlinear_model_are_that_model(rng, method, switching):
    model, (steps, z, u) = Model(**vehicle().fields), drive(rng, 25)[:3]
    z[[9, 10]], u[[9, 10]] = np.nan, np.nan
    bank = Mixture([model, model], switching=switching)
    run, expected = (lainiotis.filter(each, z, method, steps, u=u) for each in (bank, model))
    for name in ("x", "P", "innovations", "innovation_std", "fitted", "fitted_std"):
        assert_same(getattr(run, name), getattr(expected, name), 1e-7)
    assert_same(run.predicted.P, expected.predicted.P, 1e-7)
    if method != "iterated" or switching is None:
        run, expected = (lainiotis.smooth(each, z, steps, u=u, method=method) for each in (bank, model))
        assert_same(run.x, expected.x, 1e-6)


def test_linear_models_and_formulas_mix_with_inputs_and_variances(rng):
    linear = Model(**LEVEL | {"F": 0.9, "inputs": ["push"], "B": [[2]], "states": ["x"]})
    written = Model(f="0.9 * x + 2 * push", h="x", Q=1, R=1, P0=1, inputs=["push"], states=["x"])
    other, switching = linear.replace(R=4), [[0.7, 0.3], [0.1, 0.9]]
    z, steps = rng.normal(size=20), np.cumsum(rng.integers(1, 4, 20))
    given = {"u": np.where(rng.random(20) < 0.5, np.nan, z), "variance": np.where(rng.random(20) < 0.5, np.nan, 2.0)}
    z[5], given["u"][5] = np.nan, np.nan
    for way in (lainiotis.filter, lainiotis.smooth):
        run, expected = (
            way(Mixture([other, each], switching=switching), z, steps=steps, **given) for each in (written, linear)
        )
        assert_same(run.x, expected.x)
    assert_same(
        lainiotis.filter(Mixture([linear, other], [0, 1]), z, steps=steps, **given).x,
        lainiotis.filter(other, z, steps=steps, **given).x,
    )


@pytest.mark.parametrize("switching", [None, np.eye(3)])
@pytest.mark.parametrize("method", ["kalman", "square-root"])
def test_a_model_comes_back_from_far_below_the_smallest_float(switching, method):
    models = [LEVEL | {"Q": 0, "P0": 0, "x0": level} for level in (0, 10, 5)]
    run = lainiotis.filter(Mixture(models, [0.5, 0.5, 0], switching), [0.0] * 50 + [10.0] * 51, method)
    assert run.probabilities[49].tolist() == [1, 0, 0]
    assert_same(run.probabilities[99], [0.5, 0.5, 0])
    assert run.x[-1, 0] == pytest.approx(10)


def test_a_huge_prior_and_a_huge_gap(rng):
    fields, z = LEVEL | {"P0": 1e14}, rng.normal(size=40)
    run = lainiotis.filter(Mixture([fields, fields]), z)
    assert_same(run.x, oracle.precisely(Model(**fields).to_dict(), z[:, None])[0].x)
    bank = Mixture([LEVEL | {"F": 0.5}] * 2, [1, 0], [[0.9, 0.1], [0.3, 0.7]])
    assert_same(lainiotis.filter(bank, [1.0, 1.0], steps=[0, 10**18]).probabilities[1], [0.75, 0.25])


def test_a_live_mixture_takes_its_own_sensors_and_a_reset():
    live = lainiotis.Filter(Mixture([LEVEL, LEVEL | {"P0": 3}]))
    estimate = live.update([2.0], R=1)
    step, _, _ = pickle.loads(pickle.dumps(estimate))
    odds = multivariate_normal(cov=4).pdf(2) / multivariate_normal(cov=2).pdf(2)
    assert_same(estimate.probabilities, np.array([1, odds]) / (1 + odds))
    live.reset(x=[5], P=0)
    assert (step, live.update([0.0]).x[0]) == (0, 5)
    assert_same(live.probabilities, estimate.probabilities)
    assert lainiotis.Filter(Model(**LEVEL)).update([1.0]).probabilities is None


def test_files_and_frames(tmp_path):
    bank = Mixture([LEVEL, LEVEL | {"Q": 2}], switching=[[0.333, 0.666], [0, 1]])
    bank.save(path := tmp_path / "bank.yaml")
    assert Mixture.load(path) == bank == Mixture(**bank.to_dict())
    assert list(lainiotis.filter(bank, [1.0]).to_frame()) == ["x0", "x0_std", "probability_0", "probability_1"]
    assert lainiotis.smooth(bank, np.empty((0, 1))).probabilities.shape == (0, 2)
    with pytest.raises(ModelError, match="Mixture"):
        Model.load(path)


@pytest.mark.parametrize(
    ("second", "more", "message"),
    [
        ({"P0": None}, {}, r"models\[1\] has a diffuse start"),
        ({"gate": 3}, {}, r"models\[1\] has a gate"),
        ({"states": ["level"]}, {}, "same states"),
        ({"H": [[1], [1]]}, {}, "same clusters"),
        ({"dt": 2}, {}, "same dt"),
        ({"Q": -1}, {}, r"models\[1\]: Q"),
        ({}, {"prior": [1, 1]}, "prior must add up to 1, not 2"),
        ({}, {"prior": [1]}, "prior has shape"),
        ({}, {"switching": [[1, 0], [0.5, 0.4]]}, "row 1 of switching"),
        ({}, {"switching": [[2, -1], [0, 1]]}, "negative"),
    ],
)
def test_a_bad_mixture_is_refused_by_name(second, more, message):
    with pytest.raises(ModelError, match=message):
        Mixture([LEVEL, LEVEL | second], **more)


def test_what_needs_one_model_says_so():
    bank = Mixture([LEVEL, {"F": 1, "Q": 1, "P0": 1, "h": "log(x0)", "R": 1}])
    with pytest.raises(NumericalError, match=r"models\[1\]: step 0"):
        lainiotis.filter(bank, [1.0])
    with pytest.raises(MethodError, match="does not run a mixture"):
        lainiotis.filter(bank, [1.0], "lainiotis")
    for call in (
        lambda: lainiotis.fit([1.0, 2.0], bank),
        lambda: lainiotis.solve_riccati(bank),
        lambda: lainiotis.health(bank, [1.0]),
    ):
        with pytest.raises(ModelError, match="not a mixture"):
            call()
