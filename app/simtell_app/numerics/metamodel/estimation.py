"""From pooled outputs to the parameters of the response and of its noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gp.families import Fit, fit_families, refit, subset_rows
from simtell_app.numerics.gp.likelihood import Sample
from simtell_app.numerics.gp.noise import NoiseModel, fit_noise, smooth_noise
from simtell_app.numerics.gp.posterior import EXACT_SITES, Process, condition
from simtell_app.numerics.gp.transforms import Transform
from simtell_app.numerics.gp.trend import Trend
from simtell_app.numerics.kernels import Family
from simtell_app.numerics.metamodel.common_numbers import (
    NoiseCorrelation,
    SharedOutputs,
    fit_correlation,
    overlap,
)
from simtell_app.numerics.metamodel.link import fit_with_link

FAMILIES: tuple[Family, ...] = ("matern52", "gaussian", "matern32", "exponential")
# The smooth variance counts for as much as this many degrees of freedom at the site itself.
_TRUST_IN_SMOOTH = 100
_RESIDUAL_ROUNDS = 2
_SEARCH_SITES = 400
_RESIDUAL_SITES = 1_500


@dataclass(frozen=True, eq=False)
class PooledOutputs:
    """Outputs pooled at distinct (n, d) `sites`. Each of the `means` has the variance v(x)/`effort`.

    `squares` has the expectation (`counts` - 1)·v(x): where effort counts replications, it is the sum of squared
    deviations from the mean. `shared` lists the outputs that come from common random numbers.
    The `unordered` axes hold categories, as whole numbers. `deterministic` is the user's word that there is no noise.
    """

    sites: Floats
    means: Floats
    squares: Floats
    counts: Floats
    effort: Floats
    shared: Sequence[SharedOutputs] = ()
    unordered: tuple[int, ...] = ()
    deterministic: bool = False

    @property
    def degrees(self) -> Floats:
        return self.counts - 1

    @property
    def replicated(self) -> bool:
        """Whether the noise is known well enough without the residuals of a fit."""
        if self.deterministic and not self.squares.any():
            return True
        return bool(np.mean(self.counts > 1) >= 0.7 and self.degrees.sum() >= min(4, len(self.counts)))

    @property
    def noiseless(self) -> bool:
        """Whether outputs repeat exactly: at most sites, or at a few whose values differ too much to be chance ties."""
        return not self.squares.any() and (self.replicated or len(np.unique(self.means[self.counts > 1])) > 2)


@dataclass(frozen=True)
class Parameters:
    """All that is searched for, as plain numbers. `response` is best first, and empty if the kernel is given."""

    response: tuple[Fit, ...]
    noise: Fit | None
    correlation: NoiseCorrelation | None
    transform: Transform | None = None


def site_variances(data: PooledOutputs, noise: NoiseModel) -> Floats:
    """v at the sites: the smooth model, giving way to a site's own outputs once they are many."""
    trust = _TRUST_IN_SMOOTH * noise.dispersion
    return (trust * noise.variance(data.sites) + data.squares) / (trust + data.degrees)


def error_covariance(data: PooledOutputs, variances: Floats, correlation: NoiseCorrelation | None) -> Floats:
    """S, or its diagonal if the errors are independent."""
    errors = variances / data.effort
    if correlation is None or len(errors) > EXACT_SITES:
        return errors
    return (
        correlation.matrix(data.sites)
        * overlap(data.shared, data.counts)
        * np.outer(errors**0.5, errors**0.5)
    )


def estimate(
    data: PooledOutputs, *, mean: float | None, trend: Trend, given: Process | None
) -> tuple[Parameters, NoiseModel]:
    """Expects sites that span about 1 on each axis, and means that spread by about 1."""
    correlation = fit_correlation(data.sites, data.shared, data.unordered)
    if data.replicated:
        noise = _smoothed(data, data.sites, data.squares, data.degrees)
    else:
        noise = _noise_from_residuals(data, mean, trend, given)
    if given is not None:
        return Parameters((), noise.fit, correlation), noise
    errors = error_covariance(data, site_variances(data, noise), correlation)
    sample = Sample(data.sites, data.means, errors, mean=mean, trend=trend)
    # Without replications a nugget cannot be told from noise.
    search = partial(fit_families, families=FAMILIES, try_nugget=data.replicated, unordered=data.unordered)
    # A mean or a trend is stated on the output's own scale.
    plain = mean is not None or trend.terms
    fits, transform = (search(sample), None) if plain else fit_with_link(sample, search, data.unordered)
    return Parameters(tuple(fits), noise.fit, correlation, transform), noise


def _smoothed(
    data: PooledOutputs, sites: Floats, squares: Floats, degrees: Floats, start: Fit | None = None
) -> NoiseModel:
    return smooth_noise(
        sites, squares, degrees, fit_noise(sites, squares, degrees, start, unordered=data.unordered)
    )


def _noise_from_residuals(
    data: PooledOutputs, mean: float | None, trend: Trend, given: Process | None
) -> NoiseModel:
    """The noise where most sites have one output: fit the response, smooth its squared residuals, and repeat.

    A residual is smaller than the error behind it, as the fit follows the data. So it counts for only a part
    of a degree of freedom, 1 minus its leverage, which makes each round a step of restricted likelihood.
    """
    rows = subset_rows(data.sites, _RESIDUAL_SITES)
    sites, values, effort = data.sites[rows], data.means[rows], data.effort[rows]
    own_squares, own_degrees = data.squares[rows], data.degrees[rows]
    if len(rows) < 10 and own_degrees.sum() >= 4:
        return NoiseModel(float(own_squares.sum() / own_degrees.sum()))
    few, trend = subset_rows(sites, _SEARCH_SITES), trend.estimable(sites)

    def up_to_scale(noise: NoiseModel) -> tuple[Sample, float]:
        """The sample whose extra variance has the shape of this noise, and the unit of that variance."""
        errors = noise.variance(sites) / effort
        unit = float(errors.mean())
        return Sample(sites, values, np.zeros(len(rows)), errors / unit, mean, trend=trend).subset(few), unit

    # A constant noise can mistake the loud places for signal, and then never recover. Differences between
    # neighbours err the other way, which the rounds do correct.
    noise = NoiseModel(1.0)
    if len(rows) >= 10:
        pairs = KDTree(sites).query(sites, k=2, eps=0.5)[1]
        differences = np.diff(values[pairs])[:, 0] ** 2 / (1 / effort[pairs]).sum(axis=1)
        if (rough := _smoothed(data, sites, own_squares + differences / 2, own_degrees + 0.5)).level > 0:
            noise = rough
    sample, unit = up_to_scale(noise)
    fit = fit_families(sample, FAMILIES[:2], stages=[_SEARCH_SITES], unordered=data.unordered)[0]
    for turn in range(_RESIDUAL_ROUNDS):
        if turn:
            sample, unit = up_to_scale(noise)
            fit = refit(sample, replace(fit, parameters=(*fit.parameters[:-1], math.log(unit))))
        errors = noise.variance(sites) / effort * (math.exp(fit.parameters[-1]) / unit)
        misses, miss_variances = condition(
            replace(given, trend=trend) if given else fit.process(sites, mean, trend), sites, values, errors
        ).leave_one_out()
        kept, was_constant = errors / miss_variances, noise.field is None
        noise = _smoothed(
            data, sites, own_squares + effort * (kept * misses) ** 2, own_degrees + kept, noise.fit
        )
        if noise.level < 1e-200 or (was_constant and noise.field is None):
            break
    return noise
