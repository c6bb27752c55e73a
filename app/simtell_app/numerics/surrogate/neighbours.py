"""What a point's neighbours say about it. Points are embedded: see `Embedding`."""

from collections.abc import Iterator

import numpy as np

from simtell_app.numerics.arrays import Bools, Floats, Ints
from simtell_app.numerics.selection.noise import shrunk_variances
from simtell_app.numerics.surrogate.prior import squared_distances

_NOISE_NEIGHBOURS = 12


def nearest(queries: Floats, points: Floats, count: int) -> Ints:
    """(queries, count): the rows of the nearest points, in no order. Fewer if there are fewer points."""
    count = min(count, len(points))
    return np.argpartition(squared_distances(queries, points), count - 1, axis=1)[:, :count]


def smoothed_variances(points: Floats, counts: Floats, squares: Floats) -> Floats:
    """The variance of one output at each point: its own, shrunk toward its neighbours'. Zero with no replicates.

    Neighbours in space and not in value, as a lucky batch of a skewed output has a low variance too.
    """
    freedom = counts - 1
    known = np.flatnonzero(freedom > 0)
    if not len(known):
        return np.zeros(len(points))
    own = squares / np.maximum(freedom, 1)
    rows = known[nearest(points, points[known], _NOISE_NEIGHBOURS)]
    typical = np.median(own[rows], axis=1)
    # One far noisier neighbour must not drown a quiet point.
    ceiling = np.where(typical > 0, 10 * np.maximum(typical, own), np.inf)
    weights = np.minimum(freedom[rows], 30)
    borrowed = np.average(np.minimum(own[rows], ceiling[:, None]), axis=1, weights=weights)
    borrowed = np.where((freedom >= 4) & (own > 0), np.minimum(borrowed, 10 * own), borrowed)
    # A rare event may have been missed in a whole neighbourhood.
    borrowed = np.where(borrowed > 0, borrowed, 0.05 * np.median(own[own > 0]) if own.any() else 0.0)
    return shrunk_variances(borrowed, counts, squares)


def among_failures(queries: Floats, working: Floats, failing: Floats) -> Bools:
    """Which queries have mostly failing points for their three nearest neighbours."""
    return np.sum(nearest(queries, np.vstack([failing, working]), 3) < len(failing), axis=1) >= 2


def working_rows(points: Floats, promise: Floats, counts: Floats, anchor: Floats, size: int) -> Ints:
    """At most `size` rising rows: the most replicated, the lowest in `promise`, the newest, those nearest to the
    `anchor`, and an even share of the rest."""
    if len(points) <= size:
        return np.arange(len(points))
    age = np.arange(len(points))[::-1]
    distances = np.sum((points - anchor) ** 2, axis=1)
    golden = np.arange(len(points)) * 0.6180339887498949 % 1
    chosen = np.zeros(len(points), dtype=bool)
    ranks = [(distances, 0.05), (-counts, 0.15), (promise, 0.2), (age, 0.3), (distances, 0.65), (golden, 1.0)]
    for rank, share in ranks:
        order = np.lexsort((distances, rank))
        chosen[order[~chosen[order]][: round(share * size) - chosen.sum()]] = True
    return np.flatnonzero(chosen)


def cells(points: Floats, queries: Floats, size: int) -> Iterator[tuple[Ints, Ints]]:
    """The rows of at most `size` points around each group of queries, and the group's rows.

    Groups are the leaves of a k-d tree of the points, so no query's group depends on the other queries.
    """
    waiting = [(np.arange(len(points)), np.arange(len(queries)))]
    while waiting:
        rows, asked = waiting.pop()
        if not len(asked):
            continue
        if len(points) <= size or len(rows) <= size // 2:
            distances = np.sum((points - points[rows].mean(axis=0)) ** 2, axis=1)
            distances[rows] = -1.0
            yield np.sort(np.argsort(distances, kind="stable")[:size]), asked
            continue
        column = np.argmax(points[rows].var(axis=0))
        values = points[rows, column]
        cut = min(np.median(values), np.nextafter(values.max(), -np.inf))
        low, asked_low = values <= cut, queries[asked, column] <= cut
        waiting += [(rows[low], asked[asked_low]), (rows[~low], asked[~asked_low])]
