"""The posterior given noisy averages at a bounded number of points."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.surrogate.prior import Features, Prior
from simtell_app.numerics.surrogate.warp import Warp


@dataclass(frozen=True)
class Observations:
    """Distinct (m, d) codes, each with the average of its `counts` outputs, whose variances are `noise`."""

    codes: Floats
    means: Floats
    noise: Floats
    counts: Floats

    def __len__(self) -> int:
        return len(self.means)

    def __getitem__(self, rows: Ints) -> "Observations":
        return Observations(self.codes[rows], self.means[rows], self.noise[rows], self.counts[rows])

    @property
    def errors(self) -> Floats:
        """The variance of each average."""
        return self.noise / self.counts

    @property
    def upper_bounds(self) -> Floats:
        return self.means + 2 * np.sqrt(self.errors)

    def warped(self, warp: Warp) -> "Observations":
        noise = self.noise * np.exp(2 * warp.log_slope(self.means))
        return Observations(self.codes, warp(self.means), noise, self.counts)

    def heights(self, floor: float) -> Floats:
        """How far each point is clearly above `floor`. Noise alone gives no height, or bad luck would count less."""
        return np.maximum(self.means - 2 * np.sqrt(self.errors) - floor, 0.0)


def stable_cholesky(matrix: Floats, scale: Floats) -> Floats:
    """The lower factor, after the least jitter in proportion to `scale` that lets it exist. Overwrites the diagonal."""
    diagonal = matrix.diagonal().copy()
    for jitter in 10.0 ** np.arange(-13, 1):
        np.fill_diagonal(matrix, diagonal + jitter * scale)
        try:
            return cholesky(matrix.T, lower=True, check_finite=False)
        except LinAlgError:
            continue
    return np.diag(np.sqrt(np.abs(diagonal) + scale))


class Surrogate:
    """The posterior of the warped response. Heights count from `floor`. Methods take (n, d) codes."""

    def __init__(self, prior: Prior, seen: Observations, floor: float) -> None:
        self.warp = prior.parameters.warp(floor)
        seen = seen.warped(self.warp)
        self.prior, self.seen, self.floor = prior, seen, floor
        self._features = prior.features(seen.codes)
        self._by_key = np.argsort(self._features.keys)
        self._offsets = prior.parameters.nugget + prior.parameters.misfit(seen.heights(floor))
        matrix = prior.covariance(self._features, self._features)
        np.fill_diagonal(matrix, matrix.diagonal() + self._offsets + seen.errors)
        self._factor = stable_cholesky(matrix, matrix.diagonal().copy())
        self._weights = cho_solve((self._factor, True), seen.means, check_finite=False)
        self.fitted: Floats = seen.means - seen.errors * self._weights
        """The posterior mean at the points seen."""

    def rows(self, features: Features) -> Ints:
        """Each point's row among those seen, or -1."""
        keys = self._features.keys
        rows = self._by_key[np.searchsorted(keys, features.keys, sorter=self._by_key) % len(keys)]
        return np.where(keys[rows] == features.keys, rows, -1)

    def trend(self, codes: Floats) -> Floats:
        """The posterior mean without the offsets, which is smooth between levels."""
        return self.prior.covariance(self.prior.features(codes), self._features) @ self._weights

    def mean(self, codes: Floats) -> Floats:
        return self._cross(self.prior.features(codes))[0] @ self._weights

    def marginals(self, codes: Floats) -> tuple[Floats, Floats]:
        """Means and variances. A point not seen has no misfit here: it would have none if it were good."""
        features = self.prior.features(codes)
        means, whitened, offsets = self._whiten(features)
        prior = self.prior.variance(features) + offsets
        return means, np.maximum(prior - np.einsum("ij,ij->j", whitened, whitened), 1e-14 * prior)

    def joint(self, codes: Floats) -> tuple[Floats, Floats]:
        """The means and the covariance matrix of distinct points."""
        features = self.prior.features(codes)
        means, whitened, offsets = self._whiten(features)
        covariance = self.prior.covariance(features, features)
        prior = covariance.diagonal() + offsets
        covariance -= whitened.T @ whitened
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal() + offsets, 1e-14 * prior))
        return means, covariance

    def expected_misfit(self, codes: Floats, means: Floats) -> Floats:
        """The offset variance that `marginals` leaves out, were the points as high as `means`."""
        unseen = self.rows(self.prior.features(codes)) < 0
        return unseen * self.prior.parameters.misfit(np.maximum(means - self.floor, 0.0))

    def unwarp(self, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """Values on the response's scale, and standard deviations of which two span the longer side's interval."""
        low, middle, high = (self.warp.undo(means + side * np.sqrt(variances)) for side in (-2, 0, 2))
        return middle, np.maximum(high - middle, middle - low) / 2

    def surprises(self, rows: Ints) -> Floats:
        """The standardised error of predicting each of these points from all the others."""
        units = np.zeros((len(self.seen), len(rows)))
        units[rows, np.arange(len(rows))] = 1.0
        columns = solve_triangular(self._factor, units, lower=True, check_finite=False)
        return self._weights[rows] / np.linalg.norm(columns, axis=0)

    def _cross(self, features: Features) -> tuple[Floats, Floats]:
        """The prior covariance with the points seen, and each point's offset variance."""
        cross = self.prior.covariance(features, self._features)
        rows = self.rows(features)
        seen = np.flatnonzero(rows >= 0)
        cross[seen, rows[seen]] += self._offsets[rows[seen]]
        return cross, np.where(rows >= 0, self._offsets[rows], self.prior.parameters.nugget)

    def _whiten(self, features: Features) -> tuple[Floats, Floats, Floats]:
        cross, offsets = self._cross(features)
        means = cross @ self._weights
        whitened = solve_triangular(self._factor, cross.T, lower=True, overwrite_b=True, check_finite=False)
        return means, whitened, offsets
