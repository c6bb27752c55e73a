from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from simtell_app.numerics.gp import posterior
from simtell_app.numerics.gp.kernels.stationary import StationaryKernel
from simtell_app.numerics.gp.posterior import Process, SparsePosterior, condition
from simtell_app.numerics.gp.trend import Trend
from simtell_app.numerics.kernels import ProductKernel
from simtell_app.numerics.metamodel.measures import PointMasses, ProductMasses
from simtell_app.numerics.metamodel.units import Units
from tests.numerics.gp.dense_kriging import dense_kriging, hill, quadratic

RNG = np.random.default_rng(0)
SITES, POINTS = RNG.random((30, 2)), RNG.uniform(-0.2, 1.2, (9, 2))
VALUES, ERRORS = hill(SITES) + 5, RNG.uniform(0.01, 0.1, 30)
CORRELATED = ProductKernel("exponential", [1.0]).matrix(SITES, SITES) * np.sqrt(np.outer(ERRORS, ERRORS))
KERNEL = StationaryKernel(ProductKernel("matern52", [2.0, 3.0], 1.7))
MEANS = pytest.mark.parametrize("mean", [None, 4.0])
NOISES = pytest.mark.parametrize("errors", [ERRORS, CORRELATED], ids=["independent", "correlated"])


@MEANS
@NOISES
@pytest.mark.parametrize(
    "extras", [{}, {"nugget": 0.1, "bends": np.array([1.5, -2.0])}], ids=["plain", "bent"]
)
def test_the_posterior_is_that_of_dense_algebra(mean, errors, extras):
    process, points = Process(replace(KERNEL, **extras), mean), np.vstack([POINTS, SITES[:3]])
    found = condition(process, SITES, VALUES, errors)
    means, covariance, sampling = dense_kriging(process.covariance, SITES, VALUES, errors, points, mean)
    np.testing.assert_allclose(found.predict(points), [means, covariance.diagonal(), sampling], rtol=1e-8)
    np.testing.assert_allclose(found.covariance(points), covariance, atol=1e-10)
    np.testing.assert_allclose(found.mean(points), means, rtol=1e-10)


@MEANS
def test_leaving_one_out_is_as_if_the_site_had_never_been_told(mean):
    found = np.transpose(condition(Process(KERNEL, mean), SITES, VALUES, ERRORS).leave_one_out())
    for site, rest in enumerate(~np.eye(30, dtype=bool)):
        means, covariance, _ = dense_kriging(
            KERNEL.matrix, SITES[rest], VALUES[rest], ERRORS[rest], SITES[[site]], mean
        )
        assert found[site] == pytest.approx([VALUES[site] - means[0], covariance[0, 0] + ERRORS[site]], 1e-8)


@MEANS
def test_the_approximation_is_exact_when_its_basis_holds_every_site(mean):
    exact = condition(Process(KERNEL, mean), SITES, VALUES, ERRORS)
    sparse = SparsePosterior(Process(KERNEL, mean), SITES, VALUES, ERRORS, 30)
    np.testing.assert_allclose(sparse.predict(POINTS), exact.predict(POINTS), rtol=1e-5)
    np.testing.assert_allclose(sparse.leave_one_out(), exact.leave_one_out(), atol=1e-5)


@pytest.mark.parametrize("sparse", [False, True])
def test_a_trend_is_universal_kriging(sparse):
    process = Process(KERNEL, trend=Trend.polynomial(2, SITES))
    found = (
        SparsePosterior(process, SITES, VALUES, ERRORS, 30)
        if sparse
        else condition(process, SITES, VALUES, ERRORS)
    )
    means, covariance, sampling = dense_kriging(KERNEL.matrix, SITES, VALUES, ERRORS, POINTS, terms=quadratic)
    np.testing.assert_allclose(found.predict(POINTS), [means, covariance.diagonal(), sampling], rtol=1e-5)
    np.testing.assert_allclose(found.covariance(POINTS), covariance, atol=1e-5)
    means, covariance, _ = dense_kriging(
        KERNEL.matrix, SITES[1:], VALUES[1:], ERRORS[1:], SITES[:1], terms=quadratic
    )
    left_out = [VALUES[0] - means[0], covariance[0, 0] + ERRORS[0]]
    np.testing.assert_allclose(np.array(found.leave_one_out())[:, 0], left_out, atol=1e-5)


def test_the_shortcuts_for_many_sites_stay_close_to_dense_algebra(monkeypatch):
    sites, errors = np.random.default_rng(1).random((400, 2)), np.full(400, 0.04)
    values = hill(sites) + np.random.default_rng(2).normal(0, 0.2, 400)
    process = Process(KERNEL, jitter=1e-12)
    means, covariance, sampling = dense_kriging(KERNEL.matrix, sites, values, errors, SITES)
    sparse = condition(process, sites, values, errors, exact_sites=399)
    assert len(sparse.basis) < 100
    assert (np.abs(sparse.mean(SITES) - means) < 0.2 * np.sqrt(covariance.diagonal())).all()
    np.testing.assert_allclose(sparse.predict(SITES)[1], covariance.diagonal(), rtol=0.1)
    monkeypatch.setattr(posterior, "_SINGLE_PRECISION_SITES", 0)
    np.testing.assert_allclose(
        condition(process, sites, values, errors).predict(SITES)[2], sampling, rtol=1e-4
    )


@pytest.mark.parametrize("unordered", [(), (0,)])
def test_a_product_of_weights_is_the_same_as_its_list_of_points(unordered):
    nodes = [np.array([0, 0.3, 1]), np.array([0.2, 0.9])]
    masses = [np.array([0.2, 0.3, 0.5]), np.array([0.9, -0.4])]
    listed = PointMasses(np.array(list(product(*nodes))), np.outer(*masses).ravel())
    kernel = StationaryKernel(replace(KERNEL.product, unordered=unordered), 0.3, np.array([1.0, -1.0]))
    process = Process(kernel, trend=Trend.polynomial(2, listed.points, unordered))
    sites, units = np.vstack([SITES, listed.points[:2]]), Units(np.zeros(2), np.ones(2), 0.0, 1.0)
    found, expected = (m.covariances(process, sites, units) for m in (ProductMasses(nodes, masses), listed))
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-12)
