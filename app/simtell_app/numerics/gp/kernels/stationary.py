"""A product over the axes of one correlation function, on axes that may be bent.

A bend suits a response that changes faster at one end of an axis, as a queue does near full load.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gp.kernels.base import Kernel, KernelFamily, Prior
from simtell_app.numerics.kernels import Family, ProductKernel, row_blocks

_NUDGE = 1e-5
# Standard deviations of the priors on the log of each rate, on the log of the variance, and on the bends together.
_RATE_SPREAD, _VARIANCE_SPREAD, _BEND_SPREAD = 1.5, 3.0, 4.0
_LARGEST_BEND = 8.0


def warp(points: Floats, bends: Floats | None) -> Floats:
    """(exp(b·t) - 1)/b with t = x - ½ and a bend b per axis, continued straight outside [0, 1].

    Distances at the middle are unchanged, and those at x = 1 count exp(b) times as much as those at x = 0.
    """
    if bends is None:
        return points
    inside = np.clip(points - 0.5, -0.5, 0.5)
    return inside * special.exprel(bends * inside) + (points - 0.5 - inside) * np.exp(bends * inside)


def log_slope_blocks(
    kernel: ProductKernel, bends: Floats | None, points: Floats, sites: Floats, *, upper: bool = False
) -> Iterator[tuple[slice, slice, Iterator[tuple[int, Floats]]]]:
    """Blocks (rows, columns, slopes) of the matrix between points and sites; with `upper`, from the diagonal on.

    `slopes` yields (index, ∂log k/∂parameter): log rates are numbered from 0, and bends from d + 1.
    """
    left, right = warp(points, bends), np.asfortranarray(warp(sites, bends))
    if bends is not None:
        left_drift, right_drift = (
            (warp(x, bends + _NUDGE) - warp(x, bends - _NUDGE)).T.copy() / (2 * _NUDGE)
            for x in (points, sites)
        )

    def slopes(rows: slice, columns: slice) -> Iterator[tuple[int, Floats]]:
        for axis, slope in enumerate(kernel.log_slopes(left[rows], right[columns])):
            if kernel.family == "gaussian":
                slope *= 2
            if bends is not None and axis not in kernel.unordered:
                # The distance changes by this share of itself. Where it is zero, so is the slope.
                stretch = np.subtract.outer(left_drift[axis, rows], right_drift[axis, columns])
                stretch /= np.subtract.outer(left[rows, axis], right[columns, axis]) + 1e-200
                yield len(bends) + 1 + axis, stretch * slope
            yield axis, slope

    for rows in row_blocks(len(points), len(sites)):
        columns = slice(rows.start if upper else 0, len(sites))
        yield rows, columns, slopes(rows, columns)


@lru_cache(maxsize=8)
def _above_diagonal(size: int) -> Floats:
    return np.triu(np.ones((size, size)), 1)


@dataclass(frozen=True, eq=False)
class StationaryKernel(Kernel):
    """A field with the `product` kernel, which measures distance after `warp`, plus an offset at each point.

    `nugget` is the offsets' variance: roughness of the response itself, which replications do not average away.
    """

    product: ProductKernel
    nugget: float = 0.0
    bends: Floats | None = None

    @property
    def variance(self) -> float:
        return self.product.variance

    def matrix(self, a: Floats, b: Floats) -> Floats:
        covariances = self.product.matrix(warp(a, self.bends), warp(b, self.bends))
        if self.nugget:
            rows, columns = np.nonzero(covariances == self.variance)
            same = (a[rows] == b[columns]).all(axis=1)
            covariances[rows[same], columns[same]] += self.nugget
        return covariances

    def diagonal(self, points: Floats) -> Floats:
        return np.full(len(points), self.variance + self.nugget)

    def slopes(
        self, sites: Floats, covariance: Floats, projector: Floats, alpha: Floats, jitter: float
    ) -> tuple[Floats, Floats]:
        count, dimension = sites.shape
        size = dimension + 1 + dimension * (self.bends is not None)
        traces, moved = np.zeros(size), np.zeros((size, count))
        # Only the strict upper triangle is visited: no rate or bend changes the diagonal.
        for rows, rest, slopes in log_slope_blocks(self.product, self.bends, sites, sites, upper=True):
            block, weights = covariance[rows, rest].copy(), projector[rows, rest].copy()
            block[:, : len(block)] *= _above_diagonal(len(block))
            for index, change in slopes:
                change *= block
                traces[index] += 2 * np.vdot(change, weights)
                moved[index, rows] += change @ alpha[rest]
                moved[index, rest] += alpha[rows] @ change
        traces[dimension] = np.vdot(covariance, projector) + jitter * self.variance * projector.trace()
        moved[dimension] = covariance @ alpha + jitter * self.variance * alpha
        return traces, moved


def theta_power(family: Family) -> int:
    """θ is a rate, in 1/length, to this power."""
    return 2 if family == "gaussian" else 1


def kernel_at(
    family: Family, parameters: Floats, dimension: int, unordered: tuple[int, ...] = ()
) -> ProductKernel:
    """The kernel with these log rates and log variance. At equal rates the families fall off over like distances."""
    theta = np.exp(theta_power(family) * parameters[:dimension])
    return ProductKernel(
        family,
        theta / 2 if family in ("gaussian", "exponential") else theta,
        math.exp(parameters[dimension]),
        unordered,
    )


@dataclass(frozen=True)
class StationaryFamily(KernelFamily):
    """Its parameters are the log rates, the log variance and, if `bent`, the bends."""

    correlation: Family
    dimension: int
    bent: bool = False
    unordered: tuple[int, ...] = ()

    @cached_property
    def prior(self) -> Prior:
        """The more axes there are, the less each is likely to matter."""
        root = math.sqrt(self.dimension)
        rates = [(math.log(3 / root), _RATE_SPREAD)] * self.dimension
        bends = [(0.0, _BEND_SPREAD / root, -_LARGEST_BEND, _LARGEST_BEND)] * (self.dimension * self.bent)
        return Prior.of([*rates, (0.0, _VARIANCE_SPREAD), *bends])

    @property
    def bend_columns(self) -> slice:
        return slice(self.dimension + 1, len(self.prior))

    def kernel(self, parameters: Floats) -> StationaryKernel:
        bends = parameters[self.bend_columns] if self.bent else None
        return StationaryKernel(
            kernel_at(self.correlation, parameters, self.dimension, self.unordered), bends=bends
        )
