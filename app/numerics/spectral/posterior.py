"""The spectral engine: dense algebra on the visited nodes, and a transform to reach all the others."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular
from scipy.linalg.blas import dtrmm, dtrsm
from scipy.linalg.lapack import dtrtri

from app.numerics.arrays import Floats, Ints
from app.numerics.gmrf.posterior import Posterior

# Entries of a block of covariances that stays in cache, and the fewest columns that keep BLAS busy.
_BLOCK_ENTRIES = 2**16
_BLOCK_COLUMNS = 256
# Rank-one steps drift, so `mean` and `variance` are computed afresh after this many.
_STEPS_BETWEEN_REBUILDS = 20_000
# Relative to the prior variance: below this, rounding would make the noise or a posterior variance negative.
ROUNDING = 1e-14


class Prior(Protocol):
    """A zero-mean Gaussian field on `size` nodes."""

    size: int

    @property
    def nbytes(self) -> int: ...

    def covariance(self, a: Ints, b: Ints) -> Floats:
        """(len(a), len(b))."""

    def variance(self, nodes: Ints) -> Floats: ...

    def multiply(self, nodes: Ints, coefficients: Floats) -> Floats:
        """(size,): the sum of the nodes' covariance columns, each times its coefficient."""


def factorise(matrix: Floats) -> Floats:
    """The lower Cholesky factor. If rounding has made the matrix indefinite, its diagonal is raised in place."""
    jitter = ROUNDING * max(matrix.diagonal().max(initial=0.0), 1e-100)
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

    `mean` and `variance` cost one transform and n·m² operations, so they are computed when first read, and only
    then kept up to date. `whiten` and `marginals` answer for a few nodes without touching the rest.
    """

    def __init__(self, prior: Prior, prior_mean: float = 0.0) -> None:
        self.prior = prior
        self.prior_mean = prior_mean
        self.nodes: Ints = np.zeros(0, dtype=np.int64)
        self.values: Floats = np.zeros(0)
        self.noise: Floats = np.zeros(0)
        self._factor: Floats = np.zeros((0, 0))
        self._mean: Floats | None = None
        self._variance: Floats | None = None
        self._columns: dict[int, Floats] = {}
        self._steps = 0

    @property
    def mean(self) -> Floats:  # type: ignore[override]
        if self._mean is None:
            self._mean = self.prior_mean + self.prior.multiply(self.nodes, self._solve(self._residuals))
        return self._mean

    @property
    def variance(self) -> Floats:  # type: ignore[override]
        if self._variance is None:
            self._variance = self.marginals(np.arange(self.prior.size))[1]
        return self._variance

    @property
    def nbytes(self) -> int:
        fields = len(self._columns) + (self._mean is not None) + (self._variance is not None)
        return self._factor.nbytes + 8 * fields * self.prior.size + self.prior.nbytes

    def column(self, node: int) -> Floats:
        column = self._columns.pop(node, None)
        if column is None:
            alone = np.array([node])
            weights = self._solve(self.prior.covariance(self.nodes, alone)[:, 0])
            column = self.prior.multiply(np.r_[self.nodes, node], np.r_[-weights, 1.0])
        # The last two used: the best point's, and its rival's.
        self._columns = {**dict(list(self._columns.items())[-1:]), node: column}
        return column

    def observe(self, nodes: Ints, values: Floats, precisions: Floats) -> None:
        self._steps += len(nodes)
        stepwise = self._variance is not None and len(nodes) <= 16 + len(self.nodes) // 8
        if stepwise and self._steps <= _STEPS_BETWEEN_REBUILDS:
            for index in range(len(nodes)):
                one = slice(index, index + 1)
                self._step(int(nodes[index]), values[index], precisions[index])
                self._replace(nodes[one], values[one], precisions[one])
                if self._steps < 0:
                    self._forget()
        else:
            self._forget()
            self._replace(nodes, values, precisions)

    def whiten(self, nodes: Ints) -> Floats:
        """(p, m) rows W = K(nodes, X)·L⁻ᵀ. The posterior covariance is K - W·W', and the mean `mean_from(W)`."""
        cross = self.prior.covariance(nodes, self.nodes)
        return dtrsm(1.0, self._factor, cross.T, lower=True, overwrite_b=True).T if cross.size else cross

    def mean_from(self, whitened: Floats) -> Floats:
        return self.prior_mean + whitened @ self._whitened_residuals()

    def marginals(self, nodes: Ints) -> tuple[Floats, Floats]:
        """The posterior mean and variance at `nodes`."""
        mean, variance = np.full(len(nodes), self.prior_mean), self.prior.variance(nodes)
        if not len(self.nodes):
            return mean, variance
        floor, residuals = ROUNDING * variance, self._whitened_residuals()
        # A product with the inverse factor is much faster than a solve, once there are enough columns to pay for it.
        inverse = dtrtri(self._factor, lower=True)[0] if len(nodes) > len(self.nodes) else None
        for block in _blocks(len(nodes), len(self.nodes)):
            if inverse is None:
                rows = self.whiten(nodes[block])
            else:
                cross = self.prior.covariance(nodes[block], self.nodes)
                rows = dtrmm(1.0, inverse, cross.T, lower=True, overwrite_b=True).T
            mean[block] += rows @ residuals
            variance[block] -= np.einsum("ij,ij->i", rows, rows)
        return mean, np.maximum(variance, floor)

    def given_only(self, rows: Ints) -> "SpectralPosterior":
        """The posterior on some of the observations. Its variances bound this one's from above."""
        part = SpectralPosterior(self.prior, self.prior_mean)
        part.observe(self.nodes[rows], self.values[rows], 1 / self.noise[rows])
        return part

    @property
    def _residuals(self) -> Floats:
        return self.values - self.prior_mean

    def _whitened_residuals(self) -> Floats:
        return solve_triangular(self._factor, self._residuals, lower=True, check_finite=False)

    def _solve(self, right: Floats) -> Floats:
        return cho_solve((self._factor, True), right, check_finite=False)

    def _forget(self) -> None:
        self._mean, self._variance, self._columns, self._steps = None, None, {}, 0

    def _step(self, node: int, value: float, precision: float) -> None:
        """The rank-one change of the fields (Sherman and Morrison) when one observation is replaced."""
        old = self.nodes == node
        change = precision - np.sum(1 / self.noise[old])
        mean, variance, column = self.mean, self.variance, self.column(node).copy()
        pull = precision * (value - mean[node]) - np.sum((self.values[old] - mean[node]) / self.noise[old])
        scale = 1 + change * column[node]
        floor = ROUNDING * self.prior.variance(np.array([node]))[0]
        if scale < 1e-6 or (old.any() and column[node] < 1e8 * floor):
            # The node was known so well that its column is mostly rounding.
            self._steps = -1
            return
        mean += pull / scale * column
        variance -= change / scale * column**2
        np.maximum(variance, floor, out=variance)
        for other in self._columns.values():
            other -= change / scale * other[node] * column

    def _replace(self, nodes: Ints, values: Floats, precisions: Floats) -> None:
        """Put the nodes last, and factor again from the first row that moved. Busy nodes so stay cheap."""
        kept, seen = ~np.isin(self.nodes, nodes), precisions > 0
        start = len(kept) if kept.all() else int(kept.argmin())
        noise = np.maximum(1 / precisions[seen], ROUNDING * self.prior.variance(nodes[seen]))
        rows = np.flatnonzero(kept)[start:]
        old = self._factor
        self.nodes = np.r_[self.nodes[kept], nodes[seen]]
        self.values = np.r_[self.values[kept], values[seen]]
        self.noise = np.r_[self.noise[kept], noise]
        tail = self.nodes[start:]
        corner = np.empty((len(tail), len(tail)))
        for block in _blocks(len(tail), len(tail)):
            corner[block] = self.prior.covariance(tail[block], tail)
        corner.flat[:: len(tail) + 1] += self.noise[start:]
        if not start:
            self._factor = factorise(corner)
            return
        self._factor = factor = np.zeros((len(self.nodes), len(self.nodes)), order="F")
        factor[:start, :start] = old[:start, :start]
        cross = self.prior.covariance(self.nodes[:start], nodes[seen])
        added = solve_triangular(old[:start, :start], cross, lower=True, check_finite=False).T
        factor[start:, :start] = side = np.vstack([old[rows, :start], added])
        factor[start:, start:] = factorise(corner - side @ side.T)
