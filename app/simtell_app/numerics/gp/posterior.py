"""A Gaussian process with a constant mean and perhaps a trend, given noisy values at some sites."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gp.kernels.base import Kernel
from simtell_app.numerics.gp.trend import NO_TREND, Trend
from simtell_app.numerics.kernels import row_blocks

EXACT_SITES = 4_000
PANEL_ENTRIES = 2_000_000
_SINGLE_PRECISION_SITES = 1_000

K = TypeVar("K", bound=Kernel)


@dataclass(frozen=True, eq=False)
class Process(Generic[K]):
    """A constant `mean` (None: unknown), plus a field with this kernel.

    `jitter`, a share of the kernel's variance, is added to the sites' errors to keep rounding in check.
    A `trend` needs an unknown mean, and sites that can tell its terms apart.
    """

    kernel: K
    mean: float | None = None
    jitter: float = 0.0
    trend: Trend = NO_TREND

    def covariance(self, a: Floats, b: Floats) -> Floats:
        return self.kernel.matrix(a, b)

    def terms(self, points: Floats) -> Floats:
        """(m, p): the constant 1, and the trend's terms."""
        return np.column_stack([np.ones(len(points)), self.trend.at(points)])


def factorise(covariance: Floats, errors: Floats, scale: float, jitter: float) -> Floats:
    """The lower Cholesky factor of covariance + errors + j·scale·I, for the least j ≥ `jitter` that is safe.

    `errors` is a matrix, or its diagonal.
    """
    while True:
        total = covariance + errors if errors.ndim == 2 else covariance.copy()
        total.flat[:: len(total) + 1] += jitter * scale + (errors if errors.ndim == 1 else 0)
        root, failed = lapack.dpotrf(total.T, lower=True, overwrite_a=True)
        if not failed and root.diagonal().min() ** 2 > 1e-13 * scale:
            return root
        if jitter > 1:
            raise linalg.LinAlgError("The covariance is not positive semidefinite.")
        jitter = max(10 * jitter, 1e-12)


def orthonormalise(columns: Floats) -> tuple[Floats, Floats]:
    """Q with orthonormal columns and an upper triangle T with a positive diagonal, such that Q = columns·T."""
    if columns.shape[1] == 1:
        scale = 1 / np.linalg.norm(columns)
        return columns * scale, np.array([[scale]])
    basis, triangle = np.linalg.qr(columns)
    signs = np.sign(triangle.diagonal())
    return basis * signs, lapack.dtrtri(triangle * signs[:, None])[0]


class Posterior(ABC, Generic[K]):
    """With k the covariances of some points with the `basis`, and f their `terms`, the means are f·β + k·coefficients.

    Their covariance is the prior's - U·U' + V·V', where U and V are `factors(k, f)`. Without a trend, f may be left
    out. A row of k and f may also be a weighted sum of such rows, and then stands for that sum of the response.
    """

    process: Process[K]
    basis: Floats
    beta: Floats
    coefficients: Floats

    @property
    def level(self) -> float:
        """The constant mean."""
        return float(self.beta[0])

    @abstractmethod
    def factors(self, cross: Floats, terms: Floats | None = None) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def sampling_variance(self, explained: Floats, restored: Floats) -> Floats:
        """The variance of the predicted means under fresh simulation noise, from their `factors`."""

    @abstractmethod
    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Per site, its value minus the prediction from all the others, and the variance of that difference."""

    def mean(self, points: Floats) -> Floats:
        panels = row_blocks(len(points), len(self.basis), PANEL_ENTRIES)
        fields = [
            self.process.kernel.weighted(points[panel], self.basis, self.coefficients) for panel in panels
        ]
        return self.process.terms(points) @ self.beta + np.concatenate(fields)

    def predict(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, variance and sampling variance at (q, d) points."""
        moments = np.empty((3, len(points)))
        # Without noise the jitter is what limits the accuracy, and no number of sites averages it away.
        kernel = self.process.kernel
        prior_variance = kernel.diagonal(points) + kernel.variance * self.process.jitter
        for panel in row_blocks(len(points), len(self.basis), PANEL_ENTRIES):
            cross = self.process.covariance(points[panel], self.basis)
            moments[:, panel] = self.moments(cross, self.process.terms(points[panel]), prior_variance[panel])
        return moments[0], moments[1], moments[2]

    def moments(
        self, cross: Floats, terms: Floats, prior_variance: Floats | float
    ) -> tuple[Floats, Floats, Floats]:
        explained, restored = self.factors(cross, terms)
        variance = np.maximum(prior_variance - _squared_rows(explained), 0) + _squared_rows(restored)
        sampling = np.maximum(self.sampling_variance(explained, restored), 0)
        return terms @ self.beta + cross @ self.coefficients, np.maximum(variance, sampling), sampling

    def covariance(self, points: Floats) -> Floats:
        """(q, q) between the responses at the points."""
        explained, restored = self.factors(
            self.process.covariance(points, self.basis), self.process.terms(points)
        )
        return self.process.covariance(points, points) - explained @ explained.T + restored @ restored.T


