"""The fit of the higher-order field and the warp, by penalised likelihood with exact gradients."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.linalg.lapack import dpotri
from scipy.optimize import OptimizeResult, minimize
from scipy.special import ndtri

from simtell_app.numerics.arrays import Floats, Ints, weighted_counts
from simtell_app.numerics.spectral.basis import Basis
from simtell_app.numerics.spectral.field import FieldParameters, Layer, covariance_table, spectra
from simtell_app.numerics.spectral.lattice import Lattice
from simtell_app.numerics.spectral.posterior import factorise
from simtell_app.numerics.spectral.warp import Warp

# Bounds on variances, for data scaled to a variance of about 1.
_VARIANCES = (1e-6, 1e3)
_NUGGETS = (1e-9, 10.0)
# The field's smoothness is its order less half the dimension. The order may exceed d/2 by this much.
_SMOOTHEST = 4
# The prior's standard deviation on a log range.
_RANGE_SPREAD = 1.0
# (strength, size in resolutions) of the priors that keep a standard deviation from falling below that size.
_FIELD_PULL, _NUGGET_PULL = (1.0, 3.0), (0.25, 0.25)
# The warp is straight for at least this many resolutions, or standard errors, from its pivot.
_BEND = 2.0
_STEP = 1e-5


@dataclass(frozen=True)
class Sample:
    """Sample means at distinct nodes, their variances, and the smallest difference that matters.

    With `smoothest`, each layer's order is the highest on offer and is not fitted.
    """

    nodes: Ints
    means: Floats
    variances: Floats
    resolution: float
    smoothest: bool = False


@dataclass(frozen=True)
class Fit:
    """`field` describes the warped outputs. `on_plateau` says where the warp's pivot is.

    `surprise` is the deepest fall of a sample mean below its prediction from the earlier ones, over the deepest
    that a normal law would give.
    """

    field: FieldParameters
    warp: Warp
    on_plateau: bool
    resolution: float
    surprise: float = 1.0


def _plateau(means: Floats) -> float:
    """The level at which the poorer half of the means crowd most."""
    levels = np.sort(means)[len(means) // 2 :]
    count = len(levels) // 3
    start = np.argmin(levels[count:] - levels[: len(levels) - count])
    return float(levels[start + count // 2])


class Likelihood:
    """Minus the log posterior density of a vector of parameters.

    The vector holds, for the joint layer and then each margin, (log variance, order, log ranges); then the log of
    the nugget and the log of the warp's softness in units of the resolution.
    """

    def __init__(self, basis: Basis, lags: Ints, sample: Sample, *, on_plateau: bool) -> None:
        """`lags` are the (m, m) indices of the sample's pairs into a table over the basis's lags."""
        self._basis, self._lags, self._sample, self._on_plateau = basis, lags, sample, on_plateau
        lowest = float(np.min(sample.means + np.sqrt(sample.variances)))
        self._pivot = _plateau(sample.means) if on_plateau else lowest
        rows: list[tuple[float, ...]] = []
        self._layers: list[slice] = []
        for part in [basis, *basis.margins]:
            self._layers.append(slice(len(rows), len(rows) + 2 + len(part.axes)))
            rows += self._layer_priors(part, 0.5 if part is basis else 0.2 / len(basis.axes))
        rows += [(*np.log(_NUGGETS), math.log(1e-2), 0.0), self._softness_prior()]
        self.lower, self.upper, self.centre, self.stiffness = np.array(rows).T
        self.orders = [layer.start + 1 for layer in self._layers]
        if sample.smoothest:
            self.lower[self.orders] = self.upper[self.orders]

    @staticmethod
    def _layer_priors(part: Basis, variance: float) -> list[tuple[float, ...]]:
        """(lower bound, upper bound, centre, 1/variance) of a normal prior on each entry."""
        lowest = max(1, sum(axis.levels > 3 for axis in part.axes) // 2)
        rows = [
            (*np.log(_VARIANCES), math.log(variance), 0.02),
            (lowest, lowest + _SMOOTHEST, lowest + 2, 0.25),
        ]
        for axis in part.axes:
            span = axis.levels if axis.ordered else 2
            rows.append((math.log(0.1), math.log(4 * span), math.log(0.25 * span), _RANGE_SPREAD**-2))
        return rows

    def _softness_prior(self) -> tuple[float, float, float, float]:
        sample = self._sample
        heights = np.abs(sample.means - self._pivot)
        near = heights <= np.quantile(heights, 0.25)
        # A bend within the noise or the resolution would only distort the points that matter.
        error = math.sqrt(np.median(sample.variances[near]))
        least = max(_BEND * max(sample.resolution, error), 0.1 * heights[near].max())
        lower, upper = np.log(np.array([least, 10 * (least + heights.max())]) / sample.resolution)
        return lower, upper, upper - 3, 0.05

    def unpack(self, vector: Floats) -> Fit:
        joint, *margins = (
            Layer(math.exp(part[0]), float(part[1]), tuple(np.exp(part[2:]).tolist()))
            for part in (vector[layer] for layer in self._layers)
        )
        return Fit(
            FieldParameters(joint, tuple(margins), math.exp(vector[-2])),
            self._warp(vector[-1]),
            self._on_plateau,
            self._sample.resolution,
        )

    def pack(self, fit: Fit) -> Floats:
        entries = [
            entry
            for layer in (fit.field.joint, *fit.field.margins)
            for entry in (math.log(layer.variance), layer.order, *np.log(layer.ranges))
        ]
        softness = math.log(fit.warp.softness / self._sample.resolution)
        return np.clip([*entries, math.log(fit.field.nugget), softness], self.lower, self.upper)

    def _warp(self, log_softness: float) -> Warp:
        warp = Warp(self._pivot, math.exp(log_softness) * self._sample.resolution)
        bent = warp.forward(self._sample.means)
        return replace(warp, centre=float(bent.mean()), scale=math.hypot(bent.std(), self._sample.resolution))

    def _warped(self, warp: Warp) -> tuple[Floats, Floats, float, float]:
        """The values, their noise, the log of the Jacobian, and the squared resolution, all in z."""
        sample = self._sample
        jacobian = float(np.log(warp.slope(sample.means) * sample.resolution).sum())
        return (
            *warp.observations(sample.means, sample.variances),
            jacobian,
            (sample.resolution / warp.scale) ** 2,
        )

    def _factor(self, table: Floats, noise: Floats) -> Floats:
        matrix = table.take(self._lags)
        matrix.flat[:: len(noise) + 1] += noise
        return factorise(matrix)

    def surprise(self, fit: Fit) -> float:
        values, noise, *_ = self._warped(fit.warp)
        table = covariance_table(spectra(self._basis, fit.field), fit.field.nugget)
        innovations = solve_triangular(self._factor(table, noise), values, lower=True)
        return float(innovations.min() / ndtri(0.5 / (len(values) + 10)))

    def __call__(self, vector: Floats) -> tuple[float, Floats]:
        """The value and its gradient, which is tr(W·dK) with W = (K⁻¹ - αα')/2 and α = K⁻¹z."""
        fit = self.unpack(vector)
        values, noise, jacobian, resolution = self._warped(fit.warp)
        layers = spectra(self._basis, fit.field)
        table = covariance_table(layers, fit.field.nugget)
        factor = self._factor(table, noise)
        alpha = cho_solve((factor, True), values, check_finite=False)
        value = 0.5 * values @ alpha + np.log(factor.diagonal()).sum() - jacobian

        # The lags are symmetric, so one triangle of the inverse counts for both halves.
        weights = dpotri(factor, lower=True, overwrite_c=True)[0].T
        by_noise = 0.5 * (weights.diagonal() - alpha**2)
        weights -= np.outer(0.5 * alpha, alpha)
        np.fill_diagonal(weights, by_noise)
        by_table = weighted_counts(self._lags.ravel(), weights.ravel(), table.size).reshape(table.shape)
        gradient = np.zeros(len(vector))
        gradient[self._layers[0]] = layers[0].gradient(by_table)
        for entries, layer in zip(self._layers[1:], layers[1:], strict=True):
            rows = by_table.reshape(len(by_table), -1)
            gradient[entries] = layer.gradient(rows.sum(axis=1))
            by_table = by_table.sum(axis=0)
        gradient[-2] = fit.field.nugget * by_noise.sum()

        # Noise can hide variation of the size that matters. Unless the data rule it out, assume it is there.
        by_resolution = 0.0
        for index, (strength, size) in ((0, _FIELD_PULL), (-2, _NUGGET_PULL)):
            ratio = size**2 * resolution / math.exp(vector[index])
            value += strength * math.log1p(ratio)
            gradient[index] -= strength * ratio / (1 + ratio)
            by_resolution += strength * ratio / (1 + ratio) / resolution

        # The warp is cheap, so it is differenced.
        new_values, new_noise, new_jacobian, new_resolution = self._warped(self._warp(vector[-1] + _STEP))
        change = alpha @ (new_values - values) + by_noise @ (new_noise - noise) - (new_jacobian - jacobian)
        gradient[-1] = (change + by_resolution * (new_resolution - resolution)) / _STEP
        offsets = vector - self.centre
        return value + 0.5 * self.stiffness @ offsets**2, gradient + self.stiffness * offsets

    def short_ranged(self) -> Floats:
        """A start for a response with fine detail, which a start from long ranges would take for a nugget."""
        vector = self.centre.copy()
        for layer in self._layers:
            vector[layer][2:] -= 1.6
        return np.clip(vector, self.lower, self.upper)


def _descend(
    likelihood: Likelihood, start: Floats, lower: Floats, upper: Floats, steps: int
) -> tuple[float, Floats]:
    # Log ranges are several times better determined than the rest; even scales save most of the iterations.
    scales = np.where(likelihood.stiffness == _RANGE_SPREAD**-2, 0.4, 1.0)

    def scaled(position: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood(position * scales)
        return value, gradient * scales

    last = math.inf

    def stop_when_level(intermediate_result: OptimizeResult) -> None:
        nonlocal last
        if last - intermediate_result.fun < 0.01:
            raise StopIteration
        last = intermediate_result.fun

    result = minimize(
        scaled,
        np.clip(start, lower, upper) / scales,
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(lower / scales, upper / scales, strict=True)),
        callback=stop_when_level,
        options={"maxiter": steps, "maxfun": 2 * steps, "gtol": 0.05},
    )
    return result.fun, result.x * scales


def fit_field(lattice: Lattice, sample: Sample, previous: Fit | None = None) -> Fit:
    """The better of two fits, one for each pivot of the warp. `previous` is the start for its own.

    The orders vary freely at first, and are then made whole, so that each layer is a Markov field.
    """
    basis, lags = lattice.banded(sample.nodes)
    ends = []
    for on_plateau in (False, True):
        likelihood = Likelihood(basis, lags, sample, on_plateau=on_plateau)
        if previous is not None and previous.on_plateau == on_plateau:
            start = likelihood.pack(previous)
        else:
            start = likelihood.short_ranged() if on_plateau else likelihood.centre
        ends.append((*_descend(likelihood, start, likelihood.lower, likelihood.upper, 25), likelihood))
    _, vector, likelihood = min(ends, key=lambda end: end[0])
    lower, upper = likelihood.lower.copy(), likelihood.upper.copy()
    # Too rough costs a few trials; too smooth costs the answer. So the rounding leans down.
    lower[likelihood.orders] = upper[likelihood.orders] = np.floor(vector[likelihood.orders] + 0.3)
    _, vector = _descend(likelihood, vector, lower, upper, 8)
    # Rounded, so that the last digits of the outputs, and so their units, leave no trace.
    fit = likelihood.unpack(np.round(vector, 2))
    return replace(fit, surprise=round(likelihood.surprise(fit), 2))
