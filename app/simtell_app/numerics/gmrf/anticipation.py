"""What a posterior's covariances will be after a few more observations, worked out beside it."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gmrf.posterior import FieldPosterior


class Anticipation:
    """Σ - U'·U. Each observation adds a row to U: its column, given those before, over its standard deviation.

    It costs one column of Σ an observation, and holds until the posterior changes.
    """

    def __init__(self, posterior: FieldPosterior, precision: float, most: int) -> None:
        """For up to `most` observations, each of `precision`."""
        self._posterior, self._precision = posterior, precision
        self.variance = posterior.variance.copy()
        self._rows, self._count = np.empty((most, len(self.variance))), 0

    def column(self, node: int) -> Floats:
        rows = self._rows[: self._count]
        return self._posterior.column(node) - rows[:, node] @ rows

    def extended(self, nodes: Sequence[int]) -> Self:
        """`nodes` begins with those that it already has."""
        for node in nodes[self._count :]:
            column = self.column(node)
            self._rows[self._count] = row = column / np.sqrt(column[node] + 1 / self._precision)
            self.variance -= row * row
            self._count += 1
        return self
