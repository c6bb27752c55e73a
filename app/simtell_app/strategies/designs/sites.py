"""The sites that a design's `space` lists."""

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.grids import cartesian
from simtell_app.schemas.designs.common import SpaceSpec


def grid_axes(space: SpaceSpec) -> list[Floats] | None:
    """The levels of each axis, if the space is a grid."""
    if space.low is None or space.high is None or space.size is None:
        return None
    return [np.linspace(*axis) for axis in zip(space.low, space.high, space.size, strict=True)]


def list_sites(space: SpaceSpec) -> Floats:
    """(n, d): the listed points, or the grid with its last axis fastest."""
    if space.points is not None:
        return np.array(space.points)
    if (axes := grid_axes(space)) is None:
        raise ValueError("A continuous box has no list of sites.")
    return cartesian(axes)
