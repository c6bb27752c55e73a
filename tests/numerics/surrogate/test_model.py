"""The prior, the posterior and the likelihood against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from simtell_app.numerics.space import Axis, Space
from simtell_app.numerics.space.sampling import random_feasible
from simtell_app.numerics.surrogate.fit import default_parameters, fit, negative_log_likelihood, rescaled
from simtell_app.numerics.surrogate.posterior import Observations, Surrogate, stable_cholesky
from simtell_app.numerics.surrogate.prior import Embedding, Parameters, keys_of, squared_distances
from simtell_app.numerics.surrogate.warp import Warp
from tests.numerics.surrogate.dense_prior import SPACES, dense_data, dense_prior, random_case

FLOOR = 1.0


@pytest.fixture(params=[(name, seed) for name in SPACES for seed in range(2)], ids=str)
def case(request):
    space = SPACES[request.param[0]]
    return space, *random_case(space, np.random.default_rng(request.param[1]))


def test_the_covariance_is_the_stated_one(case):
    space, prior, seen = case
    features, expected = prior.features(seen.codes), dense_prior(space, prior, seen.codes)
    np.testing.assert_allclose(prior.covariance(features, features), expected, rtol=1e-10)
    np.testing.assert_allclose(prior.variance(features), expected.diagonal(), rtol=1e-10)


def test_the_posterior_is_the_conditional_normal_at_seen_and_new_points(case):
    space, prior, everything = case
    seen = everything[np.arange(18)]
    values, errors, offsets, _ = dense_data(prior, seen, FLOOR)
    matrix = dense_prior(space, prior, everything.codes) + np.diag([*offsets, *[prior.parameters.nugget] * 7])
    gains = np.linalg.solve(matrix[:18, :18] + np.diag(errors), matrix[:18]).T
    means, covariance = gains @ values, matrix - gains @ matrix[:18]

    model, order = Surrogate(prior, seen, FLOOR), np.random.default_rng(0).permutation(25)
    joint, marginals = model.joint(everything.codes[order]), model.marginals(everything.codes)
    for found in (joint[0][np.argsort(order)], marginals[0], model.mean(everything.codes)):
        np.testing.assert_allclose(found, means, atol=1e-8)
    np.testing.assert_allclose(model.fitted, means[:18], atol=1e-8)
    np.testing.assert_allclose(joint[1], covariance[np.ix_(order, order)], atol=1e-8)
    np.testing.assert_allclose(marginals[1], covariance.diagonal(), atol=1e-8)


def test_surprises_are_the_errors_of_leaving_each_point_out(case):
    space, prior, seen = case
    values, errors, offsets, _ = dense_data(prior, seen, FLOOR)
    matrix, expected = dense_prior(space, prior, seen.codes) + np.diag(errors + offsets), []
    for row in (3, 0, 20):
        rest = np.arange(25) != row
        gains = np.linalg.solve(matrix[np.ix_(rest, rest)], matrix[rest, row])
        spread = np.sqrt(matrix[row, row] - gains @ matrix[rest, row])
        expected.append((values[row] - gains @ values[rest]) / spread)
    np.testing.assert_allclose(Surrogate(prior, seen, FLOOR).surprises([3, 0, 20]), expected, atol=1e-7)


def test_the_likelihood_and_its_gradient(case):
    space, prior, seen = case

    def dense(vector):
        moved = replace(prior, parameters=Parameters(vector))
        values, errors, offsets, slopes = dense_data(moved, seen, FLOOR)
        law = multivariate_normal(cov=dense_prior(space, moved, seen.codes) + np.diag(errors + offsets))
        return -law.logpdf(values) - np.log(slopes).sum() - len(seen) / 2 * np.log(2 * np.pi)

    vector = prior.parameters.vector
    value, gradient = negative_log_likelihood(prior, seen, FLOOR)
    assert value == pytest.approx(dense(vector), abs=1e-7)
    for step in 1e-4 * np.random.default_rng(0).normal(size=(4, len(vector))):
        assert 2 * gradient @ step == pytest.approx(dense(vector + step) - dense(vector - step), abs=1e-8)


def test_rescaled_parameters_give_the_same_posterior_in_other_units(case):
    _, prior, seen = case
    larger = Observations(seen.codes, 50 * seen.means, 2500 * seen.noise, seen.counts)
    model = Surrogate(replace(prior, parameters=rescaled(prior.parameters, 50)), larger, 50 * FLOOR)
    np.testing.assert_allclose(model.fitted / 50, Surrogate(prior, seen, FLOOR).fitted, atol=1e-8)


def test_a_fit_finds_the_axes_that_matter_and_predicts_new_points_with_honest_errors():
    space, rng = Space([Axis(0, 1, 51)] * 8), np.random.default_rng(0)
    codes = random_feasible(space, 400, rng)
    x = space.values(codes).T
    truth = np.sin(5 * x[0]) + 4 * (x[1] - x[2]) ** 2
    seen = Observations(codes[:100], rng.normal(truth[:100], 0.05), np.full(100, 0.05**2), np.ones(100))
    floor, prior = seen.upper_bounds.min(), random_case(space, rng)[0]
    parameters = fit(prior.embedding, prior.centre, seen, floor, [default_parameters(8)])
    model = Surrogate(replace(prior, parameters=parameters), seen, floor)
    means, deviations = model.unwarp(*model.marginals(codes[100:]))
    assert parameters.relevance[:3].min() > 3 * parameters.relevance[3:].max()
    assert np.std(means - truth[100:]) < 0.06
    assert 0.5 < np.std((means - truth[100:]) / deviations) < 1.6


@pytest.mark.parametrize("power", [0.05, 1.0, 2.0])
def test_a_warp_leaves_the_best_values_alone_and_can_be_undone(power):
    warp, values = Warp(2.0, power, 0.7), np.array([-5.0, 1.9, 2.1, 30.0, 1e6])
    assert warp(values)[:2].tolist() == [-5.0, 1.9]
    np.testing.assert_allclose(warp.undo(warp(values)), values, rtol=1e-10)
    slopes = (warp(values * (1 + 1e-6)) - warp(values * (1 - 1e-6))) / (2e-6 * values)
    np.testing.assert_allclose(np.exp(warp.log_slope(values)), slopes, rtol=1e-6)


@pytest.mark.parametrize(("levels", "slack"), [(2, 1e-12), (32, 1e-12), (500, 0.65)])
def test_categories_lie_a_unit_apart(levels, slack):
    places = Embedding(Space([Axis(0, levels - 1, levels, ordered=False)]))(np.arange(levels)[:, None])
    np.testing.assert_allclose(squared_distances(places, places), 1 - np.eye(levels), atol=slack)


def test_keys_tell_points_apart():
    for codes in (np.indices((4,) * 9).reshape(9, -1).T, 10**12 - np.indices((500, 500)).reshape(2, -1).T):
        assert len(np.unique(keys_of(codes.astype(float)))) == len(codes)
    assert keys_of(np.array([[-0.0, 1.0]])) == keys_of(np.array([[0.0, 1.0]]))


def test_a_singular_matrix_is_factored_with_little_jitter():
    vectors = np.random.default_rng(0).normal(size=(30, 3))
    matrix = vectors @ vectors.T
    factor = stable_cholesky(matrix.copy(), matrix.diagonal())
    np.testing.assert_allclose(factor @ factor.T, matrix, atol=1e-9)
