"""Sobol' indices of known functions."""

import math

import numpy as np
import pytest

from benchmarks.answer import ISHIGAMI_MAIN, ISHIGAMI_TOTAL, ishigami
from simtell_app.numerics.sensitivity import Sensitivity
from tests.strategies.spaces import codec_of, floats, ints, total


def effects(function, parameters, constraints=()):
    space = codec_of(parameters, constraints).space

    def at(codes):
        assert space.askable(codes).all()
        return function(*space.values(codes).T)

    found = Sensitivity(space, at, np.random.default_rng(0))
    return [found.effect(axis) for axis in range(space.dimension)]


@pytest.mark.parametrize("scale", [1, 1e-170, 1e138])
def test_ishigami(scale):
    found = effects(lambda *x: scale * ishigami(*x), floats("abc", -math.pi, math.pi))
    assert [effect.main for effect in found] == pytest.approx(ISHIGAMI_MAIN, abs=0.01)
    assert [effect.total for effect in found] == pytest.approx(ISHIGAMI_TOTAL, abs=0.01)
    assert found[1].means / scale == pytest.approx(7 * np.sin(found[1].codes) ** 2, abs=0.05)


def test_a_small_lattice_agrees_with_its_analysis_of_variance():
    table = np.random.default_rng(0).normal(size=(5, 5, 5)) + np.arange(5)
    found = effects(lambda *x: table[tuple(np.array(x, dtype=int))], ints("abc", 0, 4))
    for axis, effect in enumerate(found):
        means = table.mean(axis=tuple({0, 1, 2} - {axis}))
        assert effect.means == pytest.approx(means)
        assert effect.main == pytest.approx(means.var() / table.var())
        assert effect.total == pytest.approx(table.var(axis=axis).mean() / table.var())


def test_a_triangle_counts_its_own_points_only():
    # On a + b ≤ 1, E[a | b] = (1 - b) / 2, which has a quarter of the variance of a.
    a, b, c = effects(lambda a, b, c: a, floats("abc", 0, 1), [{"terms": {"a": 1, "b": 1}, "max": 1}])
    assert [a.main, b.main, c.main] == pytest.approx([1, 0.25, 0], abs=0.03)
    assert [a.total, b.total, c.total] == pytest.approx([0.75, 0, 0], abs=0.03)
    assert b.means == pytest.approx((1 - b.codes) / 2, abs=0.05)


@pytest.mark.parametrize(("parameters", "value"), [(floats("abc", 0, 1), 1), (ints("abc", 0, 9), 9)])
def test_parameters_in_an_equality_are_tied_and_still_ranked(parameters, value):
    a, b, c = effects(lambda a, b, c: a, parameters, [total("abc", value)])
    assert (a.tied, b.tied, c.tied) == (True, True, True)
    assert [a.main, b.main] == pytest.approx([1, 0.25], abs=0.03)
    assert a.total > 2 * b.total > 0


def test_a_flat_function_and_a_fixed_parameter_have_no_effect():
    flat = effects(lambda a, b: 0 * a + 0.1, floats("ab", 0, 1))
    _, fixed = effects(lambda a, b: a * b, floats("a", 0, 1) + ints("b", 3, 3))
    assert {(effect.main, effect.total) for effect in (*flat, fixed)} == {(0, 0)}


def test_a_hundred_parameters():
    found = effects(lambda *x: 3 * x[0] + x[99], floats([f"x{axis}" for axis in range(100)], 0, 1))
    expected = [0.9, *[0] * 98, 0.1]
    assert [effect.main for effect in found] == pytest.approx(expected, abs=0.02)
    assert [effect.total for effect in found] == pytest.approx(expected, abs=0.03)
