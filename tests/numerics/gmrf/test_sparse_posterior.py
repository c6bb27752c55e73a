import numpy as np
import pytest

from simtell_app.numerics.gmrf.costs import factor_entries
from simtell_app.numerics.gmrf.graph import LatticeGraph
from simtell_app.numerics.gmrf.library import factorization_library
from simtell_app.numerics.gmrf.posterior import differences, expected_improvement
from simtell_app.numerics.gmrf.sparse_posterior import FirstOrderField, PrecisionPosterior
from tests.numerics.gmrf.dense_field import dense_cei, dense_posterior, dense_precision

NOTHING = np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0)


@pytest.fixture(params=["cholmod", "superlu", "spectral"])
def build(request, monkeypatch):
    """`PrecisionPosterior` on one engine. The spectral one leaves a graph that is no box to the sparse one."""
    monkeypatch.setenv("SIMTELL_FACTORIZATION", request.param)
    if request.param == "cholmod" and factorization_library() != "cholmod":
        pytest.skip("scikit-sparse is not installed")

    def posterior(graph, *arguments):
        spectral = request.param == "spectral" and graph.is_box
        return PrecisionPosterior(graph, *arguments, engine="spectral" if spectral else "sparse")

    return posterior


def cut(shape):
    """A slanted cut, and a slab taken out, which leaves two components."""
    codes = np.indices(shape).reshape(len(shape), -1)
    return np.flatnonzero((codes.sum(axis=0) <= 0.6 * sum(shape)) & (codes[0] != 2))


def assert_exact(posterior, graph, field, values, precisions, best=0):
    prior = dense_precision(graph.shape, graph.neighbourhood, (field.scale, *field.weights), graph.points)
    mean, covariance = dense_posterior(prior, field.mean, values, precisions)
    column = posterior.column(best)
    cei = expected_improvement(*differences(posterior.mean, posterior.variance, column, best))
    np.testing.assert_allclose(posterior.mean, mean, rtol=0, atol=1e-9)
    np.testing.assert_allclose(posterior.variance, np.diag(covariance), rtol=1e-9)
    np.testing.assert_allclose(column, covariance[best], rtol=0, atol=1e-9)
    np.testing.assert_allclose(cei, dense_cei(mean, covariance, best), rtol=0, atol=1e-9)


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("neighbourhood", ["axis", "king"])
@pytest.mark.parametrize("shape", [(300,), (23, 17), (8, 7, 6), (5, 4, 4, 4)])
def test_warm_and_cold_match_dense_algebra_after_2000_updates(build, shape, neighbourhood, constrained):
    rng = np.random.default_rng(len(shape))
    graph = LatticeGraph(shape, neighbourhood, cut(shape) if constrained else None)
    shares = rng.dirichlet(np.full(len(shape), 3.0))
    field = FirstOrderField(
        0.05, tuple(shares / 2 if neighbourhood == "axis" else (2**shares - 1) / 2), 100.0
    )
    warm = build(graph, field, *NOTHING)
    values, precisions = np.zeros(graph.size), np.zeros(graph.size)
    for step in range(2000):
        node = np.array([7 if step % 2 else rng.integers(graph.size // 2)])
        values[node], precisions[node] = rng.normal(100, 10), rng.lognormal() * (step % 10 > 0)
        warm.observe(node, values[node], precisions[node])
    assert warm.rebuilds <= 15
    assert_exact(warm, graph, field, values, precisions, best=7)
    cold = build(graph, field, np.arange(graph.size), values, precisions)
    assert_exact(cold, graph, field, values, precisions, best=7)


def test_precisions_that_swing_by_many_orders_stay_exact(build):
    rng = np.random.default_rng(0)
    graph, field = LatticeGraph((9, 8), "axis"), FirstOrderField(1.0, (0.3, 0.2), 0.0)
    posterior = build(graph, field, *NOTHING)
    values, precisions = np.zeros(graph.size), np.zeros(graph.size)
    for _ in range(150):
        node = rng.integers(12, size=1)
        values[node], precisions[node] = rng.normal(), 10 ** rng.uniform(-3, 14)
        posterior.observe(node, values[node], precisions[node])
        assert_exact(posterior, graph, field, values, precisions, best=int(rng.integers(12)))


@pytest.mark.parametrize("damaged", ["mean", "variance"])
def test_drift_is_noticed_and_repaired(build, damaged):
    graph, field = LatticeGraph((9, 8), "axis"), FirstOrderField(1.0, (0.3, 0.2), 0.0)
    posterior = build(graph, field, *NOTHING)
    getattr(posterior, damaged)[:] += 1e-7
    values, precisions = np.zeros(graph.size), np.zeros(graph.size)
    for step in range(250):
        values[3], precisions[3] = 1.0, 1.0 + step
        posterior.observe(np.array([3]), values[3:4], precisions[3:4])
    assert_exact(posterior, graph, field, values, precisions)


@pytest.mark.parametrize(
    ("shape", "weights", "points"),
    [
        ((1,), (0.3,), None),
        ((30, 1, 20), (0.0, 0.4, 0.5), None),
        ((30, 30), (1e-40, 1e-60), None),
        ((20, 20), (0.2, 0.2), np.arange(0, 400, 21)),
        ((20, 20), (0.2, 0.2), np.flatnonzero(np.random.default_rng(1).random(400) < 0.6)),
        ((450, 2), (0.3, 0.2), None),
        ((2,) * 9, (0.1,) * 9, None),
    ],
    ids=["one point", "zero weight", "underflow", "no edges", "many islands", "long", "wide"],
)
def test_odd_graphs(build, shape, weights, points):
    graph, field = LatticeGraph(shape, "axis", points), FirstOrderField(2.0, weights, 1.0)
    rng = np.random.default_rng(2)
    values, precisions = rng.normal(size=graph.size), 3.0 * (rng.random(graph.size) < 0.2)
    posterior = build(graph, field, np.arange(graph.size), values, precisions)
    values[0], precisions[0] = 2.0, 5.0
    posterior.observe(np.array([0]), values[:1], precisions[:1])
    assert_exact(posterior, graph, field, values, precisions)


@pytest.mark.parametrize(
    ("shape", "neighbourhood"),
    [((5000,), "axis"), ((70, 70), "axis"), ((70, 70), "king"), ((7,) * 4, "axis")],
)
def test_the_size_of_the_factor_is_foreseen(shape, neighbourhood):
    graph = LatticeGraph(shape, neighbourhood)
    PrecisionPosterior(graph, FirstOrderField(1.0, (0.1,) * len(shape), 0.0), *NOTHING, engine="sparse")
    assert 0.4 < factor_entries(shape, neighbourhood, graph.size) / graph.analysis.entries < 2.5


def test_a_filling_box_moves_from_the_spectral_engine_to_the_sparse_one():
    graph, field = LatticeGraph((6,) * 4, "axis"), FirstOrderField(1.0, (0.12,) * 4, 0.0)
    posterior = PrecisionPosterior(graph, field, *NOTHING)
    assert posterior.engine == "spectral"
    values, precisions = np.random.default_rng(0).normal(size=graph.size), np.ones(graph.size)
    for node in np.arange(graph.size)[:, None]:
        posterior.observe(node, values[node], precisions[node])
    assert posterior.engine == "sparse"
    assert_exact(posterior, graph, field, values, precisions)
