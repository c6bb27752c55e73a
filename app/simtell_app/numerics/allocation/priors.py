"""The covariance A of a Gaussian vector after independent, noisy looks at its entries.

With prior covariance R and precisions p, A = (R⁻¹ + diag(p))⁻¹. Neither form here inverts R, which is singular
for smooth kernels. Both expect prior variances of about 1 at most.
"""

import numpy as np
from scipy import linalg

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.kernels import ProductKernel, row_blocks

# Variances below this share of the prior's are lost in rounding.
RESOLUTION = 1e-14
DENSE_SITES = 10_000
_ALWAYS_FACTORED = 600
_FACTOR_ENTRIES = 50_000_000
_PANEL_ENTRIES = 4_000_000


class TooRough(ValueError):
    """The kernel matrix has too many sites to store and too high a rank to compress."""


class FactoredPosterior:
    """A = V·V' for R = L·L', at a cost of n·r² for rank r. Nothing is subtracted, so tiny variances stay accurate."""

    def __init__(self, factor: Floats, precision: Floats) -> None:
        seen = np.flatnonzero(precision)
        scaled = factor[seen] * np.sqrt(precision[seen])[:, None]
        identity = np.eye(factor.shape[1])
        if precision.sum() < 1e7:
            self._root = linalg.cholesky(scaled.T @ scaled + identity, check_finite=False)
        else:
            # Forming the product would square a large condition number.
            self._root = np.linalg.qr(np.vstack([scaled[np.argsort(-precision[seen])], identity]), mode="r")
        self._factor = factor
        self._whitened: Floats | None = None
        self._moments: Floats | None = None

    def times(self, masses: Floats) -> Floats:
        """(n,) A·c."""
        return self._factor @ linalg.cho_solve((self._root, False), masses @ self._factor, check_finite=False)

    def variances(self) -> Floats:
        whitened = self._all_rows()
        return np.einsum("ij,ij->i", whitened, whitened)

    def block(self, sites: Ints) -> Floats:
        rows = self._whiten(self._factor[sites]) if self._whitened is None else self._whitened[sites]
        return rows @ rows.T

    def gram_diagonal(self, masses: Floats, sites: Ints) -> Floats:
        """The diagonal of `gram`."""
        rows = self._all_rows()[sites]
        return np.einsum("ij,ij->i", rows @ self._second_moments(masses), rows)

    def gram(self, masses: Floats, sites: Ints) -> Floats:
        """A·diag(c)·A at the sites. Every call must give the same masses."""
        rows = self._all_rows()[sites]
        return rows @ self._second_moments(masses) @ rows.T

    def _whiten(self, rows: Floats) -> Floats:
        return linalg.solve_triangular(self._root, rows.T, trans="T", check_finite=False).T

    def _all_rows(self) -> Floats:
        if self._whitened is None:
            self._whitened = self._whiten(self._factor)
        return self._whitened

    def _second_moments(self, masses: Floats) -> Floats:
        if self._moments is None:
            weighted = self._all_rows() * np.sqrt(masses)[:, None]
            self._moments = weighted.T @ weighted
        return self._moments


