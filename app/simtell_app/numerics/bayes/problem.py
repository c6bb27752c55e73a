"""What a Bayes design is asked to do."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.kernels import ProductKernel, row_blocks

BLOCK_ENTRIES = 2_000_000


@dataclass(frozen=True)
class BayesProblem:
    """A run gives β + Z(t) + ε, with Var β = `mean_variance`, Var ε = `noise`, and Z of unit variance.

    Unless `exact`, the criterion is the limit for large noise, which depends only on the shares of the runs.
    """

    kernel: ProductKernel
    criterion: Literal["D", "A", "G"]
    exact: bool
    runs: int | None = None
    noise: float = 1.0
    mean_variance: float = 1.0

    @property
    def omega(self) -> float:
        """The factor on E ρ(t, X) in the asymptotic criterion."""
        if self.criterion == "D":
            return 0.0
        if self.mean_variance == 0:
            return 1.0
        return 2.0 if self.runs is None else 2 * (1 + self.noise / (self.runs * self.mean_variance))

    @property
    def repulsion(self) -> float:
        """The factor on E ρ(X, Y) in the asymptotic criterion."""
        return 1.0 if self.criterion == "D" or self.mean_variance > 0 else 0.0

    def value(self, loss: float) -> float:
        """The criterion as it is reported, from the loss that is minimised."""
        return -loss if self.exact == (self.criterion == "D") else loss

    def rho(self, a: Floats, b: Floats) -> Floats:
        """The correlations between two sets of points; their squares for an asymptotic criterion with v = 0."""
        correlations = self.kernel.matrix(a, b)
        return (
            correlations
            if self.exact or self.mean_variance > 0
            else np.square(correlations, out=correlations)
        )

    def potential(self, at: Floats, points: Floats, weights: Floats) -> Floats:
        """Σ_i weights[i]·ρ(t, points[i]) for each t of `at`."""
        points, weights = points[weights != 0], weights[weights != 0]
        blocks = row_blocks(len(at), len(points), BLOCK_ENTRIES)
        return np.concatenate([self.rho(at[rows], points) @ weights for rows in blocks])

    def on_axis(self, axis: int) -> "BayesProblem":
        """The problem in one dimension whose ρ is this axis's factor."""
        theta = self.kernel.theta
        return replace(self, kernel=ProductKernel(self.kernel.family, [theta[axis if len(theta) > 1 else 0]]))

    def rho_of_distance(self, distances: Floats) -> Floats:
        """ρ in one dimension."""
        return self.rho(np.zeros((1, 1)), distances[:, None])[0]
