"""A response surface fitted to pooled outputs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gp.kernels.stationary import StationaryKernel, log_slope_blocks
from simtell_app.numerics.gp.likelihood import Likelihood, Sample
from simtell_app.numerics.gp.noise import smooth_noise
from simtell_app.numerics.gp.posterior import PANEL_ENTRIES, Posterior, Process, condition
from simtell_app.numerics.gp.signs import keep_sign
from simtell_app.numerics.gp.transforms import Z_95
from simtell_app.numerics.gp.trend import Trend
from simtell_app.numerics.kernels import ProductKernel, row_blocks
from simtell_app.numerics.metamodel.common_numbers import sample_covariance
from simtell_app.numerics.metamodel.estimation import (
    Parameters,
    PooledOutputs,
    error_covariance,
    estimate,
    site_variances,
)
from simtell_app.numerics.metamodel.link import linearised
from simtell_app.numerics.metamodel.measures import PointMasses, ProductMasses
from simtell_app.numerics.metamodel.units import Units

# With more sites than this the parameters are known well enough to be taken as exact.
_UNCERTAIN_SITES = 600
# The parameters' error adds to the prediction's error, and as much again is missing from the variance that is
# computed with them (Prasad and Rao, 1990).
_PARAMETER_ERROR_FACTOR = 2.0
# No family is exactly true, so likelihood ratios overstate the case for the leader.
_TEMPERATURE = 1.5


@dataclass(frozen=True)
class Prediction:
    """Of the mean response, with a 95% interval. `sampling_std` is the part of `std` that noise causes."""

    mean: Floats
    std: Floats
    sampling_std: Floats
    low: Floats
    high: Floats


def _affordable_trend(data: PooledOutputs, degree: int, *, fitting: bool) -> tuple[int, Trend]:
    """The highest degree up to `degree` that leaves two sites over for any fit, and its trend."""
    for tried in range(degree, 0, -1):
        whole = Trend.polynomial(tried, data.sites, data.unordered)
        trend = whole.estimable(data.sites)
        spare = len(data.sites) - len(trend.terms) - 1
        # With no site to spare, terms may have been dropped for lack of sites and not for lack of meaning.
        if spare >= (2 if fitting else trend != whole):
            return tried, trend
    return 0, Trend()


class Surface:
    """Stochastic kriging (Ankenman, Nelson and Staum, 2010). What is not given of `kernel` and `mean` is fitted.

    A given kernel gets the plain formulas, with each site's own sample variance. A fitted one is averaged with the
    other families that the data support, and `std` allows for the error of its parameters. A polynomial trend of
    the `degree` asked for is lowered while the sites are too few for it. If nothing is given, the fit may choose
    an output `transform`; the `members` then describe the transformed response.
    `parameters`, from an earlier surface on much the same data, saves the search.
    """

    def __init__(
        self,
        data: PooledOutputs,
        *,
        kernel: ProductKernel | None = None,
        mean: float | None = None,
        degree: int = 0,
        parameters: Parameters | None = None,
    ) -> None:
        # A kernel, a mean or a trend that the user gives gets the plain formulas, whatever their sign.
        self._signed_results = data.means if kernel is None and mean is None and not degree else np.zeros(0)
        self.units = units = Units.of(data, kernel, mean)
        self.data = data = units.observations(data)
        level = None if mean is None else 0.0
        self.degree, trend = _affordable_trend(data, degree, fitting=kernel is None or not data.replicated)
        given = (
            None
            if kernel is None
            else Process(StationaryKernel(units.kernel(kernel, inward=True)), level, trend=trend)
        )
        if parameters is None or not data.replicated:
            parameters, self.noise = estimate(data, mean=level, trend=trend, given=given)
        else:
            self.noise = smooth_noise(data.sites, data.squares, data.degrees, parameters.noise)
        self.parameters, self.transform = parameters, parameters.transform

        self.variances = site_variances(data, self.noise)
        if given is not None:
            self.variances = np.where(
                data.counts > 1, data.squares / np.maximum(data.degrees, 1), self.variances
            )
        errors = None if given is None else sample_covariance(data.shared, data.counts)
        if errors is None:
            errors = error_covariance(data, self.variances, parameters.correlation)
        sample = Sample(data.sites, data.means, errors, mean=level, trend=trend)
        if self.transform is not None:
            sample = linearised(sample, self.transform, parameters.response[0])[0]
        self._sample = sample

        fits = parameters.response[: 1 if len(data.sites) > _UNCERTAIN_SITES else None]
        processes = [given] if given else [fit.process(data.sites, level, trend) for fit in fits]
        self.members = [condition(process, data.sites, sample.values, sample.errors) for process in processes]
        odds = np.exp([(fits[0].cost - fit.cost) / _TEMPERATURE for fit in fits] or [0.0])
        self.weights = odds / odds.sum()

    @property
    def leader(self) -> Posterior[StationaryKernel]:
        """The most likely model, in the standard units."""
        return self.members[0]

    def predict(self, points: Floats) -> Prediction:
        """At (q, d) points."""
        points = self.units.points(points)
        mean, std, sampling = self._mixed(
            lambda member: member.predict(points), self._parameter_variance(points)
        )
        mean, stretch, low, high = self._untransformed(mean, std)
        mean, low, high = self.units.centre + self.units.scale * np.array([mean, low, high])
        mean, low, high = keep_sign(self._signed_results, mean, low, high)
        stretch *= self.units.scale
        return Prediction(mean, stretch * std, stretch * sampling, low, high)

    def leading_mean(self, points: Floats) -> Floats:
        """The leader's predicted mean, which is much cheaper than `predict`."""
        mean = self.leader.mean(self.units.points(points))
        return self.units.centre + self.units.scale * (
            self.transform.backward(mean) if self.transform else mean
        )

    def noise_std(self, points: Floats) -> Floats:
        """The spread of an output that takes one unit of effort."""
        return self.units.scale * np.sqrt(self.noise.expected_variance(self.units.points(points)))

    def stretch(self, latent: Floats) -> Floats:
        """What a small change in the members' values `latent` does to the response, in the standard units."""
        transform = self.transform
        return np.ones_like(latent) if transform is None else 1 / transform.slope(transform.backward(latent))

    def weighted_sum(self, measure: PointMasses | ProductMasses) -> tuple[float, float]:
        """The sum of the response times the masses, and its standard error.

        Under a transform the measure must be `PointMasses`, and the error is that of the linearised sum.
        """
        linear, value = measure, None
        if self.transform is not None:
            assert isinstance(measure, PointMasses)
            points = self.units.points(measure.points)
            medians, stretch, _, _ = self._untransformed(
                *self._mixed(lambda member: member.predict(points))[:2]
            )
            linear, value = replace(measure, masses=measure.masses * stretch), measure.masses @ medians

        def moments(member: Posterior) -> tuple[Floats, Floats, Floats]:
            cross, terms, variance = linear.covariances(member.process, member.basis, self.units)
            return member.moments(cross[None], terms[None], variance)

        (mean,), (std,), _ = self._mixed(moments)
        centre, scale = self.units.centre, self.units.scale
        return float(centre * measure.total + scale * (mean if value is None else value)), float(scale * std)

    def leave_one_out(self) -> tuple[Floats, Floats, Floats]:
        """Per site, in the standard units: the mean that the others predict, and the std and z-score of its miss."""
        misses, variances = self.leader.leave_one_out()
        predicted, std = self._sample.values - misses, np.sqrt(variances)
        if self.transform is None:
            return predicted, std, misses / std
        errors = self._sample.errors if self._sample.errors.ndim == 1 else self._sample.errors.diagonal()
        predicted, of_field, _, _ = self.transform.summary(
            predicted, np.sqrt(np.maximum(variances - errors, 0))
        )
        return predicted, np.hypot(of_field, np.sqrt(self.variances / self.data.effort)), misses / std

    def _untransformed(self, mean: Floats, std: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The response's median, the factor by which `std` grows, and the 95% interval."""
        if self.transform is None:
            return mean, np.ones_like(mean), mean - Z_95 * std, mean + Z_95 * std
        median, spread, low, high = self.transform.summary(mean, std)
        # The width of a very narrow interval is mostly rounding.
        stretch = np.divide(spread, std, out=self.stretch(mean), where=std > 1e-6)
        return median, stretch, low, high

    def _mixed(
        self,
        moments: Callable[[Posterior], tuple[Floats, Floats, Floats]],
        more_variance: Floats | float = 0.0,
    ) -> tuple[Floats, Floats, Floats]:
        """The mean, the std and the sampling std of the members' mixture."""
        means, variances, sampling = np.stack([moments(member) for member in self.members], axis=1)
        mean = self.weights @ means
        variance = self.weights @ (variances + (means - mean) ** 2) + more_variance
        return mean, np.sqrt(variance), np.sqrt(self.weights @ sampling)

    @cached_property
    def _sensitivities(self) -> tuple[Floats, Floats, Floats]:
        """The derivatives of the leader's coefficients and β, and a root of its parameters' covariance."""
        fit = self.parameters.response[0]
        sample = fit.sample_for(self._sample)
        likelihood = Likelihood(sample, fit.kernels(sample.sites), np.array(fit.parameters))
        curvatures, directions = linalg.eigh(likelihood.information)
        # Further than about 1 in a log parameter, the linearisation says more than is true.
        return *likelihood.sensitivities(), directions / np.sqrt(np.maximum(curvatures, 1.0))

    def _parameter_variance(self, points: Floats) -> Floats:
        """The variance that the parameters' error gives the predicted mean, by the delta method."""
        variance = np.zeros(len(points))
        if not self.parameters.response or len(self.data.sites) > _UNCERTAIN_SITES:
            return variance
        coefficient_slopes, beta_slopes, root = self._sensitivities
        kernel, alpha, dimension = self.leader.process.kernel, self.leader.coefficients, points.shape[1]
        sites, smooth = self.data.sites, replace(kernel, nugget=0.0)
        for panel in row_blocks(len(points), len(sites), PANEL_ENTRIES):
            field = smooth.matrix(points[panel], sites)
            cross = kernel.matrix(points[panel], sites) if kernel.nugget else field
            slopes = cross @ coefficient_slopes
            slopes += self.leader.process.terms(points[panel])[:, : len(beta_slopes)] @ beta_slopes
            for rows, _, changes in log_slope_blocks(kernel.product, kernel.bends, points[panel], sites):
                for index, change in changes:
                    slopes[rows, index] += (change * field[rows]) @ alpha
            slopes[:, dimension] += field @ alpha
            slopes[:, -1] += (cross - field) @ alpha
            variance[panel] = np.square(slopes @ root).sum(axis=1)
        return _PARAMETER_ERROR_FACTOR * variance
