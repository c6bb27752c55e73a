"""The sites that a design's `space` lists."""

import numpy as np

from app.numerics.arrays import Floats
from app.schemas.designs.common import SpaceSpec


def list_sites(space: SpaceSpec) -> Floats:
    """(n, d): the listed points, or the grid with its last axis fastest."""
    if space.points is not None:
        return np.array(space.points)
    if space.low is None or space.high is None or space.size is None:
        raise ValueError("A continuous box has no list of sites.")
    sites = np.empty((1, 0))
    for low, high, size in zip(space.low, space.high, space.size, strict=True):
        levels = np.tile(np.linspace(low, high, size), len(sites))
        sites = np.column_stack([np.repeat(sites, size, axis=0), levels])
    return sites
