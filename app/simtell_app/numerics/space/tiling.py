"""A discrete space cut into a grid of box-shaped regions, without listing its points."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.space.region import Space, codes_of, strides_of


def balanced_region_size(shape: Sequence[int]) -> tuple[int, ...]:
    """About the square root of each axis's levels, rounded so that regions are as many as they are large."""
    sizes = []
    carried = 1.0
    for levels in shape:
        root = math.sqrt(levels)
        sizes.append(min(max(round(root * carried), math.floor(root)), math.ceil(root)))
        carried *= root / sizes[-1]
    return tuple(sizes)


class Tiling:
    """A region is known by its flat index in a grid of `shape`. The last on an axis takes what is left."""

    def __init__(self, space: Space, region_size: Sequence[int]) -> None:
        self.space = space
        self.region_size = tuple(map(min, region_size, space.shape))
        self.shape = tuple(
            -(-levels // size) for levels, size in zip(space.shape, self.region_size, strict=True)
        )
        self._sizes = np.array(self.region_size)

    def regions_of(self, codes: ArrayLike) -> Ints:
        places = np.asarray(codes, dtype=np.int64).reshape(-1, len(self.shape)) // self._sizes
        return places @ strides_of(self.shape)

    def local(self, codes: ArrayLike) -> Ints:
        """Codes counted from their region's first corner."""
        return np.asarray(codes, dtype=np.int64).reshape(-1, len(self.shape)) % self._sizes

    def corner(self, region: int) -> Ints:
        return codes_of([region], self.shape)[0] * self._sizes

    def extent(self, region: int) -> tuple[int, ...]:
        return tuple(np.minimum(self._sizes, self.space.shape - self.corner(region)).tolist())

    def feasible_points(self, region: int) -> Ints:
        """Rising flat indices within the region's own box."""
        extent = self.extent(region)
        flat = np.arange(math.prod(extent))
        if not self.space.constrained:
            return flat
        return flat[self.space.feasible(self.corner(region) + codes_of(flat, extent))]

    def possible_regions(self) -> Ints:
        """The regions that no single constraint rules out. Some may still prove to be empty."""
        space = self.space
        possible = np.ones(math.prod(self.shape), dtype=bool)
        ranges = [self._value_ranges(axis) for axis in range(space.dimension)]
        for weights, lower, upper in zip(space.coefficients, space.lower, space.upper, strict=True):
            least, most = np.zeros(1), np.zeros(1)
            for weight, ends in zip(weights, ranges, strict=True):
                least = np.add.outer(least, (weight * ends).min(axis=0)).ravel()
                most = np.add.outer(most, (weight * ends).max(axis=0)).ravel()
            possible &= (most >= lower) & (least <= upper)
        return np.flatnonzero(possible)

    def _value_ranges(self, index: int) -> Floats:
        """(2, regions on the axis): the least and greatest value in each."""
        axis, levels, size = self.space.axes[index], self.space.shape[index], self.region_size[index]
        starts = np.arange(0, levels, size)
        if axis.table is not None:
            return np.array(
                [np.minimum.reduceat(axis.table, starts), np.maximum.reduceat(axis.table, starts)]
            )
        return axis.values([starts, np.minimum(starts + size, levels) - 1])
