"""Thin regions as users write them, checked on the points that they would be handed."""

import math

import numpy as np
import pytest

from simtell_app.numerics.space.moves import Mover
from simtell_app.numerics.space.sampling import find_feasible, quick_sample, space_filling
from tests.strategies.spaces import codec_of, floats, ints, total


def close(value, bound):
    return math.isclose(value, bound, rel_tol=1e-10)


REGIONS = {
    "grids that meet twice": (
        [*floats("a", 0, 1), *floats("b", 0, 0.99)],
        [total("ab", 1)],
        lambda a, b: close(a + b, 1),
    ),
    "three shares": (floats("abc", 0.1, 0.7), ["a + b + c == 1"], lambda *x: close(sum(x), 1)),
    "56 shares": (
        floats([f"x{i}" for i in range(56)], 0, 1),
        [total([f"x{i}" for i in range(56)], 1)],
        lambda *x: close(sum(x), 1),
    ),
    "two equalities, mixed": (
        [*floats("abc", 0, 5), *floats("d", 0.001, 10, log=True), *ints("mn", 1, 200, log=True)],
        ["a + b + c + d == 4", "2*a - b + m - 1.5*n == 0.25"],
        lambda a, b, c, d, m, n: close(a + b + c + d, 4) and close(2 * a - b + m, 0.25 + 1.5 * n),
    ),
    "an equality as two bounds": (
        floats("abc", 0, 1),
        ["a + 2*b + c <= 1.5", "a + 2*b + c >= 1.5"],
        lambda a, b, c: close(a + 2 * b + c, 1.5),
    ),
    "strictly rising": (
        ints("abcdefghijkl", 0, 20),
        [" < ".join("abcdefghijkl")],
        lambda *x: all(np.diff(x) > 0),
    ),
    "small ball": (
        floats("abcdefgh", -10, 10),
        [" + ".join(f"({name} - 3)**2" for name in "abcdefgh") + " < 0.01"],
        lambda *x: sum((value - 3) ** 2 for value in x) < 0.01,
    ),
    "thin shell in a plane": (
        [*floats("ab", 0, 9), *ints("n", 1, 40)],
        ["240 <= n * a * b <= 240.001", "a + b == 7"],
        lambda a, b, n: 240 - 1e-9 <= n * a * b <= 240.001 + 1e-9 and close(a + b, 7),
    ),
    "circle": (floats("ab", -2, 2), ["a**2 + b**2 == 1"], lambda a, b: close(a * a + b * b, 1)),
    "divisors": (ints("abc", 1, 5000), ["a * b * c == 5040"], lambda a, b, c: a * b * c == 5040),
    "labels": (
        [{"name": name, "type": "categorical", "values": list("pqrstuvwxyz")} for name in "fgh"]
        + [{"name": "on", "type": "bool"}, *floats("a", 0, 1000)],
        ["f == 'q' and g == h and (not on or sqrt(a) < 0.1)", "on or a > 999.99"],
        lambda f, g, h, on, a: f == "q" and g == h and (a < 0.01 if on else a > 999.99),
    ),
}


@pytest.mark.parametrize("name", REGIONS)
def test_every_way_to_a_point_gives_one_that_is_feasible(name):
    parameters, constraints, holds = REGIONS[name]
    codec, rng = codec_of(parameters, constraints), np.random.default_rng(0)
    space, mover = codec.space, Mover(codec.space)
    design = space_filling(space, 20, rng)
    found = {
        "first": (find_feasible(space)[None], 1),
        "design": (design, 20),
        "projected": (mover.from_unit(rng.random((100, space.dimension)), rng), 5 if name in HARD else 90),
        "children": (mover.mutate(design.repeat(5, axis=0), rng), 30),
        "sample": (quick_sample(space, 60, rng), 30),
    }
    for way, (codes, least) in found.items():
        assert len(np.unique(codes.round(12), axis=0)) >= least * (0.3 if way == "projected" else 1), way
        assert len(codes) >= least, way
        assert space.askable(codes).all(), way
        assert all(holds(*codec.decode(row).values()) for row in codes.tolist()), way


HARD = {"divisors", "labels", "thin shell in a plane"}


def test_a_point_off_an_equality_goes_to_the_nearest_one_on_it():
    space = codec_of(floats("abc", 0, 1), [total("abc", 1)]).space
    placed, askable = Mover(space).place(np.array([[0.5, 0.4, 0.4], [0.9, 0.5, 0.05], [0.2, 0.3, 0.5]]))
    assert askable.all()
    np.testing.assert_allclose(placed, [[0.4, 0.3, 0.3], [0.7, 0.3, 0], [0.2, 0.3, 0.5]], atol=1e-12)


def test_samples_fill_a_thin_region_evenly():
    shares = codec_of(floats("abcd", 0, 1), [total("abcd", 1)]).space
    sample = quick_sample(shares, 2000, np.random.default_rng(0))
    # A uniform share of four has the law Beta(1, 3).
    np.testing.assert_allclose((sample > 0.5).mean(axis=0), 0.5**3, atol=0.035)
    disc = codec_of(floats("ab", -1000, 1000), ["a**2 + b**2 <= 1"]).space
    radii = np.hypot(*quick_sample(disc, 2000, np.random.default_rng(0)).T)
    assert np.mean(radii < 0.5**0.5) == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize("expression", ["a**2 + b**2 < 0", "a / (b - b) < 1", "a * b > 1 and a + b < 1"])
def test_an_empty_region_has_no_point(expression):
    assert find_feasible(codec_of(floats("ab", 0, 9), [expression]).space) is None