def _squared_rows(matrix: Floats) -> Floats:
    return np.einsum("ij,ij->i", matrix, matrix)


class ExactPosterior(Posterior[K]):
    """Through Γ = R + S = L·L'. An unknown β takes its generalised least-squares value, and adds its error."""

    def __init__(self, process: Process[K], sites: Floats, values: Floats, errors: Floats) -> None:
        self.process, self.basis, self._errors = process, sites, errors
        root = factorise(process.covariance(sites, sites), errors, process.kernel.variance, process.jitter)
        solved = linalg.solve_triangular(root, np.column_stack([process.terms(sites), values]), lower=True)
        terms, whitened = solved[:, :-1], solved[:, -1]
        if process.mean is None:
            self._trend, self._beta_root = orthonormalise(terms)
            self.beta = self._beta_root @ (whitened @ self._trend)
        else:
            self._trend, self._beta_root, self.beta = 0 * terms, np.zeros((1, 1)), np.array([process.mean])
        self.coefficients = linalg.solve_triangular(root, whitened - terms @ self.beta, lower=True, trans="T")
        self._inverse_root = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]

    def mean(self, points: Floats) -> Floats:
        if points is not self.basis:
            return super().mean(points)
        # A kernel may remember what it has worked out for the basis, though not for panels of it.
        return (
            self.process.terms(points) @ self.beta
            + self.process.covariance(points, points) @ self.coefficients
        )

    def factors(self, cross: Floats, terms: Floats | None = None) -> tuple[Floats, Floats]:
        explained = blas.dtrmm(1.0, self._inverse_root, cross.T, lower=True).T
        return explained, (
            self._beta_root if terms is None else terms @ self._beta_root
        ) - explained @ self._trend

    def sampling_variance(self, explained: Floats, restored: Floats) -> Floats:
        whitened = blas.dgemm(1.0, self._trend, restored.T, 1.0, explained.T)
        # Twice as fast, and S^½·L'⁻¹ has norm at most 1, so about six digits remain. A given model has no
        # jitter, and keeps all its digits.
        if self._errors.ndim == 1 and self.process.jitter and len(self.basis) > _SINGLE_PRECISION_SITES:
            parts = blas.strmm(1.0, self._noise_root, whitened.astype(np.float32), lower=True, trans_a=True)
            return _squared_rows(parts.T).astype(float)
        weights = blas.dtrmm(1.0, self._inverse_root, whitened, lower=True, trans_a=True, overwrite_b=True).T
        return np.einsum(
            "ij,ij->i", weights, weights * self._errors if self._errors.ndim == 1 else weights @ self._errors
        )

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """By Dubrule (1983), which re-estimates an unknown β each time."""
        precision = _squared_rows(self._inverse_root.T)
        precision = np.maximum(
            precision - _squared_rows(self._inverse_root.T @ self._trend), 1e-12 * precision
        )
        return self.coefficients / precision, 1 / precision

    @cached_property
    def _noise_root(self) -> np.ndarray:
        return np.asfortranarray(self._inverse_root * np.sqrt(self._errors), dtype=np.float32)


