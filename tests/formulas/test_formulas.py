import contextlib

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lainiotis
from lainiotis import Model, ModelError
from lainiotis.schema.model import state_space
from tests.nonlinear_oracle import vehicle

ONE = ["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "abs", "sinc"]
PRECISE = {name: getattr(mpmath, name) for name in ONE if name != "abs"} | {
    "atan2": mpmath.atan2,
    "pi": mpmath.mpf(np.pi),
    "hypot": lambda *sides: mpmath.sqrt(sum(side**2 for side in sides)),
}


def sensor(formula, **more):
    return Model(**{"states": ["x", "y"], "F": np.eye(2), "Q": 0, "P0": 1, "h": formula, "R": 1} | more)


def value_and_slopes(formula, point):
    values, slopes = state_space(sensor(formula)).nonlinear.h.at(np.array([point], float), np.empty((1, 0)), True)
    return values[0, 0], slopes[0, 0]


def random_formula(rng, depth):
    def part():
        return random_formula(rng, depth - 1)

    if not depth or rng.random() < 0.1:
        return rng.choice(["x", "y", "x", "y", "pi", f"{rng.uniform(0.1, 3):.3f}", "2"])
    return [
        lambda: f"{part()} {rng.choice(['+', '-', '*', '/', '**', '* -'])} {part()}",
        lambda: f"({part()}) {rng.choice(['*', '/', '**'])} ({part()})",
        lambda: f"{rng.choice(ONE)}({part()})",
        lambda: f"{rng.choice(['atan2', 'hypot', 'min', 'max'])}({part()}, {part()} + 0.01)",
        lambda: f"hypot({part()}, -{part()}, {part()})",
        lambda: f"({part()} if {part()} {rng.choice(['<', '>=', '<=', '>'])} {part()} + 0.01 else {part()})",
    ][rng.integers(6)]()


def test_random_formulas_have_pythons_values_and_the_true_derivatives(rng):
    checked = 0
    for _ in range(400):
        formula, point = random_formula(rng, 3), rng.uniform(-1, 1.5, 2)
        value, slopes = value_and_slopes(formula, point)
        if np.isfinite(value) and np.abs([value, *slopes]).max() < 1e6:
            with (
                mpmath.workdps(50),
                contextlib.suppress(TypeError, ZeroDivisionError, AttributeError),
            ):  # a complex part

                def exact(x, y, formula=formula):
                    return eval(formula, PRECISE | {"x": x, "y": y})

                expected = [
                    float(mpmath.diff(exact, tuple(map(mpmath.mpf, point)), order))
                    for order in ((0, 0), (1, 0), (0, 1))
                ]
                np.testing.assert_allclose([value, *slopes], expected, 1e-7, 1e-9, err_msg=formula)
                checked += 1
    assert checked > 200


@pytest.mark.parametrize(
    ("formula", "value", "slopes"),
    [
        ("hypot(x, y) + y", 0, [0, 1]),
        ("abs(x) + sqrt(x**2 + y**2) + atan2(y, x)", 0, [0, 0]),
        ("sinc(x) + 3 * y", 1, [0, 3]),
        ("log(x) if x > 0 else 2 * y", 0, [0, 2]),
        ("sin(x) / x if x != 0 else 1", 1, [0, 0]),
    ],
)
def test_at_the_origin_a_derivative_that_does_not_exist_is_zero(formula, value, slopes):
    found = value_and_slopes(formula, [0, 0])
    assert (found[0], found[1].tolist()) == (value, slopes)


@settings(max_examples=500)
@given(
    st.lists(
        st.sampled_from([*"xy()+-*/,.<=e1 \n^[]'#é²٣", "**", " if ", " else ", "sin", "hypot(", "1e999", "__"]),
        max_size=14,
    ).map("".join)
    | st.text(max_size=12)
)
def test_any_text_is_a_formula_or_is_refused_by_its_place(text):
    try:
        model = sensor(text)
    except ModelError as refusal:
        assert str(refusal).startswith("h")
    else:
        assert Model(**model.to_dict()) == model


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"h": "x ^ 2"}, r"character 3 .*Write a power as \*\*"),
        ({"h": "2 x"}, r"Is a \* missing"),
        ({"h": "np.sin(x)"}, "stand alone"),
        ({"h": "__import__('os')"}, "no function"),
        ({"h": "hypt(x, y)"}, "Did you mean hypot"),
        ({"h": "X"}, "Did you mean x"),
        ({"h": "atan2(x)"}, "takes 2 values, not 1"),
        ({"h": "x < y"}, "comparison is no number"),
        ({"h": ["hypot(x", "y)"]}, "put the formula in quotes"),
        ({"h": "(" * 60 + "x" + ")" * 60}, "nested over 50"),
        ({"h": "x+" * 6000 + "x"}, "may have 10,000"),
        ({"h": "a0", "where": {f"a{k}": f"sin(a{k + 1})" for k in range(900)} | {"a900": "x"}}, "through the names"),
        ({"where": {"a": "b + 1", "b": "a"}}, "cycle: a → b → a"),
        ({"where": {"x": 1}}, "taken already"),
        ({"where": {"east": [1, 2]}}, "cluster's where"),
        ({"R": "x**2"}, "none may follow the state"),
        ({"F": [["x", 0], [0, 1]]}, "Write the dynamics as f"),
        ({"f": ["x", "y"]}, "leave F out"),
        ({"F": None, "f": ["x"]}, "each of the 2 states"),
        ({"P0": None}, "P0 must be given"),
        ({"angles": ["z"]}, "no state 'z'"),
        (
            {
                "h": None,
                "R": None,
                "clusters": [
                    {"name": "c", "R": 1, "h": "+".join(["sin(x * a)"] * 400), "where": {"a": list(range(2, 9000))}}
                ],
            },
            "500,000 operations",
        ),
    ],
)
def test_a_bad_formula_is_refused_with_its_cure(more, message):
    with pytest.raises(ModelError, match=message):
        sensor("x", **more)


@pytest.mark.parametrize("suffix", ["yaml", "json"])
def test_formulas_are_saved_as_they_were_written(tmp_path, suffix):
    model = Model(**vehicle().fields)
    model.save(path := tmp_path / f"model.{suffix}")
    assert Model.load(path) == model
    assert "atan2(7 - y, 50 - x) - heading" in path.read_text()


def test_constant_formulas_leave_a_model_linear():
    model = Model(
        where={"q": 2, "pole": "exp(-dt)"}, dt=0.5, F="pole", G=3, Q="q * dt", H=1, R="q / 4", P0="stationary"
    )
    plain = Model(F=np.exp(-0.5), Q=9, H=1, R=0.5, P0=9 / (1 - np.exp(-1)))
    np.testing.assert_allclose(lainiotis.filter(model, [1, 2], "lainiotis").P, lainiotis.filter(plain, [1, 2]).P)
