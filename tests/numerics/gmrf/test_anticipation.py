import numpy as np
import pytest

from simtell_app.numerics.gmrf.anticipation import Anticipation
from simtell_app.numerics.gmrf.first_order_fit import NodeSample
from simtell_app.numerics.gmrf.graph import LatticeGraph
from simtell_app.numerics.gmrf.sparse_posterior import FirstOrderField
from simtell_app.strategies.gmia.search import FieldSearch
from tests.numerics.gmrf.dense_field import dense_cei, dense_posterior, dense_precision

GRAPH, FIELD = LatticeGraph((12, 9), "axis"), FirstOrderField(0.5, (0.3, 0.19), 1.0)
PRIOR = dense_precision(GRAPH.shape, "axis", (FIELD.scale, *FIELD.weights))
NODES = np.arange(3, GRAPH.size, 10)


def searched():
    """With the values and the precisions at every node."""
    rng, (values, precisions) = np.random.default_rng(0), np.zeros((2, GRAPH.size))
    values[NODES], precisions[NODES] = rng.normal(size=len(NODES)), rng.lognormal(size=len(NODES))
    search = FieldSearch(GRAPH, FIELD)
    search.update(NodeSample(GRAPH, NODES, values[NODES], 1 / precisions[NODES]))
    return search, values, precisions


@pytest.mark.parametrize("precision", [1e-3, 1.0, 1e12])
def test_covariances_match_dense_algebra(precision):
    search, values, precisions = searched()
    added = [40, 41, 13, 77]
    anticipation = Anticipation(search.posterior, precision, len(added)).extended(added[:2]).extended(added)
    precisions[added] += precision
    _, covariance = dense_posterior(PRIOR, FIELD.mean, values, precisions)
    np.testing.assert_allclose(anticipation.variance, np.diag(covariance), rtol=0, atol=1e-11)
    np.testing.assert_allclose(anticipation.column(23), covariance[23], rtol=0, atol=1e-11)


@pytest.mark.parametrize("count", [6, 40])
def test_few_trials_and_many_are_chosen_by_the_same_rule(count):
    search, values, precisions = searched()
    best, taken = search.lowest_node([]), [50, 13]
    chosen = search.choose(search.compare(best, []), count, pending=[*taken, 50, best], precision=2.0)
    mean, _ = dense_posterior(PRIOR, FIELD.mean, values, precisions)
    assert len(chosen) == count
    for node in chosen:
        expected = precisions + 2.0 * np.isin(np.arange(GRAPH.size), taken)
        cei = dense_cei(mean, dense_posterior(PRIOR, FIELD.mean, values, expected)[1], best)
        cei[taken] = 0
        assert node == cei.argmax()
        taken.append(node)
