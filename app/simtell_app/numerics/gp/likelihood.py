"""The one fit: restricted likelihood under weak priors, for any kernel, noise and output transform.

| Symbol | Meaning |
| --- | --- |
| z, D | The transformed values, and the diagonal matrix of the transform's slopes |
| K, E | The kernel's matrix, and the covariance of the untransformed values' errors |
| N, d | The covariance of the noise that seeds share, and the transform's slope at the `shared_level` |
| Γ = K + D·E·D + d²·N = L·L' | The covariance of z |
| P, α = P·z | The inverse of Γ less the mean's share, and the kriging coefficients |
| Γ_a | The derivative of Γ by parameter a |
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gp.kernels.base import KernelFamily, Prior
from simtell_app.numerics.gp.posterior import factorise, orthonormalise
from simtell_app.numerics.gp.transforms import Transform, TransformFamily
from simtell_app.numerics.gp.trend import NO_TREND, Trend

_LONGEST_STEP = 2.0
_ITERATIONS = 40
# In units of log likelihood, so the parameters are then well within their own error.
_TOLERANCE = 0.02
_PRIOR_DEGREES = 4.0
_NUDGE = 1e-5


def jitter_for(sites: int) -> float:
    """Above the rounding error of a Cholesky factor of this size."""
    return 1e-12 + 2e-14 * sites


@dataclass(frozen=True, eq=False)
class Sample:
    """Values at (n, d) sites, whose errors have the covariance E = errors + Σ eₖ·diag(extraₖ), and N besides.

    `errors` is a matrix or its diagonal. `extra` is (n,) or (k, n), and each log eₖ is a parameter with the prior
    `extra_prior`. N is a kernel of the family `shared` at `shared_sites`: the noise that common seeds cause.
    With `transforms`, the kernel describes the values after a transform of that family, which is made straight
    about the `anchors` if there are any. `mean` is None if unknown, as it must be beside a `trend`.
    The sites should span about 1 on each axis, and the (transformed) values spread by about 1: the priors assume so.
    """

    sites: Floats
    values: Floats
    errors: Floats
    extra: Floats | None = None
    mean: float | None = None
    extra_prior: Prior = field(default_factory=lambda: Prior.of([(-3.0, 5.0)]))
    shared: KernelFamily | None = None
    shared_sites: Floats | None = None
    shared_level: float = 0.0
    transforms: TransformFamily | None = None
    anchors: Floats | None = None
    trend: Trend = NO_TREND

    def subset(self, rows: np.ndarray) -> "Sample":
        return replace(
            self,
            sites=self.sites[rows],
            values=self.values[rows],
            errors=self.errors[rows] if self.errors.ndim == 1 else self.errors[np.ix_(rows, rows)],
            extra=None if self.extra is None else self.extra[..., rows],
            shared_sites=None if self.shared_sites is None else self.shared_sites[rows],
            anchors=None if self.anchors is None else self.anchors[rows],
            trend=self.trend.estimable(self.sites[rows]),
        )

    @cached_property
    def terms(self) -> Floats:
        """(n, k): the columns whose coefficients are unknown, and which the restricted likelihood does not see."""
        return np.column_stack(
            [np.ones((len(self.sites), int(self.mean is None))), self.trend.at(self.sites)]
        )

    def priors(self, family: KernelFamily) -> list[Prior]:
        """Of the four parts of the parameters, in their order: the kernel's, the log eₖ, N's and the transform's."""
        none = Prior.of([])
        return [
            family.prior,
            none if self.extra is None else self.extra_prior,
            none if self.shared is None else self.shared.prior,
            none if self.transforms is None else self.transforms.prior,
        ]

    def prior(self, family: KernelFamily) -> Prior:
        return sum(self.priors(family), Prior.of([]))


