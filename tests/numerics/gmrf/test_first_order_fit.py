import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from simtell_app.numerics.gmrf.first_order_fit import NodeSample, fit_field, fit_mean, plausible_fields
from simtell_app.numerics.gmrf.graph import LatticeGraph, smallest_eigenvalue
from tests.numerics.gmrf.dense_field import dense_precision

SHAPE = (9, 8)
TRIANGLE = np.flatnonzero(np.indices(SHAPE).sum(axis=0) <= 10)


def draw(graph, rng, count=25):
    covariance = np.linalg.inv(dense_precision(SHAPE, graph.neighbourhood, (0.2, 0.27, 0.12), graph.points))
    nodes, noise = rng.choice(graph.size, count, replace=False), rng.uniform(0.1, 1, count)
    field = rng.multivariate_normal(np.full(graph.size, 50.0), covariance, method="cholesky")
    return NodeSample(graph, nodes, field[nodes] + rng.normal(0, noise**0.5), noise)


def log_likelihood(samples, theta, mean):
    blocks = []
    for sample in samples:
        prior = dense_precision(SHAPE, sample.graph.neighbourhood, theta, sample.graph.points)
        blocks.append(np.linalg.inv(prior)[np.ix_(sample.nodes, sample.nodes)] + np.diag(sample.noise))
    values = np.concatenate([sample.values for sample in samples])
    return multivariate_normal.logpdf(values - mean, cov=block_diag(*blocks))


@pytest.mark.parametrize("neighbourhood", ["axis", "king"])
@pytest.mark.parametrize("regions", [[None], [TRIANGLE], [None, TRIANGLE]], ids=["box", "cut", "both"])
@pytest.mark.parametrize("seed", range(4))
def test_no_field_within_the_bound_is_more_likely(neighbourhood, regions, seed):
    rng = np.random.default_rng(seed)
    samples = [draw(LatticeGraph(SHAPE, neighbourhood, points), rng) for points in regions]

    def room(weights):
        return 0.5 - sum(weights) if neighbourhood == "axis" else 2 - np.prod(1 + 2 * np.array(weights))

    peer = minimize(
        lambda x: -log_likelihood(samples, (np.exp(x[0]), *x[1:3]), x[3]),
        [-1.5, 0.15, 0.15, 50],
        method="SLSQP",
        bounds=[(-4, 2), (0, 0.5), (0, 0.5), (40, 60)],
        constraints={"type": "ineq", "fun": lambda x: room(x[1:3])},
    )
    field = fit_field(samples)
    assert room(field.weights) >= 0
    assert log_likelihood(samples, (field.scale, *field.weights), field.mean) >= -peer.fun - 1e-3


def test_the_mean_of_a_fixed_field_is_the_generalised_least_squares_one():
    sample, theta = draw(LatticeGraph(SHAPE, "axis", TRIANGLE), np.random.default_rng(0)), (0.3, 0.2, 0.3)
    prior = np.linalg.inv(dense_precision(SHAPE, "axis", theta, TRIANGLE))
    weights = np.linalg.inv(prior[np.ix_(sample.nodes, sample.nodes)] + np.diag(sample.noise)).sum(axis=0)
    expected = weights @ sample.values / weights.sum()
    assert fit_mean([sample], theta[0], theta[1:]).mean == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_fit_does_not_depend_on_the_units(unit):
    sample = draw(LatticeGraph(SHAPE, "axis"), np.random.default_rng(3))
    field = fit_field([sample])
    scaled = fit_field([NodeSample(sample.graph, sample.nodes, unit * sample.values, unit**2 * sample.noise)])
    assert (scaled.scale * unit**2, scaled.mean / unit) == pytest.approx((field.scale, field.mean), rel=1e-3)


@pytest.mark.parametrize("neighbourhood", ["axis", "king"])
def test_the_bound_on_theta_is_the_smallest_eigenvalue(neighbourhood):
    shape, weights = (5, 1, 2, 4), (0.3, 9.0, 0.2, 0.1)
    expected = np.linalg.eigvalsh(dense_precision(shape, neighbourhood, (1.0, *weights)))[0]
    assert smallest_eigenvalue(shape, neighbourhood, weights) == pytest.approx(expected)


@pytest.mark.parametrize("count", [5, 25])
def test_plausible_fields_lie_on_the_edge_of_the_likelihood_ratio_test(count):
    sample = draw(LatticeGraph(SHAPE, "axis"), np.random.default_rng(1), count)
    fitted = fit_field([sample])
    most = log_likelihood([sample], (fitted.scale, *fitted.weights), fitted.mean)
    fields = plausible_fields([sample], fitted)
    assert len(fields) > 1
    assert fields[0].weights == fitted.weights
    assert fields[0].scale < fitted.scale
    for field in fields:
        drop = most - log_likelihood([sample], (field.scale, *field.weights), field.mean)
        assert 2 * drop == pytest.approx(3.84, abs=1e-3)
