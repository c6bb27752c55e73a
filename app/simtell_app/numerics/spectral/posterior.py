"""The spectral engine: dense algebra on the visited nodes, and a transform to reach all the others."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular
from scipy.linalg.blas import dtrmm, dtrsm
from scipy.linalg.lapack import dtrtri

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.gmrf.posterior import Posterior
from simtell_app.numerics.spectral.field import HigherOrderField

# Entries of a block of covariances that stays in cache, and the fewest columns that keep BLAS busy.
_BLOCK_ENTRIES = 2**16
_BLOCK_COLUMNS = 256
# Relative to the prior variance: a posterior variance below this is only rounding.
_ROUNDING = 1e-14


def factorise(matrix: Floats) -> Floats:
    """The lower Cholesky factor. If rounding has made the matrix indefinite, its diagonal is raised in place."""
    jitter = _ROUNDING * max(matrix.diagonal().max(initial=0.0), 1e-100)
    for _ in range(16):
        try:
            return cholesky(matrix.T, lower=True, check_finite=False)
        except LinAlgError:
            jitter *= 10
            matrix.flat[:: len(matrix) + 1] += jitter
    raise LinAlgError("The matrix is not a covariance.")


def _blocks(count: int, rows: int) -> Iterator[slice]:
    width = max(_BLOCK_COLUMNS, _BLOCK_ENTRIES // max(rows, 1))
    return (slice(start, start + width) for start in range(0, count, width))


class SpectralPosterior(Posterior):
    """With K the prior covariance and X the m observed nodes, all follows from L·L' = K(X, X) + diag(1/precisions).

    `mean` costs one transform and `variance` n·m² operations, so they are computed when first read. `whiten` and
    `marginals` answer for a few nodes without touching the rest.
    """

    def __init__(self, prior: HigherOrderField) -> None:
        self.prior = prior
        self.nodes: Ints = np.zeros(0, dtype=np.int64)
        self.values: Floats = np.zeros(0)
        self.noise: Floats = np.zeros(0)
        self._factor: Floats = np.zeros((0, 0))

    @cached_property
    def mean(self) -> Floats:  # type: ignore[override]
        return self.prior.multiply(self.nodes, self._solve(self.values))

    @cached_property
    def variance(self) -> Floats:  # type: ignore[override]
        return self.marginals(np.arange(self.prior.size))[1]

    @property
    def nbytes(self) -> int:
        return self._factor.nbytes + 8 * self.prior.size + self.prior.nbytes

    def observe(self, nodes: Ints, values: Floats, precisions: Floats) -> None:
        kept, seen = ~np.isin(self.nodes, nodes), precisions > 0
        self.nodes = np.r_[self.nodes[kept], nodes[seen]]
        self.values = np.r_[self.values[kept], values[seen]]
        self.noise = np.r_[self.noise[kept], 1 / precisions[seen]]
        matrix = np.empty((len(self.nodes), len(self.nodes)))
        for block in _blocks(len(matrix), len(matrix)):
            matrix[block] = self.prior.covariance(self.nodes[block], self.nodes)
        matrix.flat[:: len(matrix) + 1] += self.noise
        self._factor = factorise(matrix)
        for stale in ("mean", "variance"):
            vars(self).pop(stale, None)

    def column(self, node: int, at: Ints | None = None) -> Floats:
        """The posterior covariances with `node`: of every node, or of those in `at`."""
        weights = self._solve(self.prior.covariance(self.nodes, np.array([node]))[:, 0])
        nodes, coefficients = np.r_[self.nodes, node], np.r_[-weights, 1.0]
        if at is None or len(at) > self.prior.size // 8:
            return self.prior.multiply(nodes, coefficients)[slice(None) if at is None else at]
        return np.concatenate(
            [self.prior.covariance(at[block], nodes) @ coefficients for block in _blocks(len(at), len(nodes))]
        )

    def whiten(self, nodes: Ints) -> Floats:
        """(p, m) rows W = K(nodes, X)·L⁻ᵀ. The posterior covariance is K - W·W', and the mean `mean_from(W)`."""
        cross = self.prior.covariance(nodes, self.nodes)
        return dtrsm(1.0, self._factor, cross.T, lower=True, overwrite_b=True).T if cross.size else cross

    def mean_from(self, whitened: Floats) -> Floats:
        return whitened @ self._whitened_values()

    def marginals(self, nodes: Ints) -> tuple[Floats, Floats]:
        """The posterior mean and variance at `nodes`."""
        mean, variance = np.empty(len(nodes)), self.prior.variances(nodes)
        values = self._whitened_values()
        # A product with the inverse factor is much faster than a solve, once there are enough columns to pay for it.
        inverse = dtrtri(self._factor, lower=True)[0] if len(nodes) > len(self.nodes) > 0 else None
        for block in _blocks(len(nodes), len(self.nodes)):
            if inverse is None:
                rows = self.whiten(nodes[block])
            else:
                cross = self.prior.covariance(nodes[block], self.nodes)
                rows = dtrmm(1.0, inverse, cross.T, lower=True, overwrite_b=True).T
            mean[block] = rows @ values
            variance[block] -= np.einsum("ij,ij->i", rows, rows)
        return mean, np.maximum(variance, _ROUNDING * self.prior.variance)

    def fitted(self) -> Floats:
        """(m,) the posterior mean at the observed nodes."""
        return self.values - self.noise * self._solve(self.values)

    def leave_one_out(self) -> Floats:
        """(m,) each observation less its prediction from the others, in standard deviations."""
        inverse = dtrtri(self._factor, lower=True)[0]
        return self._solve(self.values) / np.sqrt(np.einsum("ij,ij->j", inverse, inverse))

    def _whitened_values(self) -> Floats:
        return solve_triangular(self._factor, self.values, lower=True, check_finite=False)

    def _solve(self, right: Floats) -> Floats:
        return cho_solve((self._factor, True), right, check_finite=False)
