"""The parameters of one kernel family, by restricted likelihood under weak priors."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import lapack

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.kernels import Family, Kernel
from simtell_app.numerics.kriging.posterior import factorise
from simtell_app.numerics.kriging.warping import log_slope_blocks, warp

_LONGEST_STEP = 2.0
_ITERATIONS = 40
# In units of log likelihood, so the parameters are then well within their own error.
_TOLERANCE = 0.02
# Standard deviations of the priors: on the log of each rate, of the variance and of the extra variance.
_RATE_SPREAD, _VARIANCE_SPREAD, _EXTRA_SPREAD = 1.5, 3.0, 5.0
_BEND_SPREAD = 4.0
_LARGEST_BEND = 8.0
_PRIOR_DEGREES = 4.0


def jitter_for(sites: int) -> float:
    """Above the rounding error of a Cholesky factor of this size."""
    return 1e-12 + 2e-14 * sites


@dataclass(frozen=True, eq=False)
class Sample:
    """Values at (n, d) sites, with the covariance R + errors + e·diag(extra).

    `errors` is a matrix or its diagonal. With `extra`, e is one more parameter; if `bent`, so is a bend
    of each axis. `mean` is None if unknown.
    The sites should span about 1 on each axis, and the values spread by about 1: the priors assume so.
    """

    sites: Floats
    values: Floats
    errors: Floats
    extra: Floats | None = None
    mean: float | None = None
    bent: bool = False

    def subset(self, rows: np.ndarray) -> "Sample":
        errors = self.errors[rows] if self.errors.ndim == 1 else self.errors[np.ix_(rows, rows)]
        extra = None if self.extra is None else self.extra[rows]
        return Sample(self.sites[rows], self.values[rows], errors, extra, self.mean, self.bent)

    @cached_property
    def prior(self) -> tuple[Floats, Floats]:
        """The centres and spreads of the log rates, the log variance, any bends, and any log e.

        The more axes there are, the less each is likely to matter.
        """
        dimension = self.sites.shape[1]
        rows = [(math.log(3 / math.sqrt(dimension)), _RATE_SPREAD)] * dimension + [(0.0, _VARIANCE_SPREAD)]
        rows += [(0.0, _BEND_SPREAD / math.sqrt(dimension))] * (dimension * self.bent)
        rows += [(-3.0, _EXTRA_SPREAD)] * (self.extra is not None)
        centres, spreads = np.array(rows).T
        return centres, spreads

    @property
    def bend_columns(self) -> slice:
        """Where the bends stand among the parameters."""
        dimension = self.sites.shape[1]
        return slice(dimension + 1, dimension + 1 + dimension * self.bent)


def theta_power(family: Family) -> int:
    """θ is a rate, in 1/length, to this power."""
    return 2 if family == "gaussian" else 1


def kernel_at(family: Family, parameters: Floats, dimension: int) -> Kernel:
    """The kernel with these log rates and log variance. At equal rates the families fall off over like distances."""
    theta = np.exp(theta_power(family) * parameters[:dimension])
    return Kernel(
        family, theta / 2 if family in ("gaussian", "exponential") else theta, math.exp(parameters[dimension])
    )


@lru_cache(maxsize=8)
def _above_diagonal(size: int) -> Floats:
    return np.triu(np.ones((size, size)), 1)


class Likelihood:
    """`cost` is minus the log of the restricted likelihood times the priors, at one set of parameters."""

    def __init__(self, sample: Sample, family: Family, parameters: Floats) -> None:
        self.sample, self.family, self.parameters = sample, family, parameters
        count, dimension = sample.sites.shape
        self.kernel = kernel_at(family, parameters, dimension)
        self._extra = np.zeros(count) if sample.extra is None else math.exp(parameters[-1]) * sample.extra
        self._bends = parameters[sample.bend_columns] if sample.bent else None
        warped = warp(sample.sites, self._bends)
        self._covariance = self.kernel.matrix(warped, warped)
        errors = sample.errors + (self._extra if sample.errors.ndim == 1 else np.diag(self._extra))
        self._root = factorise(self._covariance, errors, self.kernel.variance, jitter_for(count))
        ones, residuals = self._solve(
            np.column_stack([np.ones(count), sample.values - (sample.mean or 0.0)])
        ).T
        self.cost = float(np.log(self._root.diagonal()).sum())
        self._trend = np.zeros(count)
        if sample.mean is None:
            self._trend = ones / np.linalg.norm(ones)
            residuals = residuals - self._trend * (self._trend @ residuals)
            self.cost += math.log(np.linalg.norm(ones))
        self._ones, self._residuals = ones, residuals

        # Student priors: they settle a fit to a few sites, and give way to evidence.
        centres, spreads = sample.prior
        self._offsets, widths = parameters - centres, _PRIOR_DEGREES * spreads**2
        self._prior_curvature = (_PRIOR_DEGREES + 1) / (widths + self._offsets**2)
        self.cost += (
            float(residuals @ residuals + (_PRIOR_DEGREES + 1) * np.log1p(self._offsets**2 / widths).sum())
            / 2
        )

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        """The gradient of the cost, and (n, p) L⁻¹·Γ_a·α, with Γ_a the derivative of Γ and α = Γ⁻¹(y - mean).

        With P the inverse of Γ less the mean's share, the gradient is (tr(P·Γ_a) - α'·Γ_a·α)/2.
        """
        sites = self.sample.sites
        count, dimension = sites.shape
        alpha, trend = self._solve(np.column_stack([self._residuals, self._trend]), trans=1).T
        inverse = lapack.dpotri(self._root, lower=True)[0].T
        traces, moved = np.zeros(len(self.parameters)), np.zeros((len(self.parameters), count))
        # Only the strict upper triangle is visited; the diagonal follows.
        for rows, rest, slopes in log_slope_blocks(self.kernel, self._bends, sites, sites, upper=True):
            covariance = self._covariance[rows, rest].copy()
            covariance[:, : len(covariance)] *= _above_diagonal(len(covariance))
            projector = inverse[rows, rest] - np.outer(trend[rows], trend[rest])
            for index, change in slopes:
                change *= covariance
                traces[index] += 2 * np.vdot(change, projector)
                moved[index, rows] += change @ alpha[rest]
                moved[index, rest] += alpha[rows] @ change
            traces[dimension] += 2 * np.vdot(covariance, projector)
        diagonal, jitter = inverse.diagonal() - trend**2, jitter_for(count) * self.kernel.variance
        traces[dimension] += (self.kernel.variance + jitter) * diagonal.sum()
        moved[dimension] = self._covariance @ alpha + jitter * alpha
        if self.sample.extra is not None:
            traces[-1], moved[-1] = diagonal @ self._extra, self._extra * alpha
        return (traces - moved @ alpha) / 2 + self._prior_curvature * self._offsets, self._solve(moved.T)

    @property
    def gradient(self) -> Floats:
        return self._slopes[0]

    @cached_property
    def information(self) -> Floats:
        """The average information of Gilmour, Thompson and Cullis (1995): a positive stand-in for the Hessian."""
        moved = self._projected(self._slopes[1])
        return moved.T @ moved / 2 + np.diag(self._prior_curvature)

    @property
    def bend_price(self) -> float:
        """What the bends' freedom costs in log evidence, by Laplace's approximation."""
        if not self.sample.bent:
            return 0.0
        columns = self.sample.bend_columns
        spreads = self.sample.prior[1][columns]
        return max(float(np.linalg.slogdet(self.information[columns, columns] * spreads**2)[1]) / 2, 0.0)

    def sensitivities(self) -> tuple[Floats, Floats]:
        """The (n, p) derivatives of the kriging coefficients α, and the (p,) ones of the estimated mean."""
        moved = self._slopes[1]
        return -self._solve(self._projected(moved), trans=1), -self._trend @ moved / np.linalg.norm(
            self._ones
        )

    def _projected(self, whitened: Floats) -> Floats:
        return whitened - np.outer(self._trend, self._trend @ whitened)

    def _solve(self, right: Floats, trans: int = 0) -> Floats:
        return lapack.dtrtrs(self._root, right, lower=True, trans=trans)[0]


def maximise(sample: Sample, family: Family, start: Floats, *, give_up_above: float = math.inf) -> Likelihood:
    """A local optimum, by Newton steps on the average information. A hopeless search ends early."""
    current = Likelihood(sample, family, start)
    centres = sample.prior[0]
    lowest, highest = centres - 25, centres + 20
    lowest[sample.bend_columns], highest[sample.bend_columns] = -_LARGEST_BEND, _LARGEST_BEND
    for iteration in range(_ITERATIONS):
        step = _bounded_step(current.information, current.gradient)
        promised = -float(current.gradient @ step)
        if promised < _TOLERANCE or (iteration > 2 and current.cost - 10 * promised > give_up_above):
            break
        length = 1.0
        for _ in range(4):
            trial = Likelihood(sample, family, np.clip(current.parameters + length * step, lowest, highest))
            gained = current.cost - trial.cost
            if gained > 0.1 * length * promised:
                break
            # The least of the parabola through the two values and the first slope.
            length *= max(0.1, length * promised / (2 * (length * promised - gained)))
        if gained > 0:
            current = trial
        if not gained > _TOLERANCE / 4:
            break
    return current


def _bounded_step(information: Floats, gradient: Floats) -> Floats:
    """The Newton step, damped until no parameter moves too far."""
    curvatures, directions = np.linalg.eigh(information)
    slopes = gradient @ directions
    dampings = np.append(1e-9, 0.02 * 2.0 ** np.arange(80)) + 1e-12 * curvatures[-1]
    steps = -(slopes / (np.abs(curvatures) + dampings[:, None])) @ directions.T
    return steps[np.argmax(np.abs(steps).max(axis=1) <= _LONGEST_STEP)].clip(-_LONGEST_STEP, _LONGEST_STEP)
