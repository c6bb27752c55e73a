from dataclasses import replace

import numpy as np
import pytest

from simtell_app.numerics.kernels import ProductKernel
from simtell_app.numerics.metamodel.common_numbers import SharedOutputs, fit_correlation, overlap
from simtell_app.numerics.metamodel.measures import PointMasses
from simtell_app.numerics.metamodel.surface import Surface
from tests.numerics.gp.dense_kriging import dense_kriging, hill, pooled, sampled

POINTS = np.random.default_rng(9).uniform(0.05, 0.95, (200, 2))


def rmse(surface, truth=hill, points=POINTS):
    return np.sqrt(np.mean((surface.predict(points).mean - truth(points)) ** 2))


def noise_variance(surface, points):
    return surface.noise.variance(surface.units.points(points)) * surface.units.scale**2


@pytest.mark.parametrize("family", ["gaussian", "exponential", "matern32", "matern52", "linear", "cosine"])
@pytest.mark.parametrize("mean", [None, 0.0])
@pytest.mark.parametrize("paired", [False, True], ids=["independent", "common numbers"])
def test_a_given_model_predicts_as_dense_algebra(family, mean, paired):
    sites, outputs = sampled(12, 20)
    sites, points, outputs = 5 + 3 * sites, 5 + 3 * POINTS[:20], 10 + 4 * outputs
    kernel, masses = ProductKernel(family, [0.4, 0.7], 9.0), np.random.default_rng(0).dirichlet(np.ones(20))
    errors = (np.cov(outputs) if paired else outputs.var(axis=1, ddof=1)) / 20
    means, covariance, sampling = dense_kriging(
        kernel.matrix, sites, outputs.mean(axis=1), errors, points, mean
    )

    surface = Surface(pooled(sites, outputs, paired=paired), kernel=kernel, mean=mean)
    found, average = surface.predict(points), surface.weighted_sum(PointMasses(points, masses))
    np.testing.assert_allclose(found.mean, means, rtol=1e-8)
    np.testing.assert_allclose([found.std**2, found.sampling_std**2], [covariance.diagonal(), sampling], 1e-8)
    np.testing.assert_allclose(
        [average[0], average[1] ** 2], [masses @ means, masses @ covariance @ masses], 1e-8
    )


@pytest.mark.parametrize("replications", [1, 8])
def test_intervals_cover_the_truth(replications):
    scores = []
    for seed in range(6):
        surface = Surface(pooled(*sampled(60, replications, noise=lambda x: 0.1 + 0.3 * x[:, 0], seed=seed)))
        found = surface.predict(POINTS)
        assert (found.sampling_std <= found.std).all()
        scores.append((found.mean - hill(POINTS)) / found.std)
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.2


@pytest.mark.parametrize(("count", "replications"), [(40, 8), (250, 1)])
def test_the_noise_is_known_at_points_with_one_output_or_none(count, replications):
    def std(x):
        return 0.05 * np.exp(3 * x[:, 0])

    surface = Surface(pooled(*sampled(count, replications, noise=std)))
    assert np.abs(np.log(noise_variance(surface, POINTS) / std(POINTS) ** 2)).mean() < 0.4


def test_the_forecast_noise_allows_for_a_sudden_change():
    def std(x):
        return np.where(x[:, 0] < 0.4, 0.03, 0.6)

    def loss(variances):
        """What the log score of new outputs loses against the true variance."""
        ratios = std(POINTS) ** 2 / variances
        return np.mean(ratios - np.log(ratios) - 1)

    surface = Surface(pooled(*sampled(40, 3, noise=std)))
    assert loss(surface.noise_std(POINTS) ** 2) < loss(noise_variance(surface, POINTS))


def test_an_even_noise_is_taken_as_even():
    variances = noise_variance(Surface(pooled(*sampled())), POINTS)
    assert np.ptp(variances) == 0
    assert variances[0] == pytest.approx(0.04, rel=0.2)


def test_skewed_outputs_do_not_bias_the_noise():
    rng, sites = np.random.default_rng(0), np.linspace(0, 1, 150)[:, None]
    surface = Surface(pooled(sites, np.exp(2 * sites) * rng.exponential(size=(150, 5))))
    assert np.mean(noise_variance(surface, sites) / np.exp(4 * sites[:, 0])) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("replications", [1, 3])
def test_without_noise_the_surface_interpolates(replications):
    sites, outputs = sampled(40, replications, noise=0)
    surface = Surface(pooled(sites, outputs))
    assert rmse(surface, points=sites) < 1e-3
    assert rmse(surface) < 5e-3


