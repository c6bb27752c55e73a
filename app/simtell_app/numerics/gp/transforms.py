"""A change of the output's scale under which one field fits the response."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gp.kernels.base import Prior

Z_95 = 1.959963984540054
# With a softness of this many ranges of the values, the transform is as good as straight.
_STRAIGHT = 20.0


@dataclass(frozen=True)
class Transform:
    """z = (asinh((y - pivot)/softness) - centre)/scale: linear near the pivot, and logarithmic far from it.

    A pivot at the lowest value tames a response that spans orders of magnitude. A pivot on a plateau magnifies the
    shallow hollows that betray a narrow well. Outside [`low`, `high`], the range of the data, it goes on straight, so
    that no interval grows exponentially where nothing was seen. The default is the identity.
    """

    pivot: float = 0.0
    softness: float = 1.0
    low: float = 0.0
    high: float = 0.0
    centre: float = 0.0
    scale: float = 1.0

    def forward(self, values: Floats) -> Floats:
        inside = np.clip(values, self.low, self.high)
        bent = (np.arcsinh((inside - self.pivot) / self.softness) - self.centre) / self.scale
        return bent + (values - inside) * self.slope(inside)

    def about(self, anchors: Floats, values: Floats) -> Floats:
        """The values under the transform's tangents at the `anchors`, which should be smoothed values.

        Noise then adds to z as it does to y, and so neither biases z nor sets its own weight.
        """
        return self.forward(anchors) + (values - anchors) * self.slope(anchors)

    def backward(self, transformed: Floats) -> Floats:
        inside = np.clip(transformed, *self._ends)
        sinh = np.sinh(inside * self.scale + self.centre)
        beyond = (transformed - inside) * self.scale * np.sqrt(1 + sinh * sinh)
        return self.pivot + self.softness * (sinh + beyond)

    def slope(self, values: Floats) -> Floats:
        """dz/dy."""
        return 1 / (self.scale * np.hypot(self.softness, np.clip(values, self.low, self.high) - self.pivot))

    def summary(self, mean: Floats, std: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """A normal law of z, in y: its median, a standard deviation to match its 95% interval, and that interval."""
        low, high = self.backward(mean - Z_95 * std), self.backward(mean + Z_95 * std)
        return self.backward(mean), (high - low) / (2 * Z_95), low, high

    @cached_property
    def _ends(self) -> Floats:
        return self.forward(np.array([self.low, self.high]))


@dataclass(frozen=True, eq=False)
class TransformFamily:
    """The transforms about `pivot` that give the `values` mean 0 and variance 1. The parameter is the log softness.

    The softness is at least `finest`. Set that above the noise near the pivot: the mean of transformed outputs is the
    transform of their mean only where the transform is straight across their scatter.
    """

    values: Floats
    pivot: float
    finest: float

    @cached_property
    def prior(self) -> Prior:
        reach = max(float(np.abs(self.values - self.pivot).max()), self.finest)
        lowest, highest = math.log(max(self.finest, 1e-14 * reach)), math.log(_STRAIGHT * reach)
        return Prior.of([(math.log(max(self._typical, self.finest)), 2.0, lowest, highest)])

    @cached_property
    def _typical(self) -> float:
        return float(np.median(np.abs(self.values - self.pivot)))

    def transform(self, parameters: Floats) -> Transform:
        softness = math.exp(parameters[0])
        bare = Transform(self.pivot, softness, float(self.values.min()), float(self.values.max()))
        bent = bare.forward(self.values)
        # Values that differ by less than the noise or the resolution must not be stretched into a signal.
        least = self.finest / 2 / math.hypot(softness, self._typical)
        return replace(bare, centre=float(bent.mean()), scale=math.hypot(float(bent.std()), least))


def plateau(values: Floats) -> float:
    """The level at which the higher half of the values crowd most."""
    levels = np.sort(values)[len(values) // 2 :]
    count = len(levels) // 3
    start = np.argmin(levels[count:] - levels[: len(levels) - count])
    return float(levels[start + count // 2])
