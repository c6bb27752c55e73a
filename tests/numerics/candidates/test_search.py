import numpy as np

from simtell_app.numerics.candidates.descent import NewtonSteps, descend
from simtell_app.numerics.candidates.sampling import priority_sample
from tests.strategies.spaces import codec_of, floats, total

TARGET = np.array([0.7, 0.5, 0.2])


def test_a_descent_ends_at_the_projection_on_an_equality_and_a_limit():
    space = codec_of(floats("abc", 0, 1), [total("abc", 1)]).space

    def function(codes):
        return np.column_stack([((codes - TARGET) ** 2).sum(axis=1), codes[:, 0] - 0.5])

    np.testing.assert_allclose(descend(space, np.full(3, 1 / 3), function, 25), [0.5, 0.4, 0.1], atol=1e-3)


def test_one_newton_step_finds_the_foot_of_each_tilted_bowl():
    rng, hessian = np.random.default_rng(0), np.array([[2, 1, 0], [1, 2, 1], [0, 1, 3.0]])
    tilts = rng.normal(0, 0.05, (4, 3))

    def mean(codes):
        return np.einsum("ij,jk,ik->i", codes - TARGET, hessian, codes - TARGET) / 2

    newton = NewtonSteps(codec_of(floats("abc", 0, 1)).space, np.full(3, 0.5), mean)
    steps = newton.steps(mean(newton.stencil)[:, None] + newton.stencil @ tilts.T, np.full(4, 1e9))
    np.testing.assert_allclose(steps, TARGET - tilts @ np.linalg.inv(hessian), atol=1e-6)


def test_sums_over_a_priority_sample_are_unbiased():
    rng = np.random.default_rng(0)
    logs = rng.normal(0, 2, 200)
    samples = [priority_sample(logs, 20, rng) for _ in range(2000)]
    sums = [np.exp(logs[rows]) @ weights for rows, weights in samples]
    assert abs(np.mean(sums) - np.exp(logs).sum()) < 4 * np.std(sums) / 2000**0.5 < 0.02 * np.exp(logs).sum()
