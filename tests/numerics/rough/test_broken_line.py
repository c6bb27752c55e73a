import numpy as np
import pytest

from simtell_app.numerics.rough.broken_line import BrokenLine, distinct_nodes


def brownian(t, rng):
    return np.cumsum(np.sqrt(np.diff(t, prepend=0)) * rng.standard_normal(len(t)))


def test_errors_are_those_of_brownian_bridges():
    t = np.linspace(0, 1, 20_001) ** 1.5
    gaps, y = np.diff(t), 3 * brownian(t, np.random.default_rng(0)) + 500 * t
    line = BrokenLine(t, y)
    mean, std = line.predict(t[:-1] + gaps / 4)
    assert mean == pytest.approx(0.75 * y[:-1] + 0.25 * y[1:])
    assert np.mean(std / np.sqrt(9 * gaps * 3 / 16)) == pytest.approx(1, abs=0.04)
    assert line.integral()[1] == pytest.approx(np.sqrt(np.sum(9 * gaps**3 / 12)), rel=0.03)
    assert line.rms_error() == pytest.approx(np.sqrt(np.sum(9 * gaps**2 / 6)), rel=0.05)
    assert line.profile(10)[1] == pytest.approx(3, rel=0.1)


def test_the_line_is_exact_at_its_nodes():
    rng = np.random.default_rng(1)
    t, y = distinct_nodes(rng.random(50), rng.standard_normal(50))
    mean, std = BrokenLine(t, y).predict(t)
    assert np.array_equal(mean, y) and not std.any()


def test_the_error_of_a_smooth_integral_includes_its_bias():
    t = np.linspace(0, 1, 1001)
    value, std = BrokenLine(t, t**2).integral()
    assert value - 1 / 3 == pytest.approx(1e-6 / 6)
    assert std == pytest.approx(1e-6 / 6, rel=0.01)


def test_the_error_grows_past_the_last_node():
    t = np.linspace(0, 0.8, 9)
    line = BrokenLine(t, 10 * t)
    assert np.ravel(line.predict(np.array([0.9, 1.0]))) == pytest.approx([8, 8, 1, 2])
    value, std = line.integral()
    assert value == pytest.approx(4.8) and std >= 5 - value


@pytest.mark.parametrize("scale", [1e-300, 1e140])
def test_extreme_values_and_gaps_stay_finite(scale):
    t, y = distinct_nodes(np.array([0, 5e-324, 1e-99, 0.5, 1]), scale * np.array([1, -1, -1, 1, 0]))
    line = BrokenLine(t, y)
    errors = [line.integral()[1], line.rms_error(), *line.profile(3)[1], *line.predict(np.array([0.7]))[1]]
    assert np.all(np.isfinite(errors)) and min(errors) > 0