@pytest.mark.parametrize("replications", [1, 3])
@pytest.mark.parametrize("level", [0.0, -7e9])
def test_a_constant_output_is_predicted_as_it_is(replications, level):
    found = Surface(pooled(POINTS[:15], np.full((15, replications), level))).predict(POINTS)
    np.testing.assert_allclose(found.mean, level, atol=1e-12, rtol=1e-14)
    assert found.std.max() <= 1e-12 * (1 + abs(level))


@pytest.mark.parametrize("noise", [0, 0.2])
@pytest.mark.parametrize("kernel", [None, ProductKernel("gaussian", [4.0])], ids=["fitted", "given"])
@pytest.mark.parametrize("shift", [1e-15, 1e-8])
def test_nearly_coincident_sites_do_no_harm(noise, kernel, shift):
    sites, outputs = sampled(30, 40, noise=noise)
    together = Surface(pooled(sites, outputs), kernel=kernel)
    apart = Surface(
        pooled(np.vstack([sites, sites + shift]), np.vstack(np.hsplit(outputs, 2))), kernel=kernel
    )
    assert rmse(apart) < 1.5 * rmse(together) + 1e-3


@pytest.mark.parametrize("replications", [1, 5])
def test_units_and_order_do_not_matter(replications):
    (sites, outputs), stretch = sampled(30, replications), np.array([1e-3, 1e3])
    plain = Surface(pooled(sites, outputs)).predict(POINTS)
    scaled = Surface(pooled((sites * stretch + 2)[::-1], 1e8 + 1e4 * outputs[::-1])).predict(
        POINTS * stretch + 2
    )
    np.testing.assert_allclose(
        [(scaled.mean - 1e8) / 1e4, scaled.std / 1e4], [plain.mean, plain.std], atol=1e-6
    )


def test_an_axis_on_which_all_sites_agree_is_harmless():
    sites, outputs = sampled(20, dimension=1)
    surface = Surface(pooled(np.column_stack([sites, np.ones(20)]), outputs))
    on, off = (surface.predict(np.array([[0.5, level]])) for level in (1, 2))
    assert abs(on.mean - hill(np.array([[0.5]]))) < 3 * on.std < 3 * off.std


def test_a_response_that_steepens_at_one_end_stretches_that_axis():
    surface = Surface(pooled(*sampled(60, noise=0.02, truth=lambda x: 1 / (1.05 - x[:, 0]) + x[:, 1])))
    assert surface.leader.process.kernel.bends[0] > 1


def test_roughness_that_replications_do_not_remove_is_a_nugget():
    offsets = np.random.default_rng(5).normal(0, 0.2, 80)
    surface = Surface(pooled(*sampled(80, dimension=1, noise=0.05, truth=lambda x: hill(x) + offsets)))
    assert np.sqrt(surface.leader.process.kernel.nugget) * surface.units.scale == pytest.approx(0.2, rel=0.3)


def steep(x):
    return np.exp(3 * hill(x))


def test_a_response_over_orders_of_magnitude_is_transformed_without_bias():
    rng, sites = np.random.default_rng(0), POINTS[:120]
    # The logarithm of a mean of four exponentials is 0.13 too low on average.
    surface = Surface(pooled(sites, steep(sites)[:, None] * rng.exponential(size=(120, 4))))
    found, truth = surface.predict(POINTS), steep(POINTS)
    assert surface.transform is not None
    assert np.mean((found.low < truth) & (truth < found.high)) > 0.85
    assert np.median((found.high - found.mean) / (found.mean - found.low)) > 1.05
    assert abs(np.log(found.mean / truth)[truth > np.median(truth)].mean()) < 0.1


