"""A change of the output's scale under which one stationary field fits the response."""

from dataclasses import dataclass

import numpy as np

from simtell_app.numerics.arrays import Floats

# sinh() of this, times any output that the service accepts, is finite.
_LARGEST_ARGUMENT = 300.0


@dataclass(frozen=True)
class Warp:
    """z = (softness·asinh((y - pivot)/softness) - centre)/scale: linear near the pivot, logarithmic far from it.

    A pivot at the lowest output tames a response that spans orders of magnitude. A pivot on a plateau magnifies
    the small dips that betray a narrow well. With a large softness there is no warp.
    """

    pivot: float
    softness: float
    centre: float = 0.0
    scale: float = 1.0

    def forward(self, outputs: Floats) -> Floats:
        return self._warped(outputs - self.pivot)

    def backward(self, warped: Floats) -> Floats:
        return self.pivot + self._offsets(warped)

    def slope(self, outputs: Floats) -> Floats:
        """dz/dy."""
        return 1 / (self.scale * np.hypot(1, (outputs - self.pivot) / self.softness))

    def observations(self, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """Sample means and their variances, in z.

        The slope is the steepest within a standard error, or a point that is extreme by chance would seem sure.
        """
        errors = np.sqrt(variances)
        steepest = self.slope(np.clip(self.pivot, means - errors, means + errors))
        return self.forward(means), (errors * steepest) ** 2

    def estimates(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """A normal law in z, in y: its median, and a quarter of the width of ±2 standard deviations."""
        reach = 2 * np.sqrt(variance)
        return self.backward(mean), (self._offsets(mean + reach) - self._offsets(mean - reach)) / 4

    def lead(self, level: float, improvement: float) -> float:
        """How far below `level`, in z, lies a response that is better by `improvement`."""
        return float(level - self._warped(self._offsets(np.array(level)) - improvement))

    def improvement(self, level: float, lead: float) -> float:
        """The inverse of `lead`."""
        here, there = self._offsets(np.array([level, level - lead]))
        return float(here - there)

    def _warped(self, offsets: Floats) -> Floats:
        return (self.softness * np.arcsinh(offsets / self.softness) - self.centre) / self.scale

    def _offsets(self, warped: Floats) -> Floats:
        argument = (warped * self.scale + self.centre) / self.softness
        return self.softness * np.sinh(np.clip(argument, -_LARGEST_ARGUMENT, _LARGEST_ARGUMENT))
