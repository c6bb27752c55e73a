import numpy as np
import pytest

from simtell_app.numerics.selection.failures import among_failures, success_chances


def test_a_cluster_of_failures_rules_out_its_surroundings_and_scattered_ones_do_not():
    succeeded, asked = np.array([[0.0], [0.2], [0.4]]), np.array([[0.11], [0.5], [0.85]])
    assert among_failures(asked, np.array([[0.1], [0.8], [0.9], [1.0]]), succeeded).tolist() == [
        False,
        False,
        True,
    ]
    assert not among_failures(asked, np.array([[0.1], [0.3], [0.86]]), succeeded).any()


def test_success_is_an_even_chance_midway_between_a_result_and_a_failure():
    chances = success_chances(np.array([[0.0], [0.2], [0.5], [0.9]]), np.ones((1, 1)), np.zeros((1, 1)))
    assert chances == pytest.approx([1, 1, 0.5, 0], abs=1e-3)
