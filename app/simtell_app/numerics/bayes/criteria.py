"""The six criteria, as losses to minimise.

Each form has a loss for D and a *profile* over the region: A is its π-average and G its maximum.
Matrices may have leading batch axes. `among` is ρ between the design's points, `cross` ρ from them to targets.
"""

import math

import numpy as np
from numpy.polynomial.legendre import leggauss

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.bayes.problem import BLOCK_ENTRIES, BayesProblem
from simtell_app.numerics.bayes.regions import Box, Operator, Sites
from simtell_app.numerics.kernels import row_blocks

# Below this a determinant is rounding, and with replication it would be zero.
LEAST_NOISE = 1e-10


class ExactProfile:
    """The posterior variance, and -log det C. The mean is handled apart, so that v may be as large as one likes."""

    def __init__(self, problem: BayesProblem, among: Floats, counts: Floats) -> None:
        noise, size = max(problem.noise, LEAST_NOISE), among.shape[-1]
        root = np.linalg.cholesky(among + np.diag(np.maximum(noise / counts, 1e-14 * size)))
        self._whiten = np.linalg.inv(root)
        self._ones = self._whiten.sum(axis=-1)
        information = (self._ones**2).sum(axis=-1)
        self._mean_variance = problem.mean_variance / (1 + problem.mean_variance * information)
        replication = np.log(counts).sum() + (counts.sum() - size) * math.log(noise)
        log_det = 2 * np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)
        self.d_loss = -(log_det + np.log1p(problem.mean_variance * information) + replication)

    def __call__(self, cross: Floats) -> Floats:
        whitened = self._whiten @ cross
        unmatched = 1 - np.einsum("...k,...kt->...t", self._ones, whitened)
        explained = np.einsum("...kt,...kt->...t", whitened, whitened)
        return np.maximum(1 - explained, 0) + self._mean_variance[..., None] * unmatched**2

    def d_gradient(self) -> Floats:
        """∂`d_loss`/∂`among`, which is -C⁻¹."""
        sums = self._whiten.T @ self._ones
        return self._mean_variance * np.outer(sums, sums) - self._whiten.T @ self._whiten

    def gradient(self, cross: Floats, masses: Floats) -> tuple[Floats, Floats]:
        """The derivatives of Σ masses·profile by `among` and by `cross`."""
        weights = (self._mean_variance * self._whiten.T @ self._ones)[:, None] - self.d_gradient() @ cross
        return (weights * masses) @ weights.T, -2 * weights * masses

    def average(self, mean: Floats, products: Floats) -> tuple[float, float]:
        """The profile's average from those of ρ(x_i, ·) and of ρ(x_i, ·)·ρ(x_j, ·), and a bound on its rounding."""
        inverse, sums = self._whiten.T @ self._whiten, self._whiten.T @ self._ones
        unmatched = 1 - 2 * sums @ mean + sums @ products @ sums
        return 1 - np.vdot(inverse, products) + self._mean_variance * unmatched, 1e-15 * np.abs(inverse).sum()


class AsymptoticProfile:
    """E ρ(X, Y) - ω·E ρ(t, X), and E ρ(X, Y)."""

    def __init__(self, problem: BayesProblem, among: Floats, counts: Floats) -> None:
        self._problem, self._shares = problem, counts / counts.sum()
        self.d_loss = problem.repulsion * (among @ self._shares) @ self._shares

    def __call__(self, cross: Floats) -> Floats:
        return self.d_loss[..., None] - self._problem.omega * (self._shares @ cross)

    def d_gradient(self) -> Floats:
        return self._problem.repulsion * np.outer(self._shares, self._shares)

    def gradient(self, cross: Floats, masses: Floats) -> tuple[Floats, Floats]:
        return self.d_gradient(), -self._problem.omega * np.outer(self._shares, masses)


def profile_of(problem: BayesProblem, among: Floats, counts: Floats) -> ExactProfile | AsymptoticProfile:
    return (ExactProfile if problem.exact else AsymptoticProfile)(problem, among, counts)


def profile_function(problem: BayesProblem, points: Floats, counts: Floats) -> Operator:
    """The design's profile as a function of targets."""
    profile = profile_of(problem, problem.rho(points, points), counts)

    def at(targets: Floats) -> Floats:
        blocks = row_blocks(len(targets), len(points), BLOCK_ENTRIES)
        return np.concatenate([profile(problem.rho(points, targets[rows])) for rows in blocks])

    return at


def design_loss(problem: BayesProblem, region: Sites, points: Floats, counts: Floats) -> float:
    """The loss of `counts[i]` runs at each of the (k, d) `points`."""
    if problem.criterion == "G":
        profile = profile_function(problem, points, counts)
        heights = region.peaks(profile, region.sites)[1] if isinstance(region, Box) else profile(region.sites)
        return float(heights.max())
    own = profile_of(problem, problem.rho(points, points), counts)
    if problem.criterion == "D":
        return float(own.d_loss)
    if isinstance(region, Box):
        mean = region.mean_correlation(problem)(points)
        if isinstance(own, AsymptoticProfile):
            return float(own.d_loss - problem.omega * (counts @ mean) / counts.sum())
        average, rounding = own.average(mean, _mean_products(problem, region, points))
        if rounding < 1e-4 * average:
            return float(average)
    targets, masses = region.quadrature
    return float(masses @ profile_function(problem, points, counts)(targets))


def _mean_products(problem: BayesProblem, box: Box, points: Floats) -> Floats:
    """The box's average of ρ(x_i, ·)·ρ(x_j, ·), by Gauss rules along each axis that break at the design's kinks."""
    nodes, weights = leggauss(4)
    products = np.ones((len(points), len(points)))
    for axis, unit in zip(box.free, box.to_unit(points).T, strict=True):
        edges = np.union1d(unit, np.linspace(0, 1, 513))
        halves = np.diff(edges)[:, None] / 2
        t = box.low[axis] + (box.high - box.low)[axis] * (edges[:-1, None] + halves * (nodes + 1))
        factor = (
            problem.on_axis(axis).rho(points[:, [axis]], t.reshape(-1, 1)) * np.sqrt(halves * weights).ravel()
        )
        products *= factor @ factor.T
    return products
