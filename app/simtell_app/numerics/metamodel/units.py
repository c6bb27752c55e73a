"""Standard units, in which axes and outputs of any scale look alike."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gp.kernels.stationary import theta_power
from simtell_app.numerics.kernels import ProductKernel
from simtell_app.numerics.metamodel.common_numbers import SharedOutputs
from simtell_app.numerics.metamodel.estimation import PooledOutputs


@dataclass(frozen=True, eq=False)
class Units:
    """The model works on (x - origin)/span and (y - centre)/scale, so that no choice of units matters.

    Categories keep their whole numbers.
    """

    origin: Floats
    span: Floats
    centre: float
    scale: float

    @classmethod
    def of(cls, data: PooledOutputs, kernel: ProductKernel | None, mean: float | None) -> "Units":
        origin, span = data.sites.min(axis=0), np.ptp(data.sites, axis=0)
        origin[list(data.unordered)], span[list(data.unordered)] = 0.0, 1.0
        centre = float(np.median(data.means)) if mean is None else mean
        noise = math.sqrt(np.mean(data.squares / np.maximum(data.degrees, 1) / data.effort))
        spread = float(linalg.norm(data.means - centre)) / math.sqrt(len(data.means))
        if kernel is not None:
            # A given kernel keeps its digits, and its variance must not vanish beside the data's.
            scale = max(math.sqrt(kernel.variance), 1e-60 * max(spread, noise))
        else:
            scale = max(spread, noise, 1e-15 * abs(centre), 1e-150)
        return cls(origin, np.where(span > 0, span, 1.0), centre, scale)

    def points(self, points: Floats, axis: int | slice = slice(None)) -> Floats:
        with np.errstate(over="ignore"):
            return np.clip((points - self.origin[axis]) / self.span[axis], -1e30, 1e30)

    def kernel(self, kernel: ProductKernel, *, inward: bool) -> ProductKernel:
        sign = 1 if inward else -1
        with np.errstate(over="ignore", under="ignore"):
            theta = np.asarray(kernel.theta) * self.span ** (sign * theta_power(kernel.family))
        variance = kernel.variance / self.scale**2 if inward else kernel.variance * self.scale**2
        return ProductKernel(
            kernel.family, np.clip(theta, 1e-300, 1e250), min(max(variance, 1e-200), 1e300), kernel.unordered
        )

    def observations(self, data: PooledOutputs) -> PooledOutputs:
        """In the standard units, and sorted so that the order of the results does not matter."""
        order = np.lexsort(data.sites.T)
        row_of = np.argsort(order)
        return replace(
            data,
            sites=self.points(data.sites[order]),
            means=(data.means[order] - self.centre) / self.scale,
            squares=data.squares[order] / self.scale**2,
            counts=data.counts[order],
            effort=data.effort[order],
            shared=[
                SharedOutputs(row_of[group.rows], (group.outputs - self.centre) / self.scale)
                for group in data.shared
            ],
        )
