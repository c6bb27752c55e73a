"""The graph of a first-order field: some points of a box, and which of them are neighbours."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_matrix

from simtell_app.numerics.arrays import Bools, Floats, Ints
from simtell_app.numerics.gmrf.factor import SymbolicAnalysis, analyse
from simtell_app.numerics.space.listing import strides_of

Neighbourhood = Literal["axis", "king"]


def adjacency_eigenvalues(levels: int) -> Floats:
    """Of a path, largest first: 2·cos(π·k/(levels + 1))."""
    return 2 * np.cos(np.pi * np.arange(1, levels + 1) / (levels + 1)) if levels > 1 else np.zeros(1)


def sines(levels: int, codes: Ints) -> Floats:
    """(levels, m): the path's orthonormal eigenvectors at `codes`."""
    turns = np.outer(np.arange(1, levels + 1), codes + 1) % (2 * levels + 2)
    return np.sin(turns * (np.pi / (levels + 1))) * math.sqrt(2 / (levels + 1))


def smallest_eigenvalue(
    shape: Sequence[int], neighbourhood: Neighbourhood, weights: Sequence[float]
) -> float:
    """Of `LatticeGraph.precision` on the whole box. On any subset it is at least this."""
    terms = [
        2 * weight * math.cos(math.pi / (levels + 1))
        for levels, weight in zip(shape, weights, strict=True)
        if levels > 1
    ]
    return 1 - math.fsum(terms) if neighbourhood == "axis" else 2 - math.prod(1 + term for term in terms)


class LatticeGraph:
    """Node k has the flat index `points[k]` in a box of `shape`. `points` rises; None is the whole box."""

    def __init__(
        self, shape: Sequence[int], neighbourhood: Neighbourhood, points: Ints | None = None
    ) -> None:
        self.shape = tuple(shape)
        self.neighbourhood = neighbourhood
        self.points = np.arange(math.prod(shape)) if points is None else points
        self.size = len(self.points)
        self.is_box = self.size == math.prod(shape)
        self._strides = strides_of(shape)
        self._levels = np.array(shape)

    def codes(self, nodes: ArrayLike) -> Ints:
        """(m,) nodes to (m, d) levels."""
        return self.points[np.asarray(nodes, dtype=np.int64), None] // self._strides % self._levels

    def nodes(self, codes: ArrayLike) -> Ints:
        """(m, d) levels within the box to (m,) nodes, with -1 for a point that is not in the graph."""
        return self.nodes_at(np.asarray(codes, dtype=np.int64).reshape(-1, len(self.shape)) @ self._strides)

    def precision(self, weights: Floats) -> csc_matrix:
        """Q/θ0 for `weights` θ1..θd: I - Σθj·Aj, or 2I - ⊗(I + θj·Aj) for `king`, on the graph's nodes.

        Every matrix has the same pattern, zeros included.
        """
        pattern, axes_crossed = self._pattern
        entries = -np.prod(np.where(axes_crossed, weights, 1.0), axis=1)
        entries[~axes_crossed.any(axis=1)] = 1.0
        return csc_matrix((entries[pattern.data - 1], pattern.indices, pattern.indptr), shape=pattern.shape)

    def eigenvalues(self, weights: Floats) -> Floats:
        """(n,) of `precision` on a box, in the order of `eigenvectors`."""
        king = self.neighbourhood == "king"
        total = np.ones(1)
        for levels, weight in zip(self.shape, weights, strict=True):
            term = weight * adjacency_eigenvalues(levels)
            total = (np.multiply.outer(total, 1 + term) if king else np.add.outer(total, term)).ravel()
        return 2 - total

    def eigenvectors(self, nodes: Ints) -> Floats:
        """(n, m): the value of each of a box's eigenvectors, which are products of sines, at `nodes`."""
        vectors = np.ones((1, len(nodes)))
        for levels, codes in zip(self.shape, self.codes(nodes).T, strict=True):
            vectors = (vectors[:, None] * sines(levels, codes)).reshape(-1, len(nodes))
        return vectors

    @cached_property
    def analysis(self) -> SymbolicAnalysis:
        """The ordering that every factorisation on this graph shares."""
        return analyse(self.precision(np.ones(len(self.shape))), width=self.size // max(self.shape))

    @cached_property
    def _pattern(self) -> tuple[csc_matrix, Bools]:
        """A matrix that numbers the steps between neighbours from 1, and the axes that each crosses."""
        dimension = len(self.shape)
        if self.neighbourhood == "king":
            steps = np.array(list(product(*[(-1, 0, 1) if levels > 1 else (0,) for levels in self.shape])))
        else:
            forward = np.eye(dimension, dtype=np.int64)[self._levels > 1]
            steps = np.vstack([-forward, np.zeros((1, dimension), dtype=np.int64), forward])
        codes = self.codes(np.arange(self.size))
        can_step = {-1: codes > 0, 1: codes < self._levels - 1}
        rows, columns = [], []
        for step in steps:
            inside = np.ones(self.size, dtype=bool)
            for axis in np.flatnonzero(step):
                inside &= can_step[step[axis]][:, axis]
            neighbours = self.nodes_at(self.points[inside] + step @ self._strides)
            rows.append(neighbours[neighbours >= 0].astype(np.int32))
            columns.append(np.flatnonzero(inside)[neighbours >= 0].astype(np.int32))
        numbers = np.repeat(np.arange(1, len(steps) + 1, dtype=np.int32), [len(part) for part in rows])
        entries = (numbers, (np.concatenate(rows), np.concatenate(columns)))
        return csc_matrix(entries, shape=(self.size, self.size)), steps != 0

    def nodes_at(self, flat: Ints) -> Ints:
        """As `nodes`, from flat indices in the box."""
        if self.is_box:
            return flat
        nodes = np.searchsorted(self.points, flat)
        return np.where(self.points.take(nodes, mode="clip") == flat, nodes, -1)
