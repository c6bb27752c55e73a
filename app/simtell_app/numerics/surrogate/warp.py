"""A change of the output's scale that leaves the best values alone."""

from dataclasses import dataclass

import numpy as np

from simtell_app.numerics.arrays import Floats


@dataclass(frozen=True)
class Warp:
    """The identity up to `floor`; a height h above it becomes knee·((1 + h/knee)^power - 1)/power (Box and Cox, 1964).

    A power below 1 tames a response that spans orders of magnitude, and one above 1 rounds a sharp funnel.
    """

    floor: float
    power: float
    knee: float

    def __call__(self, values: Floats) -> Floats:
        bent = self.knee * np.expm1(self.power * self._log_height(values)) / self.power
        return np.minimum(values, self.floor) + bent

    def log_slope(self, values: Floats) -> Floats:
        return (self.power - 1) * self._log_height(values)

    def undo(self, warped: Floats) -> Floats:
        exponent = np.log1p(self.power * np.maximum(warped - self.floor, 0.0) / self.knee) / self.power
        return np.minimum(warped, self.floor) + self.knee * np.expm1(np.minimum(exponent, 100.0))

    def _log_height(self, values: Floats) -> Floats:
        return np.log1p(np.maximum(values - self.floor, 0.0) / self.knee)
