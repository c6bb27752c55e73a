import numpy as np
import pytest

from simtell_app.numerics.selection.failures import among_failures
from simtell_app.numerics.selection.noise import NoiseModel, shrunk_variances

PLACES = np.linspace(0, 1, 200)[:, None]


def test_shrinkage_follows_a_changing_variance_better_than_the_raw_one():
    truth, counts = 10 ** (4 * PLACES[:, 0]), np.full(200, 4.0)
    squares = truth * np.random.default_rng(0).chisquare(3, 200)
    shrunk = shrunk_variances(NoiseModel(PLACES, counts, squares).smooth(PLACES), counts, squares)
    assert np.std(np.log(shrunk / truth)) < 0.4 * np.std(np.log(squares / 3 / truth))
    assert (shrunk > 0.4 * truth).all()


def test_many_outputs_outweigh_the_neighbours():
    assert shrunk_variances(np.full(2, 1.0), np.full(2, 1e5), np.array([9e5, 1e4])) == pytest.approx(
        [9, 0.1], rel=0.01
    )


def test_equal_outputs_are_exact_only_if_no_output_has_ever_varied():
    counts, squares = np.full(200, 10.0), np.zeros(200)
    assert not NoiseModel(PLACES, counts, squares).smooth(PLACES).any()
    squares[-1] = 0.9
    assert (NoiseModel(PLACES, counts, squares).smooth(PLACES) > 0.01).all()


def test_without_replicates_the_fallback_is_used():
    assert (NoiseModel(PLACES, np.ones(200), np.zeros(200), 2.5).smooth(PLACES) == 2.5).all()


def test_a_cluster_of_failures_rules_out_its_surroundings_and_scattered_ones_do_not():
    succeeded, asked = np.array([[0.0], [0.2], [0.4]]), np.array([[0.11], [0.5], [0.85]])
    assert among_failures(asked, np.array([[0.1], [0.8], [0.9], [1.0]]), succeeded).tolist() == [
        False,
        False,
        True,
    ]
    assert not among_failures(asked, np.array([[0.1], [0.3], [0.86]]), succeeded).any()
