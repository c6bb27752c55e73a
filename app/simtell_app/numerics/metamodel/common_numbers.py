"""The covariance of the sites' errors under common random numbers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.gp.kernels.stationary import kernel_at, theta_power
from simtell_app.numerics.kernels import Family, ProductKernel

_FIT_SITES = 120
# Least squares would trust a perfect correlation to cancel the noise, which only works if v(x) is exact too.
_LARGEST_SHARE = 0.99


@dataclass(frozen=True, eq=False)
class SharedOutputs:
    """A row of `outputs` for each site in `rows`; the outputs in one column come from the same random numbers."""

    rows: Ints
    outputs: Floats


@dataclass(frozen=True)
class NoiseCorrelation:
    """Outputs at two sites, from the same random numbers, correlate by `share` times a kernel with these log rates."""

    family: Family
    log_rates: tuple[float, ...]
    share: float
    unordered: tuple[int, ...] = ()

    @property
    def kernel(self) -> ProductKernel:
        return kernel_at(
            self.family, np.array([*self.log_rates, np.log(self.share)]), len(self.log_rates), self.unordered
        )

    def matrix(self, sites: Floats) -> Floats:
        correlations = self.kernel.matrix(sites, sites)
        np.fill_diagonal(correlations, 1.0)
        return correlations


def overlap(shared: Sequence[SharedOutputs], counts: Floats) -> Floats:
    """(n, n): the correlation of two sites' means if their paired outputs were perfectly correlated."""
    pairs = np.zeros((len(counts), len(counts)))
    for group in shared:
        pairs[np.ix_(group.rows, group.rows)] += group.outputs.shape[1]
    pairs /= np.sqrt(np.outer(counts, counts))
    np.fill_diagonal(pairs, 1.0)
    return pairs


def sample_covariance(shared: Sequence[SharedOutputs], counts: Floats) -> Floats | None:
    """The plain estimate of the means' covariance, if every output at every site is paired. Else None."""
    if len(shared) != 1 or len(shared[0].rows) != len(counts):
        return None
    outputs = shared[0].outputs[np.argsort(shared[0].rows)]
    if (counts != outputs.shape[1]).any() or outputs.shape[1] < 2:
        return None
    return np.atleast_2d(np.cov(outputs)) / outputs.shape[1]


def evidently_correlated(shared: Sequence[SharedOutputs]) -> bool:
    """Whether the sites' outputs rise and fall together more than independent ones would once in 1,000 times."""
    statistic, degrees = 0.0, 0
    for group in shared:
        varying = group.outputs[np.ptp(group.outputs, axis=1) > 0]
        if len(varying) > 1:
            deviations = _rescaled(varying)
            deviations -= deviations.mean(axis=1, keepdims=True)
            scores = deviations / deviations.std(axis=1, ddof=1, keepdims=True)
            statistic += float(np.sum(scores.sum(axis=0) ** 2)) / len(scores)
            degrees += scores.shape[1] - 1
    return bool(degrees and special.chdtrc(degrees, statistic) < 1e-3)


def _rescaled(outputs: Floats) -> Floats:
    """Rows that vary, each moved and scaled into [-1, 1], so that no square overflows or vanishes."""
    moved = outputs - outputs[:, :1]
    return moved / np.abs(moved).max(axis=1, keepdims=True)


def fit_correlation(
    sites: Floats, shared: Sequence[SharedOutputs], unordered: tuple[int, ...] = ()
) -> NoiseCorrelation | None:
    """By the Wishart likelihood of the sample correlations. None without three paired outputs at two sites.

    The sample correlations themselves are singular with fewer outputs than sites, and say nothing of new sites.
    """
    groups = []
    for group in sorted(shared, key=lambda group: -group.outputs.size)[:20]:
        varying = np.flatnonzero(np.ptp(group.outputs, axis=1) > 0)
        varying = np.random.default_rng(0).permutation(varying)[:_FIT_SITES]
        if len(varying) > 1 and group.outputs.shape[1] > 2:
            correlations = np.corrcoef(_rescaled(group.outputs[varying]))
            groups.append((sites[group.rows[varying]], correlations, group.outputs.shape[1] - 1))
    if not groups:
        return None
    dimension = sites.shape[1]

    def model(family: Family, x: Floats) -> NoiseCorrelation:
        return NoiseCorrelation(
            family, tuple(x[:-1].tolist()), _LARGEST_SHARE * float(special.expit(x[-1])), unordered
        )

    def cost(x: Floats, family: Family) -> tuple[float, Floats]:
        total, gradient = float(x @ x) / 18, x / 9
        candidate = model(family, x)
        for points, correlations, degrees in groups:
            matrix = candidate.matrix(points)
            factor = linalg.cho_factor(matrix)
            inverse = linalg.cho_solve(factor, np.eye(len(points)))
            total += degrees * (np.log(factor[0].diagonal()).sum() + np.vdot(inverse, correlations) / 2)
            weights = degrees / 2 * (inverse - inverse @ correlations @ inverse) * matrix
            np.fill_diagonal(weights, 0)
            slopes = candidate.kernel.log_slopes(points, points)
            gradient[:-1] += [theta_power(family) * np.vdot(weights, slope) for slope in slopes]
            gradient[-1] += weights.sum() * special.expit(-x[-1])
        return total, gradient

    families: list[Family] = ["exponential", "matern52"]
    options = {"method": "L-BFGS-B", "jac": True, "bounds": [(-10, 10)] * (dimension + 1), "tol": 1e-5}
    found = {
        family: optimize.minimize(cost, np.zeros(dimension + 1), (family,), **options) for family in families
    }
    best = min(families, key=lambda family: found[family].fun)
    return model(best, found[best].x)
