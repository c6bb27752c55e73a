"""One field under search: its posterior, kept in step with the data, and the choice of nodes by CEI."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.gmrf.anticipation import Anticipation
from simtell_app.numerics.gmrf.first_order_fit import NodeSample
from simtell_app.numerics.gmrf.graph import LatticeGraph
from simtell_app.numerics.gmrf.posterior import (
    FieldPosterior,
    chance_to_beat,
    differences,
    expected_improvement,
)
from simtell_app.numerics.gmrf.sparse_posterior import FirstOrderField, PrecisionPosterior

# Values this close are tied and the first wins, so that warm and cold planners agree despite rounding.
_TIE = 1e-7


def first_largest(values: Floats) -> int:
    largest = values.max()
    return int(np.argmax(values >= largest - _TIE * abs(largest)))


def lowest(values: Floats, count: int) -> Ints:
    """The places of the `count` lowest values, lowest first."""
    places = np.argpartition(values, count)[:count] if len(values) > count else np.arange(len(values))
    return places[np.lexsort((places, values[places]))]


@dataclass(frozen=True)
class Comparison:
    """Every node against `best`: Δ, s and the CEI. `best` and the nodes left out have a CEI of -1."""

    best: int
    gain: Floats
    spread: Floats
    cei: Floats

    @property
    def max_cei(self) -> float:
        return max(float(self.cei.max()), 0.0)

    def error_bound(self, tolerance: float) -> float:
        """A union bound, capped at 1, on the chance that a node beats `best` by more than the tolerance."""
        total = 0.0
        # For most of a search a few nodes already reach the cap.
        for part in (slice(None, None, 37), slice(None)):
            chances = chance_to_beat(self.gain[part], self.spread[part], tolerance)
            total = float(chances[self.cei[part] >= 0].sum())
            if total >= 1:
                return 1.0
        return total

    def favourite(self) -> int | None:
        """The node of largest CEI, or None if all are left out."""
        largest = self.cei.max()
        if largest < 0:
            return None
        if largest > 1e-290:
            return first_largest(self.cei)
        # Every CEI has underflowed, but they fall with the score Δ/s.
        return first_largest(np.where(self.cei < 0, -np.inf, self.gain / self.spread))


class _Follower:
    """A posterior that is told the whole data each time, and passes on what changed."""

    def __init__(self, graph: LatticeGraph, field: FirstOrderField) -> None:
        self._graph, self._field = graph, field
        self._values, self._precisions = np.zeros(graph.size), np.zeros(graph.size)
        self.posterior: PrecisionPosterior | None = None

    def follow(self, nodes: Ints, values: Floats, precisions: Floats) -> PrecisionPosterior:
        changed = np.flatnonzero((self._precisions[nodes] != precisions) | (self._values[nodes] != values))
        nodes, values, precisions = nodes[changed], values[changed], precisions[changed]
        if self.posterior is None:
            self.posterior = PrecisionPosterior(self._graph, self._field, nodes, values, precisions)
        elif len(nodes):
            self.posterior.observe(nodes, values, precisions)
        self._values[nodes], self._precisions[nodes] = values, precisions
        return self.posterior


class FieldSearch:
    """`update` gives it the data; the other methods answer for the last data given."""

    posterior: PrecisionPosterior

    def __init__(self, graph: LatticeGraph, field: FirstOrderField) -> None:
        self.graph, self.field = graph, field
        self._told = _Follower(graph, field)
        # An observation at the predicted mean moves no mean, so only this one's covariances are read.
        self._expected: _Follower | None = None

    def update(self, sample: NodeSample) -> None:
        """A node that was observed before must be in `sample` again."""
        self._sample = sample
        self.posterior = self._told.follow(sample.nodes, sample.values, 1 / sample.noise)

    def lowest_node(self, left_out: Sequence[int]) -> int:
        """The node of lowest observation, and one of `left_out` only if there is no other."""
        nodes, values = self._sample.nodes, self._sample.values
        return int(
            nodes[np.argmin(np.where(np.isin(nodes, left_out), np.inf, values) if left_out else values)]
        )

    def contenders(self, comparison: Comparison, count: int) -> list[int]:
        """The best node, then the observed nodes of lowest posterior mean."""
        rivals = self._sample.nodes[comparison.cei[self._sample.nodes] >= 0]
        return [comparison.best, *rivals[lowest(self.posterior.mean[rivals], count - 1)].tolist()]

    def compare(self, best: int, left_out: Sequence[int]) -> Comparison:
        return self._compare(self.posterior, best, left_out)

    def choose(
        self, comparison: Comparison, count: int, *, pending: Sequence[int], precision: float
    ) -> list[int]:
        """Up to `count` different nodes of largest CEI, none of them pending.

        Each allows for the pending trials and the earlier choices, as observations of `precision`.
        """
        chosen: list[int] = []
        left_out = np.flatnonzero(comparison.cei < 0).tolist()
        # A pending trial at the best point is part of the published iteration, and does not count.
        rivals = [node for node in dict.fromkeys(pending) if node != comparison.best]
        # While their columns can be kept, trials are cheaper to allow for than a second posterior is to follow.
        most = len(rivals) + count - 1
        few = (
            Anticipation(self.posterior, precision, most) if 0 < most < self.posterior.columns_kept else None
        )
        while len(chosen) < count:
            if added := [*rivals, *chosen]:
                expected = few.extended(added) if few else self._expect(dict.fromkeys(added, precision))
                comparison = self._compare(expected, comparison.best, [*left_out, *rivals, *chosen])
            node = comparison.favourite()
            if node is None:
                break
            chosen.append(node)
        return chosen

    @property
    def nbytes(self) -> int:
        followers = [self._told] if self._expected is None else [self._told, self._expected]
        return sum(follower.posterior.nbytes for follower in followers if follower.posterior is not None)

    def _expect(self, added: Mapping[int, float]) -> FieldPosterior:
        if self._expected is None:
            self._expected = _Follower(self.graph, self.field)
        precisions = np.zeros(self.graph.size)
        precisions[self._sample.nodes] = 1 / self._sample.noise
        precisions[list(added)] += list(added.values())
        values = np.where(precisions > 0, self.field.mean, 0.0)
        return self._expected.follow(np.arange(self.graph.size), values, precisions)

    def _compare(
        self, covariances: FieldPosterior | Anticipation, best: int, left_out: Sequence[int]
    ) -> Comparison:
        column = covariances.column(best)
        gain, spread = differences(self.posterior.mean, covariances.variance, column, best)
        cei = expected_improvement(gain, spread)
        cei[[best, *left_out]] = -1.0
        return Comparison(best, gain, spread, cei)
