"""The optimiser's kernels, and the joint posterior that it draws from."""

import numpy as np
import pytest
from scipy import linalg, stats

from simtell_app.numerics.gp.joint import JointPosterior
from simtell_app.numerics.gp.kernels.additive import TERMS, AdditiveFamily
from simtell_app.numerics.gp.kernels.embedding import Embedding
from simtell_app.numerics.gp.kernels.seeds import SeedFamily, seed_sites
from simtell_app.numerics.gp.likelihood import Likelihood, Sample
from simtell_app.numerics.gp.posterior import Process, condition
from simtell_app.numerics.gp.transforms import TransformFamily
from simtell_app.numerics.space.sampling import random_feasible
from tests.numerics.gp.dense_kriging import dense_kriging, hill
from tests.strategies.spaces import codec_of, floats, ints

RNG = np.random.default_rng(0)
RULE = {"name": "rule", "type": "categorical", "values": ["a", "b", "c"]}
SPACE = codec_of([*floats("x", 0, 1), RULE, *ints("n", 0, 20), *ints("m", 0, 3)]).space
EMBEDDING = Embedding(SPACE)
POINTS = EMBEDDING(random_feasible(SPACE, 42, RNG))
SITES, OTHERS = POINTS[[*range(30), 0, 1, 2]], POINTS[30:]
FAMILY, SEEDS = AdditiveFamily(EMBEDDING, SITES[0]), SeedFamily(4)
VALUES = hill(SITES) + 0.1 * RNG.standard_normal(33)
SEED_SITES = seed_sites(SITES, np.append(np.arange(30) % 3, [4, 4, 4]), RNG.uniform(0.1, 0.2, 33))


def near(prior, seed):
    return prior.centres + np.random.default_rng(seed).normal(0, 0.4, len(prior))


def dense_seeds(parameters, a, b):
    shares, (smooth, rough) = np.exp(parameters[:3]), np.exp(parameters[3:])
    gaps = np.linalg.norm(a[:, None, :-2] - b[:, :-2], axis=2)
    correlation = (
        shares[0] + shares[1] * np.exp(-((smooth * gaps) ** 2) / 2) + shares[2] * np.exp(-rough * gaps)
    )
    return correlation * (a[:, None, -2] == b[:, -2]) * np.outer(a[:, -1], b[:, -1])


@pytest.mark.parametrize("seed", range(3))
def test_the_kernel_is_a_covariance(seed):
    kernel = FAMILY.kernel(near(FAMILY.prior, seed))
    matrix = kernel.matrix(POINTS, POINTS)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-12)
    np.testing.assert_allclose(matrix.diagonal(), kernel.diagonal(POINTS))
    assert np.linalg.eigvalsh(matrix).min() > 0


def test_the_fast_weighted_sum_is_the_matrix_product():
    parameters = near(FAMILY.prior, 0)
    parameters[len(TERMS) - 1] = -2
    kernel = FAMILY.kernel(parameters)
    np.testing.assert_allclose(kernel.weighted(POINTS, SITES, VALUES), kernel.matrix(POINTS, SITES) @ VALUES)


def test_on_a_short_axis_the_main_effect_is_a_markov_field_on_the_levels():
    embedding = Embedding(codec_of(ints("n", 0, 4)).space)
    sites = embedding(np.arange(5.0)[:, None])
    family = AdditiveFamily(embedding, sites[0])
    parameters = family.prior.centres.copy()
    parameters[: len(TERMS)] = np.where(np.array(TERMS) == "main_effects", 0, -60)
    matrix, steps = family.kernel(parameters).matrix(sites, sites), np.diff(np.eye(5), axis=0)
    np.testing.assert_allclose(matrix @ steps.T @ steps, steps.T @ steps @ matrix, atol=1e-8)


