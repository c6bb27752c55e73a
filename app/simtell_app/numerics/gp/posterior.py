"""A Gaussian process with a constant mean, given noisy values at some sites."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gp.kernels.base import Kernel
from simtell_app.numerics.kernels import row_blocks

EXACT_SITES = 4_000
PANEL_ENTRIES = 2_000_000
_SINGLE_PRECISION_SITES = 1_000

K = TypeVar("K", bound=Kernel)


@dataclass(frozen=True, eq=False)
class Process(Generic[K]):
    """A constant `mean` (None: unknown), plus a field with this kernel.

    `jitter`, a share of the kernel's variance, is added to the sites' errors to keep rounding in check.
    """

    kernel: K
    mean: float | None = None
    jitter: float = 0.0

    def covariance(self, a: Floats, b: Floats) -> Floats:
        return self.kernel.matrix(a, b)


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


class Posterior(ABC, Generic[K]):
    """With k the covariances between some points and the `basis`, their means are level + k·coefficients.

    Their covariance is the prior's - U·U' + V·V', where U and V are `factors(k)`. A row of k may also be an
    average of such rows, and then stands for that average of the response.
    """

    process: Process[K]
    basis: Floats
    level: float
    coefficients: Floats

    @abstractmethod
    def factors(self, cross: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def sampling_variance(self, explained: Floats, restored: Floats) -> Floats:
        """The variance of the predicted means under fresh simulation noise, from their `factors`."""

    @abstractmethod
    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Per site, its value minus the prediction from all the others, and the variance of that difference."""

    def mean(self, points: Floats) -> Floats:
        panels = row_blocks(len(points), len(self.basis), PANEL_ENTRIES)
        crosses = (self.process.covariance(points[panel], self.basis) for panel in panels)
        return self.level + np.concatenate([cross @ self.coefficients for cross in crosses])

    def predict(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, variance and sampling variance at (q, d) points."""
        moments = np.empty((3, len(points)))
        # Without noise the jitter is what limits the accuracy, and no number of sites averages it away.
        kernel = self.process.kernel
        prior_variance = kernel.diagonal(points) + kernel.variance * self.process.jitter
        for panel in row_blocks(len(points), len(self.basis), PANEL_ENTRIES):
            cross = self.process.covariance(points[panel], self.basis)
            moments[:, panel] = self.moments(cross, prior_variance[panel])
        return moments[0], moments[1], moments[2]

    def moments(self, cross: Floats, prior_variance: Floats | float) -> tuple[Floats, Floats, Floats]:
        explained, restored = self.factors(cross)
        variance = np.maximum(prior_variance - _squared_rows(explained), 0) + _squared_rows(restored)
        sampling = np.maximum(self.sampling_variance(explained, restored), 0)
        return self.level + cross @ self.coefficients, np.maximum(variance, sampling), sampling

    def covariance(self, points: Floats) -> Floats:
        """(q, q) between the responses at the points."""
        explained, restored = self.factors(self.process.covariance(points, self.basis))
        return self.process.covariance(points, points) - explained @ explained.T + restored @ restored.T


def _squared_rows(matrix: Floats) -> Floats:
    return np.einsum("ij,ij->i", matrix, matrix)


class ExactPosterior(Posterior[K]):
    """Through Γ = R + S = L·L'. An unknown mean takes its generalised least-squares value, and adds its error."""

    def __init__(self, process: Process[K], sites: Floats, values: Floats, errors: Floats) -> None:
        self.process, self.basis, self._errors = process, sites, errors
        root = factorise(process.covariance(sites, sites), errors, process.kernel.variance, process.jitter)
        ones, whitened = linalg.solve_triangular(
            root, np.column_stack([np.ones(len(sites)), values]), lower=True
        ).T
        self.level = float(ones @ whitened / (ones @ ones)) if process.mean is None else process.mean
        self.coefficients = linalg.solve_triangular(root, whitened - self.level * ones, lower=True, trans="T")
        self._level_std = 1 / np.linalg.norm(ones) if process.mean is None else 0.0
        self._trend = ones * self._level_std
        self._inverse_root = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]

    def factors(self, cross: Floats) -> tuple[Floats, Floats]:
        explained = blas.dtrmm(1.0, self._inverse_root, cross.T, lower=True).T
        return explained, (self._level_std - explained @ self._trend)[:, None]

    def sampling_variance(self, explained: Floats, restored: Floats) -> Floats:
        whitened = blas.dger(1.0, self._trend, restored[:, 0], a=explained.T)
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
        """By Dubrule (1983), which re-estimates an unknown mean each time."""
        precision = _squared_rows(self._inverse_root.T)
        precision = np.maximum(precision - (self._trend @ self._inverse_root) ** 2, 1e-12 * precision)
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
        # The last feature is the constant. Where the mean is given, that feature is zero.
        self._constant = 1.0 if process.mean is None else 0.0
        offset = float(np.median(values)) if process.mean is None else process.mean
        size = len(self.basis) + 1
        information, noise, right = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
        self._spread = np.empty(len(sites))
        for panel in self._panels():
            features = self._features(process.covariance(sites[panel], self.basis))
            unexplained = kernel.diagonal(sites[panel]) - _squared_rows(features[:, :-1])
            spread = self._spread[panel] = errors[panel] + np.maximum(unexplained, 1e-9 * kernel.variance)
            right += (values[panel] - offset) / spread @ features
            features /= np.sqrt(spread)[:, None]
            information += features.T @ features
            features *= np.sqrt(errors[panel] / spread)[:, None]
            noise += features.T @ features
        prior = np.append(np.ones(size - 1), 1 - self._constant) + 1e-14 * information.diagonal()
        root = factorise(information, prior, 1e-12 * float(information.diagonal().min() + prior.min()), 0.0)
        self._whitener = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
        self._noise = self._whitener @ noise @ self._whitener.T
        weights = self._whitener @ right @ self._whitener
        self.level, self.coefficients = offset + float(weights[-1]), weights[:-1] @ self._inverse_root

    def factors(self, cross: Floats) -> tuple[Floats, Floats]:
        features = self._features(cross)
        return features[:, :-1], blas.dtrmm(1.0, self._whitener, features.T, lower=True).T

    def sampling_variance(self, explained: Floats, restored: Floats) -> Floats:
        return np.einsum("ij,ij->i", restored @ self._noise, restored)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        residuals, kept = np.empty((2, len(self._sites)))
        for panel in self._panels():
            cross = self.process.covariance(self._sites[panel], self.basis)
            residuals[panel] = self._values[panel] - self.level - cross @ self.coefficients
            kept[panel] = np.maximum(1 - _squared_rows(self.factors(cross)[1]) / self._spread[panel], 1e-12)
        return residuals / kept, self._spread / kept

    def _panels(self) -> list[slice]:
        return list(row_blocks(len(self._sites), len(self.basis), 2 * PANEL_ENTRIES))

    def _features(self, cross: Floats) -> Floats:
        whitened = blas.dtrmm(1.0, self._inverse_root, cross.T, lower=True).T
        return np.column_stack([whitened, np.full(len(cross), self._constant)])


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
