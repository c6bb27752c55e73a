"""A stretch of each axis, for a response that changes faster at one end, as a queue does near full load."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.kernels import Kernel, row_blocks

_NUDGE = 1e-5


def warp(points: Floats, bends: Floats | None) -> Floats:
    """(exp(b·t) - 1)/b with t = x - ½ and a bend b per axis, continued straight outside [0, 1].

    Distances at the middle are unchanged, and those at x = 1 count exp(b) times as much as those at x = 0.
    """
    if bends is None:
        return points
    inside = np.clip(points - 0.5, -0.5, 0.5)
    return inside * special.exprel(bends * inside) + (points - 0.5 - inside) * np.exp(bends * inside)


def log_slope_blocks(
    kernel: Kernel, bends: Floats | None, points: Floats, sites: Floats, *, upper: bool = False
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
            if bends is not None:
                # The distance changes by this share of itself. Where it is zero, so is the slope.
                stretch = np.subtract.outer(left_drift[axis, rows], right_drift[axis, columns])
                stretch /= np.subtract.outer(left[rows, axis], right[columns, axis]) + 1e-200
                yield len(bends) + 1 + axis, stretch * slope
            yield axis, slope

    for rows in row_blocks(len(points), len(sites)):
        columns = slice(rows.start if upper else 0, len(sites))
        yield rows, columns, slopes(rows, columns)
