"""The points of a grid, from the levels of its axes."""

from collections.abc import Sequence

import numpy as np

from simtell_app.numerics.arrays import Floats


def cartesian(axes: Sequence[Floats]) -> Floats:
    """(n, d): every combination, last axis fastest."""
    points = np.empty((1, 0))
    for levels in axes:
        points = np.column_stack([np.repeat(points, len(levels), axis=0), np.tile(levels, len(points))])
    return points