class Likelihood:
    """`cost` is minus the log of the restricted likelihood times the priors, at one set of parameters."""

    def __init__(self, sample: Sample, family: KernelFamily, parameters: Floats) -> None:
        self.sample, self.family, self.parameters = sample, family, parameters
        count = len(sample.values)
        ends = np.cumsum([len(prior) for prior in sample.priors(family)])
        of_kernel, of_extra, of_shared, self._of_transform = np.split(parameters, ends[:-1])
        self.kernel = family.kernel(of_kernel)
        self.extra_scales = np.exp(of_extra)
        self.shared = sample.shared and sample.shared.kernel(of_shared)
        self.transform = self._transform_at(self._of_transform)

        extra = np.zeros((0, count)) if sample.extra is None else np.atleast_2d(sample.extra)
        self._extra = self.extra_scales[:, None] * extra
        errors, diagonal = sample.errors, self._extra.sum(axis=0)
        errors = errors + (diagonal if errors.ndim == 1 else np.diag(diagonal))
        values, self._scales, log_jacobian = self._transformed(self.transform)
        self._errors = scaled_errors(errors, self._scales) if sample.transforms else errors
        errors = self._errors
        if self.shared and sample.shared_sites is not None:
            self._shared = self.shared.matrix(sample.shared_sites, sample.shared_sites)
            self._shared *= self._shared_scale(self.transform)
            errors = self._shared + (np.diag(errors) if errors.ndim == 1 else errors)

        self._covariance = self.kernel.matrix(sample.sites, sample.sites)
        self._root = factorise(self._covariance, errors, self.kernel.variance, jitter_for(count))
        solved = self._solve(np.column_stack([sample.terms, values - (sample.mean or 0.0)]))
        self._trend, self._beta_root = solved[:, :-1], np.zeros((0, 0))
        if sample.mean is None:
            self._trend, self._beta_root = orthonormalise(self._trend)
        self._residuals = residuals = self._projected(solved[:, -1])
        log_root = np.log(self._root.diagonal()).sum() - np.log(self._beta_root.diagonal()).sum()
        self.cost = float(log_root) - log_jacobian

        # Student priors: they settle a fit to a few sites, and give way to evidence.
        self.prior = sample.prior(family)
        self._offsets, widths = parameters - self.prior.centres, _PRIOR_DEGREES * self.prior.spreads**2
        self._prior_curvature = (_PRIOR_DEGREES + 1) / (widths + self._offsets**2)
        self.cost += (
            float(residuals @ residuals + (_PRIOR_DEGREES + 1) * np.log1p(self._offsets**2 / widths).sum())
            / 2
        )

    def _transform_at(self, parameters: Floats) -> Transform:
        return self.sample.transforms.transform(parameters) if self.sample.transforms else Transform()

    def _shared_scale(self, transform: Transform) -> float:
        return float(transform.slope(np.array(self.sample.shared_level))) ** 2

    def _transformed(self, transform: Transform) -> tuple[Floats, Floats, float]:
        """z, the diagonal of D, and the log Jacobian of the contrasts that the likelihood sees."""
        values = self.sample.values
        anchors = values if self.sample.anchors is None else self.sample.anchors
        scales = transform.slope(anchors)
        contrasts = len(values) - self.sample.terms.shape[1]
        return transform.about(anchors, values), scales, float(np.log(scales).mean()) * contrasts

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        """The gradient of the cost, which is (tr(P·Γ_a) - α'·Γ_a·α)/2, and (n, p) L⁻¹·Γ_a·α."""
        sample, scales = self.sample, self._scales
        solved = self._solve(np.column_stack([self._residuals, self._trend]), trans=1)
        alpha, trend = solved[:, 0], solved[:, 1:]
        lower = lapack.dpotri(self._root, lower=True)[0]
        projector = lower.T + np.tril(lower, -1) - trend @ trend.T
        extra = self._extra * scales**2
        parts = [
            self.kernel.slopes(sample.sites, self._covariance, projector, alpha, jitter_for(len(alpha))),
            (extra @ projector.diagonal(), extra * alpha),
        ]
        if self.shared and sample.shared_sites is not None:
            traces, moved = self.shared.slopes(sample.shared_sites, self._shared, projector, alpha, 0.0)
            scale = self._shared_scale(self.transform)
            parts.append((traces * scale, moved * scale))
        parts += [self._transform_slopes(step, projector, alpha) for step in np.eye(len(self._of_transform))]
        traces, moved = (np.concatenate(part) for part in zip(*parts, strict=True))
        return (traces - moved @ alpha) / 2 + self._prior_curvature * self._offsets, self._solve(moved.T)

    def _transform_slopes(self, step: Floats, projector: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        """A change of z acts as one of Γ with Γ_a·α = -2·dz, and the Jacobian goes with the trace."""
        nudged = [self._transform_at(self._of_transform + sign * _NUDGE * step) for sign in (1, -1)]
        up, down = map(self._transformed, nudged)
        shift, growth = (up[0] - down[0]) / (2 * _NUDGE), np.log(up[1] / down[1]) / (2 * _NUDGE)
        errors = self._errors
        if errors.ndim == 1:
            trace, moved = 2 * (growth * errors) @ projector.diagonal(), 2 * growth * errors * alpha
        else:
            trace = 2 * growth @ np.einsum("ij,ij->i", projector, errors)
            moved = growth * (errors @ alpha) + errors @ (growth * alpha)
        if self.shared:
            rate = math.log(self._shared_scale(nudged[0]) / self._shared_scale(nudged[1])) / (2 * _NUDGE)
            trace = trace + rate * np.vdot(projector, self._shared)
            moved = moved + rate * self._shared @ alpha
        return np.array([trace - (up[2] - down[2]) / _NUDGE]), (moved - 2 * shift)[None]

    @property
    def gradient(self) -> Floats:
        return self._slopes[0]

    @cached_property
    def information(self) -> Floats:
        """The average information of Gilmour, Thompson and Cullis (1995): a positive stand-in for the Hessian."""
        moved = self._projected(self._slopes[1])
        return moved.T @ moved / 2 + np.diag(self._prior_curvature)

    def price(self, columns: slice = slice(None)) -> float:
        """What the freedom of these parameters costs in log evidence, by Laplace's approximation."""
        spreads = self.prior.spreads[columns]
        return max(float(np.linalg.slogdet(self.information[columns, columns] * spreads**2)[1]) / 2, 0.0)

    def sensitivities(self) -> tuple[Floats, Floats]:
        """The (n, p) derivatives of the kriging coefficients α, and the (k, p) ones of the mean's terms."""
        moved = self._slopes[1]
        return -self._solve(self._projected(moved), trans=1), -self._beta_root @ (self._trend.T @ moved)

    def _projected(self, whitened: Floats) -> Floats:
        return whitened - self._trend @ (self._trend.T @ whitened)

    def _solve(self, right: Floats, trans: int = 0) -> Floats:
        return lapack.dtrtrs(self._root, right, lower=True, trans=trans)[0]


def scaled_errors(errors: Floats, scales: Floats) -> Floats:
    """D·E·D, for E given as a matrix or as its diagonal."""
    return errors * scales**2 if errors.ndim == 1 else errors * scales * scales[:, None]


def maximise(
    sample: Sample,
    family: KernelFamily,
    start: Floats,
    *,
    give_up_above: float = math.inf,
    tolerance: float = _TOLERANCE,
) -> Likelihood:
    """A local optimum, by Newton steps on the average information. A hopeless search ends early."""
    prior = sample.prior(family)
    lowest, highest = prior.lowest, prior.highest
    current = Likelihood(sample, family, np.clip(start, lowest, highest))
    for iteration in range(_ITERATIONS):
        # A parameter that presses on its bound stays there, and the others move as if it were fixed.
        free = np.where(current.gradient > 0, current.parameters > lowest, current.parameters < highest)
        if not free.any():
            break
        step = np.zeros(len(free))
        step[free] = _bounded_step(current.information[np.ix_(free, free)], current.gradient[free])
        promised = -float(current.gradient @ step)
        if promised < tolerance or (iteration > 2 and current.cost - 10 * promised > give_up_above):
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
        if not gained > tolerance / 4:
            break
    return current


def _bounded_step(information: Floats, gradient: Floats) -> Floats:
    """The Newton step, damped until no parameter moves too far."""
    curvatures, directions = np.linalg.eigh(information)
    slopes = gradient @ directions
    dampings = np.append(1e-9, 0.02 * 2.0 ** np.arange(80)) + 1e-12 * curvatures[-1]
    steps = -(slopes / (np.abs(curvatures) + dampings[:, None])) @ directions.T
    return steps[np.argmax(np.abs(steps).max(axis=1) <= _LONGEST_STEP)].clip(-_LONGEST_STEP, _LONGEST_STEP)
