import itertools
import math
import random

import numpy as np
import pytest

from simtell_app.schemas.errors import Invalid
from tests.strategies.spaces import codec_of, floats, grids, ints
from tests.strategies.test_codec import refusal

PARAMETERS = [
    *ints("ab", -2, 3),
    {"name": "on", "type": "bool"},
    {"name": "rule", "type": "categorical", "values": ["x", "y", 2]},
]
FUNCTIONS = {"sqrt": math.sqrt, "log": math.log, "exp": math.exp, "min": min, "max": max, "abs": abs}


def number(rng, depth):
    if depth == 0:
        return rng.choice(["a", "b", "on", "2", "0.5", "-1"])
    a, b = number(rng, depth - 1), number(rng, rng.randrange(depth))
    forms = [f"({a} {op} {b})" for op in "+-*/"] + [
        f"({number(rng, 0)})**2",
        f"min({a}, {b})",
        f"max({a}, {b})",
    ]
    return rng.choice([*forms, f"abs({a})", f"(sqrt({a}) + 0.37)", f"log({a})", f"-{a}"])


def truth(rng, depth):
    if depth == 0:
        op = rng.choice(["<", "<=", ">", ">=", "==", "!="])
        comparison = f"{number(rng, rng.randrange(3))} {op} {number(rng, rng.randrange(2))}"
        return rng.choice([comparison] * 4 + ["on", "rule == 'x'", "rule != 2", "a < b <= 2"])
    a, b = truth(rng, depth - 1), truth(rng, rng.randrange(depth))
    return rng.choice([f"({a} and {b})", f"({a} or {b})", f"(not {a})"])


def by_python(expression, point):
    try:
        return bool(eval(expression, dict(FUNCTIONS), point))
    except (ZeroDivisionError, ValueError):
        return False


def test_random_expressions_agree_with_python():
    rng = random.Random(0)
    for _ in range(150):
        expression = f"a < 9 and {truth(rng, rng.randrange(4))}"
        codec = codec_of(PARAMETERS, [expression])
        box = list(itertools.product(*map(range, codec.space.shape)))
        expected = [by_python(expression, codec.decode(codes)) for codes in box]
        assert codec.space.mask().tolist() == expected, expression


def test_gradients_agree_with_differences():
    expression = "max(a * b * c, 1) / sqrt(a) + a**b - log(abs(c - 9)) >= exp(min(b, c)) + 1000 or a < -2000"
    [condition] = codec_of(floats("abc", 0.5, 3), [expression]).space.conditions
    values = np.random.default_rng(0).uniform(0.5, 3, (20, 3))
    changes = [condition.excess(values + step) - condition.excess(values - step) for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(condition.gradient(values), np.transpose(changes) / 2e-6, atol=1e-5)


@pytest.mark.parametrize(
    ("expression", "feasible"),
    [
        ("1 / x < 1e100", [-0.3, -0.2, -0.1, 0.1, 0.2, 0.3]),
        ("not 1 / (x - 0.1 - 0.2) > 0", [-0.3, -0.2, -0.1, 0, 0.1, 0.2]),
        ("x == 0 or 1 / x > 6", [0, 0.1]),
        ("1 / exp(4000 * x) >= 0 and x > 0", [0.1]),
        ("9**9**9**9 > x or x > 0", []),
        ("x * x <= 0.01", [-0.1, 0, 0.1]),
        ("x < 0.1 + 0.2 and x > 0.1", [0.2]),
        ("(x > 0) + (x > 0.15) == 1", [0.1]),
    ],
)
def test_undefined_is_infeasible_and_rounding_decides_nothing(expression, feasible):
    codec = codec_of(grids("x", -0.3, 0.3, step=0.1), [expression])
    assert np.array(codec.levels(0))[codec.space.mask()].tolist() == feasible


def test_any_name_can_be_used():
    codec = codec_of(
        ints(["lambda", "µ", "shift (h)", "min"], 1, 3), ["lambda / µ > `shift (h)` * min(min, 2)"]
    )
    assert codec.can_ask([3, 1, 1, 3])
    assert not codec.can_ask([3, 1, 2, 3])


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("a * b", "A comparison is needed"),
        ("a ^ 2 < 1", "Write **"),
        ("a = 1", "Write =="),
        ("2 a < 1", "cannot be read"),
        ("(a, b) < 1", "cannot be read"),
        ("a < min(*b, 1)", "cannot be read"),
        (" ", "cannot be read"),
        ("c < 1", "No parameter is named 'c'"),
        ("print(a) < 1", "no function 'print'"),
        ("a.real < 1", "'.', at character 2"),
        ("sqrt(a, b) < 1", "takes one value"),
        ("rule == 'z'", "'z' is not one of the values 'x', 'y', 2"),
        ("rule < 2", "'rule' is not a number"),
        ("a == 'x'", "only with a parameter that lists"),
        ("1 < 2", "names no parameter"),
        ("a < 1e999", "at most 1e+140"),
        ("-" * 60 + "a < 1", "nested more than 40"),
        ("(" * 400 + "a" + ")" * 400 + " < 1", "cannot be read"),
        ("a+" * 600 + "a < 1", "over 1,000"),
        ("a" * 5000, "at most 4000"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_expression_is_explained(expression, message):
    refused = refusal(PARAMETERS, [expression])
    assert refused.pointer == "/constraints/0/expression"
    assert message in refused.detail


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("a * b <= 4", "It needs 6 <= 4"),
        ("a + b < 5", "It needs 5 < 5"),
        ("1 / (a - 2) < 4", "division by zero"),
    ],
)
def test_a_broken_expression_shows_both_sides(expression, message):
    with pytest.raises(Invalid, match=message):
        codec_of(ints("ab", 0, 9), [expression]).encode({"": {"a": 2, "b": 3}})