class SparsePosterior(Posterior[K]):
    """For too many sites to factorise: the field is seen through its values at a basis of them.

    What the basis leaves unexplained at a site counts as more noise there (Snelson and Ghahramani, 2006).
    Every site is used, at a cost of n·m² for m basis sites.
    """

    def __init__(
        self, process: Process[K], sites: Floats, values: Floats, errors: Floats, basis_size: int
    ) -> None:
        kernel = process.kernel
        self.process, self._sites, self._values, self._errors = process, sites, values, errors
        self.basis = _informative_sites(process, sites, basis_size)
        root = factorise(process.covariance(self.basis, self.basis), np.zeros(1), kernel.variance, 1e-10)
        self._inverse_root = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
        # The last features are the terms. Where the mean is given, they are zero.
        self._unknown, rank = float(process.mean is None), len(self.basis)
        offset = float(np.median(values)) if process.mean is None else process.mean
        size = rank + 1 + len(process.trend.terms)
        information, noise, right = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
        self._spread = np.empty(len(sites))
        for panel in self._panels():
            features = self._features(
                process.covariance(sites[panel], self.basis), process.terms(sites[panel])
            )
            unexplained = kernel.diagonal(sites[panel]) - _squared_rows(features[:, :rank])
            spread = self._spread[panel] = errors[panel] + np.maximum(unexplained, 1e-9 * kernel.variance)
            right += (values[panel] - offset) / spread @ features
            features /= np.sqrt(spread)[:, None]
            information += features.T @ features
            features *= np.sqrt(errors[panel] / spread)[:, None]
            noise += features.T @ features
        prior = (
            np.append(np.ones(rank), np.full(size - rank, 1 - self._unknown)) + 1e-14 * information.diagonal()
        )
        root = factorise(information, prior, 1e-12 * float(information.diagonal().min() + prior.min()), 0.0)
        self._whitener = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
        self._noise = self._whitener @ noise @ self._whitener.T
        weights = self._whitener @ right @ self._whitener
        self.beta, self.coefficients = weights[rank:], weights[:rank] @ self._inverse_root
        self.beta[0] += offset

    def factors(self, cross: Floats, terms: Floats | None = None) -> tuple[Floats, Floats]:
        features = self._features(cross, np.ones((len(cross), 1)) if terms is None else terms)
        return features[:, : len(self.basis)], blas.dtrmm(1.0, self._whitener, features.T, lower=True).T

    def sampling_variance(self, explained: Floats, restored: Floats) -> Floats:
        return np.einsum("ij,ij->i", restored @ self._noise, restored)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        residuals, kept = np.empty((2, len(self._sites)))
        for panel in self._panels():
            cross = self.process.covariance(self._sites[panel], self.basis)
            terms = self.process.terms(self._sites[panel])
            residuals[panel] = self._values[panel] - terms @ self.beta - cross @ self.coefficients
            kept[panel] = np.maximum(
                1 - _squared_rows(self.factors(cross, terms)[1]) / self._spread[panel], 1e-12
            )
        return residuals / kept, self._spread / kept

    def _panels(self) -> list[slice]:
        return list(row_blocks(len(self._sites), len(self.basis), 2 * PANEL_ENTRIES))

    def _features(self, cross: Floats, terms: Floats) -> Floats:
        whitened = blas.dtrmm(1.0, self._inverse_root, cross.T, lower=True).T
        return np.column_stack([whitened, self._unknown * terms])


def _informative_sites(process: Process, sites: Floats, count: int) -> Floats:
    """At most `count` sites, each the least explained by those before it, out of a random four times as many."""
    pool = sites[np.random.default_rng(0).permutation(len(sites))[: 4 * count]]
    covariance = process.covariance(pool, pool)
    _, order, rank, _ = lapack.dpstrf(
        covariance.T, tol=1e-9 * process.kernel.variance, lower=True, overwrite_a=True
    )
    return pool[order[: min(rank, count)] - 1]


def condition(
    process: Process[K], sites: Floats, values: Floats, errors: Floats, *, exact_sites: int = EXACT_SITES
) -> Posterior[K]:
    """The process given (n,) values at (n, d) sites. `errors` is the values' covariance, or its diagonal.

    Past `exact_sites` sites the answer is approximate, and ignores correlation between the errors.
    """
    if len(sites) <= exact_sites:
        return ExactPosterior(process, sites, values, errors)
    return SparsePosterior(
        process, sites, values, errors if errors.ndim == 1 else errors.diagonal(), exact_sites // 4
    )