def test_cost_and_gradient_with_seeds_and_tangents_are_those_of_the_normal_density():
    errors, anchors, level = np.full(33, 0.01), hill(SITES), 0.2
    transforms = TransformFamily(VALUES, VALUES.min(), 0.01)
    shared = {"shared": SEEDS, "shared_sites": SEED_SITES, "shared_level": level}
    sample = Sample(SITES, VALUES, errors, transforms=transforms, anchors=anchors, **shared)
    prior, size = sample.prior(FAMILY), len(FAMILY.prior)

    def dense_cost(parameters):
        transform = transforms.transform(parameters[-1:])
        slopes, contrasts = transform.slope(anchors), linalg.null_space(np.ones((1, 33)))
        covariance = FAMILY.kernel(parameters[:size]).matrix(SITES, SITES) + np.diag(errors * slopes**2)
        covariance += transform.slope(level) ** 2 * dense_seeds(parameters[size:-1], SEED_SITES, SEED_SITES)
        law = stats.multivariate_normal(cov=contrasts.T @ covariance @ contrasts)
        z = transform.forward(anchors) + slopes * (VALUES - anchors)
        density = law.logpdf(z @ contrasts) + 32 * np.log(slopes).mean()
        return -density - sum(stats.t.logpdf(parameters, 4, prior.centres, prior.spreads))

    here, there = near(prior, 0), near(prior, 1)
    here[len(TERMS) - 1] = -4
    found = Likelihood(sample, FAMILY, here)
    assert found.cost - Likelihood(sample, FAMILY, there).cost == pytest.approx(
        dense_cost(here) - dense_cost(there), abs=1e-5
    )
    differences = [
        (dense_cost(here + step) - dense_cost(here - step)) / 2e-5 for step in 1e-5 * np.eye(len(here))
    ]
    np.testing.assert_allclose(found.gradient, differences, rtol=1e-4, atol=1e-5)


def test_draws_that_are_continued_have_the_joint_law():
    kernel, errors = FAMILY.kernel(near(FAMILY.prior, 0)), np.full(33, 0.02)
    joint = JointPosterior(
        condition(Process(kernel), SITES, VALUES, errors), 40_000, np.random.default_rng(0)
    )
    joint.extend(OTHERS[:5])
    first = joint.deviations.copy()
    joint.extend(OTHERS[5:])
    mean, covariance, _ = dense_kriging(kernel.matrix, SITES, VALUES, errors, OTHERS)
    np.testing.assert_allclose(joint.mean, mean, atol=1e-8)
    np.testing.assert_allclose(joint.covariance, covariance, atol=1e-8)
    np.testing.assert_allclose(np.cov(joint.deviations), covariance, atol=0.03 * covariance.max())
    np.testing.assert_array_equal(joint.deviations[:5], first)


def test_runs_on_old_seeds_have_the_covariances_of_dense_algebra():
    kernel, parameters = FAMILY.kernel(near(FAMILY.prior, 0)), near(SEEDS.prior, 0)
    seeds, rows = SEEDS.kernel(parameters), np.array([0, 0, 3, 7])
    runs = seed_sites(OTHERS[rows], np.array([0, 1, 1, 9]), np.full(4, 0.3))
    errors = dense_seeds(parameters, SEED_SITES, SEED_SITES) + 0.01 * np.eye(33)
    joint = JointPosterior(condition(Process(kernel), SITES, VALUES, errors), 1, np.random.default_rng(0))
    joint.extend(OTHERS)
    links, among = joint.with_shared_noise(rows, seeds.matrix(runs, SEED_SITES), seeds.matrix(runs, runs))

    # The results, the runs and the responses, under a vague constant.
    every, noisy = np.vstack([SITES, OTHERS[rows], OTHERS]), np.vstack([SEED_SITES, runs])
    prior = kernel.matrix(every, every) + 1e5
    prior[:37, :37] += dense_seeds(parameters, noisy, noisy) + np.diag(0.01 * (np.arange(37) < 33))
    given = prior[33:, 33:] - prior[33:, :33] @ np.linalg.solve(prior[:33, :33], prior[:33, 33:])
    np.testing.assert_allclose(among, given[:4, :4], atol=1e-5)
    np.testing.assert_allclose(links, given[4:, :4], atol=1e-5)