def test_the_error_of_a_transformed_sum_is_that_of_draws_from_the_posterior():
    surface = Surface(pooled(*sampled(60, noise=lambda x: 0.1 * steep(x), truth=steep)))
    surface.members, surface.weights = surface.members[:1], np.ones(1)
    points, masses, units = surface.units.points(POINTS[:30]), np.linspace(-1, 2, 30), surface.units
    law = surface.leader.mean(points), surface.leader.covariance(points)
    draws = surface.transform.backward(np.random.default_rng(0).multivariate_normal(*law, 20_000))
    sums = (units.centre + units.scale * draws) @ masses
    value, std = surface.weighted_sum(PointMasses(POINTS[:30], masses))
    assert value == pytest.approx(sums.mean(), abs=0.2 * std)
    assert std == pytest.approx(sums.std(), rel=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_wide_intervals_keep_the_sign_that_all_results_have(sign):
    rng = np.random.default_rng(0)
    sites, points = rng.random((30, 10)), rng.random((100, 10))
    outputs = sign * rng.normal(rng.uniform(6_000, 37_000, (30, 1)), 100, (30, 3))
    found, shifted = (Surface(pooled(sites, outputs - sign * shift)).predict(points) for shift in (0, 20_000))
    near, unbounded = (found.low, shifted.low) if sign > 0 else (-found.high, -shifted.high)
    unbounded = unbounded + 20_000
    assert unbounded.min() < 0 < near.min()
    np.testing.assert_allclose(near[unbounded > 4_000], unbounded[unbounded > 4_000], rtol=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_share_that_rests_on_zero_is_never_predicted_past_it(sign):
    def share(x):
        return np.clip(x[:, :1] + x[:, 1:] - 1, 0, 1) ** 2

    rng = np.random.default_rng(0)
    sites, points = rng.random((40, 2)), rng.random((200, 2))
    found = Surface(pooled(sites, sign * rng.binomial(50, share(sites), (40, 5)) / 50)).predict(points)
    low, mean, high = sign * np.array([found.low, found.mean, found.high])[::sign]
    truth = share(points)[:, 0]
    assert low.min() == 0
    assert ((low <= mean) & (mean <= high)).all()
    assert np.mean((low <= truth) & (truth <= high)) > 0.85


def test_a_response_that_heads_for_zero_may_cross_it():
    sites = np.linspace(0, 0.5, 15)[:, None]
    outputs = np.random.default_rng(0).normal(0.6 - sites, 0.01, (15, 5))
    found = Surface(pooled(sites, outputs)).predict(np.array([[0.62], [0.7]]))
    assert (found.low < [-0.02, -0.1]).all()


def test_a_response_of_even_scale_is_not_transformed():
    assert Surface(pooled(*sampled())).transform is None


@pytest.mark.parametrize("degree", [0, 2])
def test_the_parameters_error_follows_the_slopes_of_the_prediction(degree):
    data = pooled(*sampled(25, truth=lambda x: 1 / (1.1 - x[:, 0]) + x[:, 1]))
    surface = Surface(data, degree=degree)
    fit = replace(
        surface.parameters.response[0], parameters=(0.5, 0.1, 0.3, 1, -1, -3), has_nugget=True, bent=True
    )
    points = np.vstack([POINTS[:5], data.sites[:2]])

    def at(step):
        moved = replace(fit, parameters=tuple(fit.parameters + step))
        return Surface(
            data, degree=degree, parameters=replace(surface.parameters, response=(moved,), transform=None)
        )

    slopes = [
        (at(step).predict(points).mean - at(-step).predict(points).mean) / 2e-5 for step in 1e-5 * np.eye(6)
    ]
    here = at(np.zeros(6))
    plain = here.leader.predict(here.units.points(points))[1] * here.units.scale**2
    added = 2 * np.square(np.transpose(slopes) @ here._sensitivities[2]).sum(axis=1)
    np.testing.assert_allclose(here.predict(points).std ** 2 - plain, added, rtol=1e-4)


def test_the_correlation_of_common_numbers_is_recovered():
    rng, sites = np.random.default_rng(0), POINTS[:25]
    truth = 0.8 * ProductKernel("exponential", [1.0, 0.3]).matrix(sites, sites) + 0.2 * np.eye(25)
    outputs = np.linalg.cholesky(truth) @ rng.standard_normal((25, 100))
    found = fit_correlation(sites, [SharedOutputs(np.arange(25), outputs)])
    assert np.abs(found.matrix(sites) - truth).mean() < 0.06


def test_only_paired_outputs_correlate_the_means():
    shared = [SharedOutputs(np.array([0, 1]), np.zeros((2, 4)))]
    np.testing.assert_allclose(overlap(shared, np.array([4, 16, 4])), [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])


def test_noise_that_all_sites_share_does_not_average_out():
    sites, outputs = sampled(30, 12, noise=0.05)
    common = np.random.default_rng(1).standard_normal(12)
    surface = Surface(pooled(sites, outputs + common, paired=True))
    assert surface.predict(POINTS).std.mean() == pytest.approx(common.std(ddof=1) / 12**0.5, rel=0.25)
    assert rmse(surface, lambda x: hill(x) + common.mean()) < 0.05
