"""A box of levels, and the lags between its points."""

import math
from collections.abc import Sequence

import numpy as np

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.spectral.basis import Basis, RingAxis


class Lattice(Basis):
    """A *node* is a point's index in the box, last axis fastest. Axes of one level are left out of `axes`."""

    def __init__(self, shape: Sequence[int], ordered: Sequence[bool]) -> None:
        self.dimension = len(shape)
        self.varying = [index for index, levels in enumerate(shape) if levels > 1] or [0]
        super().__init__([RingAxis.of(shape[index], ordered[index]) for index in self.varying])
        self.shape = tuple(axis.levels for axis in self.axes)
        self.size = math.prod(self.shape)

    def nodes(self, codes: Floats | Sequence[Sequence[float]]) -> Ints:
        levels = np.asarray(codes, dtype=np.int64).reshape(-1, self.dimension)
        return np.ravel_multi_index(tuple(levels[:, self.varying].T), self.shape)

    def levels(self, nodes: Ints) -> tuple[Ints, ...]:
        """The nodes' levels, an array per axis."""
        return np.unravel_index(nodes, self.shape)

    def codes(self, nodes: Ints) -> Floats:
        codes = np.zeros((len(nodes), self.dimension))
        codes[:, self.varying] = np.column_stack(self.levels(nodes))
        return codes

    def positions(self, nodes: Ints) -> Floats:
        """(m, d) coordinates for finding neighbours: an ordered axis spans 1, and categories lie 1 or more apart."""
        spans = [axis.levels - 1 if axis.ordered else 1 for axis in self.axes]
        return np.column_stack(self.levels(nodes)) / spans

    def lags(self, a: Ints, b: Ints) -> Ints:
        """(len(a), len(b)) indices into a flat table over the lags."""
        per_axis = map(RingAxis.lag, self.axes, self.levels(a), self.levels(b))
        total = next(per_axis)
        for axis, lags in zip(self.axes[1:], per_axis, strict=True):
            total *= axis.lags
            total += lags
        return total

    def banded(self, nodes: Ints) -> tuple[Basis, Ints]:
        """A small basis that serves the pairs of these nodes only, and their (m, m) indices into its table."""
        axes, indices = [], np.zeros((len(nodes), len(nodes)), dtype=np.int64)
        for axis, levels in zip(self.axes, self.levels(nodes), strict=True):
            lags = axis.lag(levels, levels)
            present = np.bincount(lags.ravel()) > 0
            axes.append(axis.banded(np.flatnonzero(present)))
            indices = indices * axes[-1].lags + (np.cumsum(present) - 1)[lags]
        return Basis(axes), indices
