import numpy as np
import pytest

from simtell_app.numerics.acquisition.variance_reduction import RunLaw, VarianceReduction


def test_the_worth_of_a_run_is_the_variance_that_it_removes_after_those_before_it():
    rng = np.random.default_rng(0)
    root, contrasts, noise = rng.normal(size=(6, 6)), rng.normal(size=(3, 6)), rng.uniform(1, 2, 6)
    covariance, sizes = root @ root.T, np.tile([1.0, 5.0], (6, 1))

    def variance_after(runs):
        rows, errors = [run for run, _ in runs], np.diag([noise[run] / size for run, size in runs])
        left = covariance - covariance[:, rows] @ np.linalg.solve(
            covariance[np.ix_(rows, rows)] + errors, covariance[rows]
        )
        return np.trace(contrasts @ left @ contrasts.T)

    reduction = VarianceReduction([RunLaw(contrasts @ covariance, covariance, noise)], sizes, np.ones(6), 0.5)
    made = [(2, 3), (4, 1), (2, 2)]
    for run, size in made:
        reduction.observe(run, size)
    expected = [
        [(variance_after(made) - variance_after([*made, (run, size)])) / (size + 0.5) for size in (1, 5)]
        for run in range(6)
    ]
    np.testing.assert_allclose(reduction.rates(), expected, rtol=1e-6)


def test_new_seeds_are_valued_as_a_pair():
    # Two points on one seed, whose offset is far larger than their difference.
    law = RunLaw(np.array([[1.0, -1.0]]), np.eye(2) + 1e6, np.full(2, 1e-6))
    reduction = VarianceReduction([law], np.ones((2, 1)), np.ones(2), 0.0)
    assert reduction.rates().max() < 1e-5
    assert reduction.rates([(0, np.array([1]))])[0, 0] == pytest.approx(1, rel=1e-3)
