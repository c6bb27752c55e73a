"""A change of the output's scale that keeps the good values and compresses the poor ones."""

from dataclasses import dataclass

import numpy as np

from app.numerics.arrays import Floats

# exp() of this times any output that the service accepts is finite.
_LARGEST_EXPONENT = 300.0


@dataclass(frozen=True)
class Warp:
    """z = (g(y - knee) - centre)/scale, where g(u) is u below 0 and softness·log(1 + u/softness) above.

    A response that spans orders of magnitude is far more nearly stationary in z than in y.
    """

    knee: float
    softness: float
    centre: float = 0.0
    scale: float = 1.0

    def forward(self, outputs: Floats) -> Floats:
        above = outputs - self.knee
        bent = np.minimum(above, 0) + self.softness * np.log1p(np.maximum(above, 0) / self.softness)
        return (bent - self.centre) / self.scale

    def backward(self, warped: Floats) -> Floats:
        bent = warped * self.scale + self.centre
        exponent = np.minimum(np.maximum(bent, 0) / self.softness, _LARGEST_EXPONENT)
        return self.knee + np.minimum(bent, 0) + self.softness * np.expm1(exponent)

    def slope(self, outputs: Floats) -> Floats:
        """dz/dy."""
        return 1 / (self.scale * (1 + np.maximum(outputs - self.knee, 0) / self.softness))

    def observations(self, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """Sample means and their variances, in z.

        The slope is taken a standard error lower down, or a point that looks poor by chance would look surely so.
        """
        errors = np.sqrt(variances)
        return self.forward(means), (errors * self.slope(means - errors)) ** 2

    def estimates(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """A normal law in z, in y: its median, and a quarter of the width of ±2 standard deviations."""
        reach = 2 * np.sqrt(variance)
        # Without the knee, which could swallow a small difference.
        rise = Warp(0.0, self.softness, self.centre, self.scale).backward
        return self.backward(mean), (rise(mean + reach) - rise(mean - reach)) / 4
