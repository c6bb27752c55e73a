import numpy as np
import pytest
from scipy.stats import norm

from simtell_app.numerics.selection.rivals import Rivals, priority_sample


def rivals_of(mean, covariance):
    count = len(mean)
    return Rivals(np.asarray(mean), covariance, np.ones(count), 1 - np.random.default_rng(0).random(count), 0)


def line(count, length, gap):
    """A known best, and rivals along a line, each `gap` standard deviations worse."""
    places = np.linspace(0, 1, count)
    covariance = np.exp(-(np.subtract.outer(places, places) ** 2) / length**2) + 1e-9 * np.eye(count)
    covariance[0] = covariance[:, 0] = 0.0
    return rivals_of(np.r_[0.0, np.full(count - 1, gap)], covariance)


@pytest.mark.parametrize(
    ("count", "length"), [(100, 1e-4), (100, 0.05), (100, 5.0), (400, 1e-4), (400, 0.05)]
)
def test_the_doubt_matches_plain_simulation(count, length):
    rivals, rng = line(count, length, 1.8), np.random.default_rng(1)
    draws = (
        rivals.mean[1:]
        + rng.standard_normal((20_000, count - 1)) @ np.linalg.cholesky(rivals.covariance[1:, 1:]).T
    )
    truth = np.mean(draws.min(axis=1) < -0.7)
    estimate = np.mean([rivals.doubt(0.7, rng) for _ in range(5)])
    assert 0.85 * truth < estimate < 1.5 * truth + 0.002
    assert estimate <= (count - 1) * norm.sf(2.5) * (1 + 1e-9)


def test_the_established_tolerance_has_the_asked_confidence():
    assert line(11, 1e-4, 1.0).established(0.95) == pytest.approx(norm.isf(0.005) - 1.0, rel=1e-6)


def test_worth_is_the_share_of_variance_that_an_observation_removes():
    root = np.random.default_rng(2).standard_normal((5, 5))
    covariance, noise = root @ root.T, np.linspace(0.1, 2, 5)
    lead = np.array([1.0, 0, 0, -1, 0])
    after = [covariance - np.outer(row, row) / (row[at] + noise[at]) for at, row in enumerate(covariance)]
    expected = [1 - lead @ each @ lead / (lead @ covariance @ lead) for each in after]
    np.testing.assert_allclose(rivals_of(np.zeros(5), covariance).worth(np.eye(5)[3], noise), expected)


def test_a_priority_sample_gives_unbiased_sums():
    rng = np.random.default_rng(3)
    sizes, values = rng.exponential(size=200) ** 2 + 0.05, rng.random(200)
    samples = (priority_sample(sizes, 1 - rng.random(200), 40) for _ in range(2000))
    assert np.mean([weights @ values[rows] for rows, weights in samples]) == pytest.approx(
        values.sum(), rel=0.03
    )
