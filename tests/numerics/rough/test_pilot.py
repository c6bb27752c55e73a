import numpy as np
import pytest

from simtell_app.numerics.rough.pilot import Pilot, default_clusters, default_spacing, pilot_size


def test_points_are_the_published_ones():
    assert Pilot(2, 0.01).points == pytest.approx([0, 0.24, 0.25, 0.26, 0.74, 0.75, 0.76, 1])


def test_defaults_fit_every_budget():
    for budget in [*range(9, 500), 10_000, 100_000]:
        clusters = default_clusters(budget)
        assert pilot_size(clusters) < budget
        assert np.all(np.diff(Pilot(clusters, default_spacing(budget, clusters)).points) > 0)


def test_roughness_follows_alpha_whatever_the_trend():
    pilot = Pilot(100, 1e-5)
    t = pilot.points
    steps = (1 + 9 * t) * np.sqrt(np.diff(t, prepend=0)) * np.random.default_rng(0).standard_normal(len(t))
    centres, roughness = pilot.roughness(np.cumsum(steps) + 1e4 * t)
    ratios = roughness / (1 + 9 * centres)
    assert ratios.std() / ratios.mean() < 0.1


@pytest.mark.parametrize(
    "function", [np.zeros_like, np.ones_like, lambda t: 3 * t + 1, lambda t: np.sin(9 * t)]
)
def test_a_smooth_function_has_no_roughness(function):
    pilot = Pilot(7, 0.01)
    assert not pilot.roughness(function(pilot.points))[1].any()


def test_a_cluster_with_too_few_results_is_left_out():
    pilot = Pilot(3, 0.01)
    values = np.random.default_rng(0).standard_normal(14)
    values[[1, 6]] = np.nan
    centres, roughness = pilot.roughness(values)
    assert centres == pytest.approx([1 / 6, 5 / 6]) and np.all(roughness > 0)
