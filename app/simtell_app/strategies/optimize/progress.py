"""Where a study has been, where it is going, and where its simulator gives no usable result."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from simtell_app.numerics.arrays import Bools, Floats
from simtell_app.numerics.gp.kernels.embedding import Embedding, row_keys
from simtell_app.numerics.selection.failures import among_failures, success_chances
from simtell_app.strategies.base import Situation
from simtell_app.strategies.dataset import Codes
from simtell_app.strategies.optimize.observations import Observations


def as_rows(points: Sequence[Codes], dimension: int) -> Floats:
    return np.array(points, dtype=float).reshape(-1, dimension)


def is_among(points: Floats, others: Floats) -> Bools:
    return np.isin(row_keys(points), row_keys(others))


class Progress:
    """`settled` points have a result or are given up, and `tried` adds the pending ones.

    `barred` points keep failing or give a penalty. They are never proposed or recommended.
    """

    def __init__(self, embedding: Embedding, situation: Situation, seen: Sequence[Observations]) -> None:
        self._embedding, self.situation = embedding, situation
        data, dimension = situation.data, embedding.space.dimension
        self.barred = np.vstack([as_rows(data.avoided, dimension), *(each.penalised for each in seen)])
        self._failed = np.vstack([self.barred, as_rows(list(data.failures), dimension)])
        # Results from before an output joined the goal do not have it.
        own = (situation.outputs.get(each.aim.name, data) for each in seen)
        self._datasets = [data, *(each for each in own if len(each.batches) != len(data.batches))]
        known = set(data.row_of).intersection(*(each.row_of for each in self._datasets[1:]))
        self._known = data.points if len(known) == len(data) else as_rows(sorted(known), dimension)
        self.settled = len(known.union(data.avoided))
        others = {*data.avoided, *(trial.point for trial in situation.pending)}
        self.tried = np.vstack([self._known, as_rows(sorted(others - known), dimension)])
        self.exact = bool(seen) and all(each.exact for each in seen)

    def outputs_at(self, points: Floats) -> Floats:
        keys = list(map(tuple, points.tolist()))
        return np.min([[data.replications_at(key) for key in keys] for data in self._datasets], axis=0)

    def is_open(self, points: Floats) -> Bools:
        """Which points are neither barred, nor surrounded by points that are."""
        if not len(self.barred):
            return np.ones(len(points), dtype=bool)
        inside = among_failures(self._embedding(points), self._embedding(self.barred), self._succeeded)
        return ~inside & ~is_among(points, self.barred)

    def covers(self, points: Floats | None) -> bool:
        """Whether each of a list of points has a result, or is not open."""
        if points is None:
            return False
        return not self.is_open(points[~is_among(points, self._known)]).any()

    def success_chances(self, points: Floats) -> Floats:
        if not len(self._failed):
            return np.ones(len(points))
        return success_chances(self._embedding(points), self._embedding(self._failed), self._succeeded)

    @cached_property
    def _succeeded(self) -> Floats:
        points = self.situation.data.points
        return self._embedding(points[~is_among(points, self._failed)])
