import itertools

import numpy as np
import pytest

from simtell_app.numerics.rough.spread import (
    apportion,
    density_exponent,
    point_density,
    scattered_order,
    spread,
)

ENDS, NONE_FAILED = np.array([0.0, 1.0]), np.zeros(2, bool)


@pytest.mark.parametrize(("norm", "exponent"), [(1, 2 / 3), (2, 1), (1e140, 2), (None, 2 / 3)])
def test_density_exponent(norm, exponent):
    assert density_exponent(norm) == pytest.approx(exponent)


@pytest.mark.parametrize("seed", range(10))
def test_apportion_matches_brute_force(seed):
    masses = np.random.default_rng(seed).exponential(size=4) ** 2
    splits = [split for split in itertools.product(range(8), repeat=4) if sum(split) == 7]
    best = min(splits, key=lambda split: np.sum(masses**2 / (np.array(split) + 1)))
    assert tuple(apportion(masses, 7)) == best


def test_points_are_the_quantiles_of_the_density():
    points = spread(9, ENDS, np.array([0.0, 2.0]), ENDS, NONE_FAILED)
    assert points == pytest.approx(np.sqrt(np.arange(1, 10) / 10), abs=1e-6)


def test_stretches_get_the_published_shares():
    a, knots = np.array([1.0, 5.0, 2.0, 4.0]), np.array([1, 3, 5, 7]) / 8
    taken = np.r_[0, knots, 1]
    counts, _ = np.histogram(spread(2400, knots, a, taken, np.zeros(6, bool)), taken)
    assert counts == pytest.approx(2400 * (np.r_[0, a] + np.r_[a, 0]) / (2 * a.sum()), abs=1)


def test_points_fill_in_around_those_taken():
    points = spread(2, ENDS, np.ones(2), np.array([0, 0.2, 0.4, 1.0]), np.zeros(4, bool))
    assert points == pytest.approx([0.6, 0.8])


def test_a_gap_between_failures_gets_almost_nothing():
    points = spread(100, ENDS, np.ones(2), np.array([0, 0.5, 1.0]), np.array([False, True, True]))
    assert np.sum(points > 0.5) <= 1


def test_density_has_a_floor():
    assert point_density(np.array([0, 0, 0, 7.0]), 1.0) == pytest.approx([0.25, 0.25, 0.25, 4])
    assert point_density(np.zeros(3), 1.0) == pytest.approx([1, 1, 1])


def test_any_beginning_of_the_scattered_order_covers_the_range():
    order = scattered_order(1000)
    assert sorted(order) == list(range(1000))
    assert np.diff(np.sort(np.r_[0, order[:50], 1000])).max() < 60