class DensePosterior:
    """A = R - W'W with W = chol(I + D·R·D)⁻¹·D·R and D = diag(√p), over the sites with p > 0 only."""

    def __init__(self, covariance: Floats, precision: Floats) -> None:
        self._covariance = covariance
        self._seen = np.flatnonzero(precision)
        self._explained: Floats | None = None
        # Rounding leaves R slightly indefinite, which an enormous precision magnifies past the identity.
        for ceiling in (1 / RESOLUTION, 1e12, 1e10, 1e8, 1e4):
            self._scale = np.sqrt(np.minimum(precision[self._seen], ceiling))
            system = covariance[np.ix_(self._seen, self._seen)]
            system *= self._scale
            system *= self._scale[:, None]
            system[np.diag_indices_from(system)] += 1
            self._root, failed = linalg.lapack.dpotrf(system.T, lower=True, overwrite_a=True)
            if not failed:
                return
        raise linalg.LinAlgError("The prior covariance is not positive semidefinite.")

    def times(self, masses: Floats) -> Floats:
        prior = self._covariance @ masses
        rest = masses.copy()
        solved = linalg.cho_solve((self._root, True), self._scale * prior[self._seen], check_finite=False)
        rest[self._seen] -= self._scale * solved
        return self._covariance @ rest

    def variances(self) -> Floats:
        explained = self._all_rows()
        return np.maximum(self._covariance.diagonal() - np.einsum("ij,ij->i", explained, explained), 0)

    def block(self, sites: Ints) -> Floats:
        rows = self._explain(sites) if self._explained is None else self._explained[sites]
        return self._covariance[np.ix_(sites, sites)] - rows @ rows.T

    def gram_diagonal(self, masses: Floats, sites: Ints) -> Floats:
        panels = row_blocks(len(sites), len(masses), _PANEL_ENTRIES)
        return np.concatenate([self._rows(sites[panel]) ** 2 @ masses for panel in panels])

    def gram(self, masses: Floats, sites: Ints) -> Floats:
        weighted = self._rows(sites)
        weighted *= np.sqrt(masses)
        return weighted @ weighted.T

    def _explain(self, sites: Ints) -> Floats:
        rows = self._covariance[np.ix_(sites, self._seen)]
        rows *= self._scale
        return linalg.solve_triangular(self._root, rows.T, lower=True, overwrite_b=True, check_finite=False).T

    def _all_rows(self) -> Floats:
        if self._explained is None:
            self._explained = self._explain(np.arange(len(self._covariance)))
        return self._explained

    def _rows(self, sites: Ints) -> Floats:
        explained = self._all_rows()
        rows = self._covariance[sites]
        rows -= explained[sites] @ explained.T
        return rows


class SitePrior:
    """R, held as the (n, n) `matrix` itself or, if `factored`, as an (n, r) matrix L with R = L·L'."""

    def __init__(self, matrix: Floats, *, factored: bool) -> None:
        self.matrix = matrix
        self.factored = factored

    @classmethod
    def of_kernel(cls, kernel: ProductKernel, sites: Floats) -> "SitePrior":
        """The cheaper form for a kernel of variance 1 at (n, d) sites. Raises `TooRough`."""
        count = len(sites)
        rank_limit = count if count <= _ALWAYS_FACTORED else min(count // 3, _FACTOR_ENTRIES // count, 2_000)
        factor = _pivoted_cholesky(kernel, sites, rank_limit)
        if factor is not None:
            return cls(factor, factored=True)
        if count > DENSE_SITES:
            raise TooRough(f"The kernel matrix of these {count:,} sites has a rank above {rank_limit:,}.")
        return cls(kernel.matrix(sites, sites), factored=False)

    def given(self, precision: Floats) -> FactoredPosterior | DensePosterior:
        return (FactoredPosterior if self.factored else DensePosterior)(self.matrix, precision)

    def block(self, rows: Ints, columns: Ints) -> Floats:
        if self.factored:
            return self.matrix[rows] @ self.matrix[columns].T
        return self.matrix[np.ix_(rows, columns)]


def _pivoted_cholesky(kernel: ProductKernel, sites: Floats, rank_limit: int) -> Floats | None:
    """(n, r) L that leaves no variance above `RESOLUTION` unexplained, or None if r would pass the limit.

    R - L·L' is positive semidefinite, so a lower bound on a criterion under L·L' also holds under R.
    """
    sites = np.asfortranarray(sites)
    columns = np.empty((rank_limit, len(sites)))
    unexplained = np.ones(len(sites))
    for rank in range(rank_limit + 1):
        pivot = int(np.argmax(unexplained))
        if unexplained[pivot] <= RESOLUTION:
            return np.ascontiguousarray(columns[:rank].T)
        # A spectrum that is to reach the resolution in time has fallen well by a quarter of the way.
        if rank == rank_limit or (
            rank_limit < len(sites) and 4 * rank > rank_limit and unexplained[pivot] > 0.01
        ):
            break
        column = kernel.matrix(sites[pivot : pivot + 1], sites)[0] - columns[:rank, pivot] @ columns[:rank]
        columns[rank] = column / np.sqrt(unexplained[pivot])
        unexplained -= columns[rank] ** 2
        unexplained[pivot] = 0
    return None
