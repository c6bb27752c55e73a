import numpy as np
from scipy.spatial.distance import cdist

from simtell_app.numerics.surrogate.neighbours import (
    among_failures,
    cells,
    nearest,
    smoothed_variances,
    working_rows,
)


def test_nearest_points_are_those_of_brute_force():
    queries, points = np.random.default_rng(0).random((2, 50, 6))
    expected = np.argsort(cdist(queries, points), axis=1)[:, :4]
    assert (np.sort(nearest(queries, points, 4)) == np.sort(expected)).all()
    assert nearest(queries, points[:2], 4).shape == (50, 2)


def test_smoothed_variances_beat_the_raw_ones_and_follow_a_trend():
    rng = np.random.default_rng(0)
    points = rng.random((400, 2))
    truth = 100 ** points[:, 0]
    squares = truth * rng.chisquare(2, 400)
    errors = np.log(smoothed_variances(points, np.full(400, 3.0), squares) / truth)
    assert errors.std() < np.log(squares / 2 / truth).std() / 2.5
    assert abs(errors.mean()) < 0.2


def test_single_and_equal_outputs_borrow_a_variance_if_there_is_one():
    points, counts, squares = np.arange(40.0)[:, None], np.full(40, 5.0), np.zeros(40)
    assert not smoothed_variances(points, counts, squares).any()
    assert not smoothed_variances(points, np.ones(40), squares).any()
    counts[0], squares[-1] = 1, 4.0
    assert (smoothed_variances(points, counts, squares) > 0).all()


def test_one_failure_condemns_no_neighbour_but_a_cluster_does():
    working, failing = np.arange(10.0)[:, None], np.array([[4.5], [20.0], [21.0]])
    assert among_failures(np.array([[4.4], [19.0]]), working, failing).tolist() == [False, True]


def test_the_working_set_keeps_what_matters_and_covers_the_rest():
    rng = np.random.default_rng(0)
    points, promise, counts = rng.random((5000, 3)), rng.random(5000), np.ones(5000)
    counts[17] = 500
    rows = working_rows(points, promise, counts, points[[99]], 200)
    assert len(set(rows)) == 200
    assert {17, 99, 4999, promise.argmin()} <= set(rows)
    assert cdist(points, points[rows]).min(axis=1).max() < 0.35


def test_each_query_gets_its_neighbours_whatever_else_is_asked():
    rng = np.random.default_rng(0)
    points = np.unique(np.floor(rng.random((3000, 3)) ** 4 * 30), axis=0)

    def rows_by_query(queries):
        return {query: set(rows) for rows, asked in cells(points, queries, 100) for query in asked}

    together = rows_by_query(points)
    assert all(query in together[query] and len(together[query]) == 100 for query in range(len(points)))
    assert rows_by_query(points[[5]]) == {0: together[5]}
