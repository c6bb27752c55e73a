import numpy as np
import pytest
from scipy import linalg, optimize, stats

from simtell_app.numerics.gp.families import fit_families
from simtell_app.numerics.gp.kernels.stationary import StationaryFamily, kernel_at, warp
from simtell_app.numerics.gp.likelihood import Likelihood, Sample, maximise
from simtell_app.numerics.gp.transforms import TransformFamily
from simtell_app.numerics.gp.trend import Trend
from simtell_app.numerics.kernels import ProductKernel
from simtell_app.numerics.metamodel.estimation import FAMILIES
from tests.numerics.gp.dense_kriging import hill, quadratic

RNG = np.random.default_rng(0)
SITES, ERRORS = RNG.random((35, 2)), RNG.uniform(0.01, 0.05, 35)
VALUES = hill(SITES) + np.sqrt(ERRORS) * RNG.standard_normal(35)
SAMPLES = {
    "plain": Sample(SITES, VALUES, ERRORS),
    "given mean": Sample(SITES, VALUES, ERRORS, mean=0.3),
    "trend": Sample(SITES, VALUES, ERRORS, trend=Trend.polynomial(2, SITES)),
    "extra variance": Sample(SITES, VALUES, ERRORS, extra=30 * ERRORS),
    "transformed": Sample(SITES, VALUES, ERRORS, transforms=TransformFamily(VALUES, VALUES.min(), 0.01)),
    "transformed and correlated": Sample(
        SITES, VALUES, np.diag(ERRORS) + 0.01, ERRORS, transforms=TransformFamily(VALUES, 0.5, 0.01)
    ),
    "correlated": Sample(SITES, VALUES, np.diag(ERRORS) + 0.01, extra=np.ones(35)),
}
EACH_SAMPLE = pytest.mark.parametrize("sample", SAMPLES.values(), ids=SAMPLES)


def near_the_prior(sample, family, seed):
    centres = sample.prior(family).centres
    return centres + np.random.default_rng(seed).normal(0, 0.5, len(centres))


def dense_cost(sample, family, parameters):
    """Up to a constant. The restricted likelihood is that of the contrasts, which do not see the mean."""
    sites = warp(sample.sites, parameters[3:5] if family.bent else None)
    errors = sample.errors if sample.errors.ndim == 2 else np.diag(sample.errors)
    if sample.extra is not None:
        errors = errors + np.exp(parameters[len(family.prior)]) * np.diag(sample.extra)
    values, slopes, prior = sample.values, np.ones(35), sample.prior(family)
    if sample.transforms:
        forward = sample.transforms.transform(parameters[-1:]).forward
        values, slopes = forward(values), (forward(values + 1e-6) - forward(values - 1e-6)) / 2e-6
    covariance = kernel_at(family.correlation, parameters, 2).matrix(sites, sites)
    covariance += errors * np.outer(slopes, slopes)
    terms = quadratic(SITES) if sample.trend.terms else np.ones((35, 1))
    contrasts = linalg.null_space(terms.T) if sample.mean is None else np.eye(35)
    law = stats.multivariate_normal(cov=contrasts.T @ covariance @ contrasts)
    density = (
        law.logpdf((values - (sample.mean or 0)) @ contrasts) + contrasts.shape[1] * np.log(slopes).mean()
    )
    return -density - sum(stats.t.logpdf(parameters, 4, prior.centres, prior.spreads))


@EACH_SAMPLE
@pytest.mark.parametrize("correlation", FAMILIES)
def test_cost_and_gradient_are_those_of_the_normal_density(sample, correlation):
    family = StationaryFamily(correlation, 2, bent=sample.extra is not None)
    here, there = near_the_prior(sample, family, 0), near_the_prior(sample, family, 1)
    found = Likelihood(sample, family, here)
    assert found.cost - Likelihood(sample, family, there).cost == pytest.approx(
        dense_cost(sample, family, here) - dense_cost(sample, family, there), abs=1e-4
    )
    differences = [
        (Likelihood(sample, family, here + step).cost - Likelihood(sample, family, here - step).cost) / 2e-5
        for step in 1e-5 * np.eye(len(here))
    ]
    np.testing.assert_allclose(found.gradient, differences, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("correlation", ["gaussian", "matern52"])
def test_categories_have_no_order_and_no_bend(correlation):
    family = StationaryFamily(correlation, 3, bent=True, unordered=(2,))
    samples = [
        Sample(np.column_stack([SITES, np.resize(codes, 35)]), VALUES, ERRORS)
        for codes in ([0, 1, 2], [5, 0, 1])
    ]
    here = near_the_prior(samples[0], family, 0)
    found = Likelihood(samples[0], family, here)
    assert found.cost == pytest.approx(Likelihood(samples[1], family, here).cost, abs=1e-9)
    slopes = optimize.approx_fprime(here, lambda x: Likelihood(samples[0], family, x).cost, 1e-6)
    np.testing.assert_allclose(found.gradient, slopes, atol=1e-4)


@EACH_SAMPLE
def test_the_search_ends_where_a_general_optimiser_does(sample):
    family = StationaryFamily("matern52", 2)
    found = maximise(sample, family, sample.prior(family).centres)
    general = optimize.minimize(lambda x: Likelihood(sample, family, x).cost, found.parameters, tol=1e-2)
    assert found.cost < general.fun + 0.1


@pytest.mark.parametrize(("family", "theta"), [("gaussian", 40.0), ("exponential", 5.0)])
def test_the_family_and_the_range_of_a_random_path_are_recovered(family, theta):
    rng, sites = np.random.default_rng(1), np.linspace(0, 1, 120)[:, None]
    covariance = ProductKernel(family, [theta]).matrix(sites, sites) + 1e-4 * np.eye(120)
    values = np.linalg.cholesky(covariance) @ rng.standard_normal(120)
    kernel = (
        fit_families(Sample(sites, values, np.full(120, 1e-4)), FAMILIES)[0]
        .process(sites, None)
        .kernel.product
    )
    assert kernel.family == family
    # On a rough path only the product is well determined.
    assert kernel.theta[0] * kernel.variance ** (family == "exponential") == pytest.approx(theta, rel=0.4)


def test_an_axis_that_does_not_matter_gets_a_long_range():
    values = np.sin(6 * SITES[:, 0])
    theta = (
        fit_families(Sample(SITES, values, ERRORS / 10), ["matern52"])[0]
        .process(SITES, None)
        .kernel.product.theta
    )
    assert theta[1] < theta[0] / 10


def test_a_fast_wiggle_is_not_explained_away_as_noise():
    sites = np.linspace(0, 1, 80)[:, None]
    sample = Sample(sites, np.sin(60 * sites[:, 0]), np.zeros(80), extra=np.ones(80))
    assert np.exp(fit_families(sample, FAMILIES)[0].parameters[-1]) < 0.01


def test_fitting_in_stages_ends_at_the_fit_to_all_sites():
    sample = SAMPLES["plain"]
    staged, direct = (fit_families(sample, ["gaussian"], stages=stages)[0] for stages in ([15, 25, 40], [40]))
    assert staged.cost == pytest.approx(direct.cost, abs=1)
