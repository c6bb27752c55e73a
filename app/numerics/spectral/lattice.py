"""A box of levels, with each ordered axis bent into a ring of twice its length.

On a ring a field has no edge, so a covariance depends only on the *lag*: the distance in levels on each
ordered axis, and same or different on each category. One table over the lags holds every covariance.
"""

import math
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np
from scipy import fft

from app.numerics.arrays import Floats, Ints

# Up to this many levels a matrix product beats the FFT.
_DENSE_LEVELS = 200


class RingAxis:
    """The cosine modes of one axis: the Laplacian's distinct `eigenvalues`, and their `multiplicities`."""

    def __init__(self, levels: int, ordered: bool) -> None:
        self.levels = levels
        self.ordered = ordered and levels > 2
        self.lags = levels if self.ordered else min(levels, 2)
        self._cosines: Floats | None = None
        if not self.ordered:
            # A complete graph, scaled so that a range means what it does between two ordered levels.
            self.period = levels
            self.eigenvalues = np.array([0.0, 4.0])
            self.multiplicities = np.array([1.0, max(levels - 1, 1)])
            self._cosines = np.array([[1.0, 1.0], [1.0, -1 / self.multiplicities[1]]])[: self.lags]
            return
        half = levels - 1 if levels <= _DENSE_LEVELS else fft.next_fast_len(levels - 1, real=True)
        angles = np.pi * np.arange(half + 1) / half
        self.period = 2 * half
        self.eigenvalues = 4 * np.sin(angles / 2) ** 2
        self.multiplicities = np.r_[1.0, np.full(half - 1, 2.0), 1.0]
        if levels <= _DENSE_LEVELS:
            self._cosines = np.cos(np.outer(np.arange(levels), angles))

    def transform(self, rows: Floats, *, to_lags: bool) -> Floats:
        """Sum cosines along the first axis, and put that axis last: (modes, r) to (r, lags), or the adjoint."""
        if self._cosines is not None:
            return rows.T @ (self._cosines.T if to_lags else self._cosines)
        halved = np.divide(rows.T, self.multiplicities[: len(rows)], order="C")
        sums = fft.dct(halved, type=1, n=len(self.eigenvalues), overwrite_x=True)
        return sums[:, : self.lags] if to_lags else sums

    def lag(self, a: Ints, b: Ints) -> Ints:
        """(len(a), len(b)) lags between levels."""
        gaps = np.subtract.outer(a.astype(np.int32), b.astype(np.int32))
        np.abs(gaps, out=gaps)
        return gaps if self.ordered else np.minimum(gaps, 1, out=gaps)  # type: ignore[return-value]


class Lattice:
    """A *node* is a point's index in the box, last axis fastest. Axes of one level are left out of `axes`."""

    def __init__(self, shape: Sequence[int], ordered: Sequence[bool]) -> None:
        self.full_shape = tuple(shape)
        self.varying = [index for index, levels in enumerate(shape) if levels > 1] or [0]
        self.axes = [RingAxis(shape[index], ordered[index]) for index in self.varying]
        self.shape = tuple(axis.levels for axis in self.axes)
        self.lag_shape = tuple(axis.lags for axis in self.axes)
        self.size = math.prod(self.shape)

    def nodes(self, codes: Floats | Sequence[Sequence[float]]) -> Ints:
        levels = np.asarray(codes, dtype=np.int64).reshape(-1, len(self.full_shape))
        return np.ravel_multi_index(tuple(levels[:, self.varying].T), self.shape)

    def levels(self, nodes: Ints) -> tuple[Ints, ...]:
        """The nodes' levels, an array per axis."""
        return np.unravel_index(nodes, self.shape)

    def codes(self, nodes: Ints) -> Floats:
        codes = np.zeros((len(nodes), len(self.full_shape)))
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

    def transform(self, array: Floats, *, to_lags: bool) -> Floats:
        """Masses over the modes to covariances over the lags, or the adjoint."""
        for axis in self.axes:
            rest = array.shape[1:]
            array = axis.transform(array.reshape(len(array), -1), to_lags=to_lags).reshape(*rest, -1)
        return array

    @cached_property
    def multiplicities(self) -> Floats:
        """Of each mode, but 0 for the constant one: the field's level is modelled apart."""
        counts = reduce(np.multiply.outer, [axis.multiplicities for axis in self.axes]).copy()
        counts.flat[0] = 0.0
        return counts

    @cached_property
    def margins(self) -> list["Lattice"]:
        """Each axis alone, if there are several."""
        return [Lattice([axis.levels], [axis.ordered]) for axis in self.axes] if len(self.axes) > 1 else []
