"""The integral and the quantiles of a density that may have kinks, cusps and zeros."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.kernels import row_blocks

_NODES, _WEIGHTS = leggauss(8)
_TOLERANCE = 1e-14
# A density computed from a rounded table is noisy, and would be bisected for ever.
_MOST_EXTRA_PANELS = 20_000


class Density:
    """A function ≥ 0, integrated by Gauss rules on panels that start at `knots` and are halved as needed."""

    def __init__(self, function: Callable[[Floats], Floats], knots: Floats) -> None:
        self._function = function
        self._edges = self._refined(knots)
        self._cumulative = np.append(0.0, np.cumsum(self._integrals(self._edges[:-1], self._edges[1:])))
        self.mass = float(self._cumulative[-1])

    def quantiles(self, intervals: int) -> Floats:
        """`intervals` + 1 points, both ends included, with equal mass between neighbours."""
        levels = self.mass * np.arange(1, intervals) / intervals
        panel = np.searchsorted(self._cumulative, levels) - 1
        start, lower, upper = self._edges[panel], self._edges[panel], self._edges[panel + 1]
        wanted = levels - self._cumulative[panel]
        t = start + (upper - start) * wanted / np.diff(self._cumulative)[panel]
        # Newton's method, with bisection where it would leave the bracket.
        for _ in range(30):
            excess = self._integrals(start, t) - wanted
            moving = np.abs(excess) > _TOLERANCE * self.mass
            if not moving.any():
                break
            lower, upper = np.where(excess < 0, t, lower), np.where(excess > 0, t, upper)
            with np.errstate(divide="ignore", invalid="ignore"):
                newton = t - excess / self._function(t)
            t = np.where(
                moving, np.where((lower <= newton) & (newton <= upper), newton, (lower + upper) / 2), t
            )
        return np.concatenate([self._edges[:1], t, self._edges[-1:]])

    def _integrals(self, starts: Floats, ends: Floats) -> Floats:
        half_widths = (ends - starts) / 2
        sums = np.empty_like(starts)
        for rows in row_blocks(len(starts), len(_NODES)):
            sums[rows] = (
                self._function(starts[rows, None] + half_widths[rows, None] * (_NODES + 1)) @ _WEIGHTS
            )
        return sums * half_widths

    def _refined(self, knots: Floats) -> Floats:
        starts, ends = knots[:-1], knots[1:]
        whole = self._integrals(starts, ends)
        tolerance = _TOLERANCE * whole.sum()
        added: list[float] = []
        for _ in range(40):
            middles = (starts + ends) / 2
            left, right = self._integrals(starts, middles), self._integrals(middles, ends)
            rough = np.abs(left + right - whole) > tolerance
            if not rough.any() or len(added) + rough.sum() > _MOST_EXTRA_PANELS:
                break
            added += middles[rough].tolist()
            starts, ends = np.append(starts[rough], middles[rough]), np.append(middles[rough], ends[rough])
            whole = np.append(left[rough], right[rough])
        return np.union1d(knots, added)
