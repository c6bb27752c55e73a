"""Stationary covariance functions that are products over the axes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from simtell_app.numerics.arrays import Floats

Family = Literal["gaussian", "exponential", "matern32", "matern52", "linear", "cosine"]

_RATE = {"matern32": math.sqrt(3), "matern52": math.sqrt(5)}
# Temporaries of this many entries stay in the processor's cache.
_BLOCK_ENTRIES = 16_384
# exp(-700) is zero for every purpose, and the cap keeps a Matérn polynomial finite.
_FAR = 700.0


def row_blocks(rows: int, columns: int, entries: int = _BLOCK_ENTRIES) -> Iterator[slice]:
    """Slices that cut a (rows, columns) matrix into blocks of about `entries` entries."""
    step = max(1, entries // max(columns, 1))
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


@dataclass(frozen=True, eq=False)
class ProductKernel:
    """`variance` times the product over axes of a correlation in the difference u on that axis.

    gaussian: exp(-θu²). exponential: exp(-θ|u|). matern32: (1 + a)·exp(-a) with a = √3·θ|u|.
    matern52: (1 + a + a²/3)·exp(-a) with a = √5·θ|u|. linear: max(1 - θ|u|, 0). cosine: cos(θu).
    `theta` has one entry per axis, or one for all. On the `unordered` axes, which hold categories, u is 0 or 1.
    `cosine` takes none of those.
    """

    family: Family
    theta: Sequence[float] | Floats
    variance: float = 1.0
    unordered: tuple[int, ...] = ()

    def matrix(self, a: ArrayLike, b: ArrayLike) -> Floats:
        """(m, n) covariances between the (m, d) points `a` and the (n, d) points `b`."""
        left, right = np.asarray(a, dtype=float), np.asfortranarray(b, dtype=float)
        covariances = np.empty((len(left), len(right)))
        for rows in row_blocks(*covariances.shape):
            np.multiply(self._correlations(left[rows], right), self.variance, out=covariances[rows])
        return covariances

    def log_slopes(self, a: Floats, b: Floats) -> Iterator[Floats]:
        """Per axis, the (m, n) derivatives ∂log k/∂log θ. Not for `linear` and `cosine`, which reach zero."""
        for slope in self._distances(a, b):
            if self.family == "matern32":
                slope *= slope / (1 + slope)
            elif self.family == "matern52":
                square = slope * slope
                slope += 1
                slope *= square / (3 * slope + square)
            yield np.negative(slope, out=slope)

    def _distances(self, left: Floats, right: Floats) -> Iterator[Floats]:
        """Per axis, the (m, n) arguments θu², a or θ|u| of the correlation."""
        for axis in range(left.shape[1]):
            rate = self.theta[axis if len(self.theta) > 1 else 0] * _RATE.get(self.family, 1.0)
            a = left[:, axis, None] - right[:, axis]
            if axis in self.unordered:
                np.sign(a, out=a)
            a *= math.sqrt(rate) if self.family == "gaussian" else rate
            yield np.square(a, out=a) if self.family == "gaussian" else np.abs(a, out=a)

    @np.errstate(over="ignore", under="ignore", invalid="ignore")
    def _correlations(self, left: Floats, right: Floats) -> Floats:
        if self.family == "cosine":
            return self._cosines(left, right)
        if self.family == "gaussian" and left.shape[1] > 2 and not self.unordered:
            # Past two axes, one compiled pass beats four of NumPy's per axis.
            squares = cdist(left, right, "sqeuclidean", w=np.broadcast_to(self.theta, left.shape[1]))
            return np.exp(-np.minimum(squares, _FAR)) * (squares <= _FAR)
        exponent = np.zeros((len(left), len(right)))
        factor = np.ones(exponent.shape)
        for a in self._distances(left, right):
            if self.family == "linear":
                factor *= np.maximum(1 - a, 0)
            else:
                exponent -= a
                if self.family == "matern32":
                    factor *= 1 + a
                elif self.family == "matern52":
                    factor *= 1 + a * (1 + a * (1 / 3))
        if exponent.min(initial=0) < -_FAR:
            factor[exponent < -_FAR] = 0.0
            np.maximum(exponent, -_FAR, out=exponent)
        factor *= np.exp(exponent, out=exponent)
        return factor

    def _cosines(self, left: Floats, right: Floats) -> Floats:
        """As inner products of phases, which rounding cannot make indefinite however many periods apart."""
        product = np.ones((len(left), len(right)))
        for a, b in zip((left * self.theta).T, (right * self.theta).T, strict=True):
            product *= np.outer(np.cos(a), np.cos(b)) + np.outer(np.sin(a), np.sin(b))
        return product
