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
from simtell_app.numerics.kernels import ProductKernel, row_blocks
from simtell_app.numerics.metamodel.common_numbers import sample_covariance
from simtell_app.numerics.metamodel.estimation import (
    Observations,
    Parameters,
    error_covariance,
    estimate,
    site_variances,
)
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
    """`std` is that of the mean response; `sampling_std` is the part that is due to simulation noise."""

    mean: Floats
    std: Floats
    sampling_std: Floats


class Surface:
    """Stochastic kriging (Ankenman, Nelson and Staum, 2010). What is not given of `kernel` and `mean` is fitted.

    A given kernel gets the plain formulas, with each site's own sample variance. A fitted one is averaged with the
    other families that the data support, and `std` allows for the error of its parameters.
    `parameters`, from an earlier surface on much the same data, saves the search.
    """

    def __init__(
        self,
        data: Observations,
        *,
        kernel: ProductKernel | None = None,
        mean: float | None = None,
        parameters: Parameters | None = None,
    ) -> None:
        self.units = units = Units.of(data, kernel, mean)
        self.data = data = units.observations(data)
        self._mean = None if mean is None else 0.0
        given = (
            None
            if kernel is None
            else Process(StationaryKernel(units.kernel(kernel, inward=True)), self._mean)
        )
        if parameters is None or not data.replicated:
            parameters, self.noise = estimate(data, mean=self._mean, given=given)
        else:
            self.noise = smooth_noise(data.sites, data.squares, data.degrees, parameters.noise)
        self.parameters = parameters

        self.variances = site_variances(data, self.noise)
        if given is not None:
            self.variances = np.where(
                data.counts > 1, data.squares / np.maximum(data.degrees, 1), self.variances
            )
        plain = None if given is None else sample_covariance(data.shared, data.counts)
        self._errors = (
            error_covariance(data, self.variances, parameters.correlation) if plain is None else plain
        )

        fits = parameters.response[: 1 if len(data.sites) > _UNCERTAIN_SITES else None]
        processes = [given] if given else [fit.process(data.sites, self._mean) for fit in fits]
        self.members = [condition(process, data.sites, data.means, self._errors) for process in processes]
        odds = np.exp([(fits[0].cost - fit.cost) / _TEMPERATURE for fit in fits] or [0.0])
        self.weights = odds / odds.sum()

    @property
    def leader(self) -> Posterior[StationaryKernel]:
        """The most likely model, in the standard units."""
        return self.members[0]

    def predict(self, points: Floats) -> Prediction:
        """At (q, d) points."""
        points = self.units.points(points)
        return self._mixed(lambda member: member.predict(points), self._parameter_variance(points))

    def average(self, measure: PointMasses | ProductMasses) -> Prediction:
        """A weighted average of the response, as a prediction of length 1."""

        def moments(member: Posterior) -> tuple[Floats, Floats, Floats]:
            cross, variance = measure.covariances(member.process, member.basis, self.units)
            return member.moments(cross[None], variance)

        return self._mixed(moments, 0.0)

    def _mixed(
        self, moments: Callable[[Posterior], tuple[Floats, Floats, Floats]], more_variance: Floats | float
    ) -> Prediction:
        means, variances, sampling = np.stack([moments(member) for member in self.members], axis=1)
        mean = self.weights @ means
        variance = self.weights @ (variances + (means - mean) ** 2) + more_variance
        scale = self.units.scale
        return Prediction(
            self.units.centre + scale * mean,
            scale * np.sqrt(variance),
            scale * np.sqrt(self.weights @ sampling),
        )

    @cached_property
    def _sensitivities(self) -> tuple[Floats, Floats, Floats]:
        """The derivatives of the leader's coefficients and level, and a root of its parameters' covariance."""
        fit = self.parameters.response[0]
        sample = fit.sample_for(Sample(self.data.sites, self.data.means, self._errors, mean=self._mean))
        likelihood = Likelihood(sample, fit.kernels(sample.sites), np.array(fit.parameters))
        curvatures, directions = linalg.eigh(likelihood.information)
        # Further than about 1 in a log parameter, the linearisation says more than is true.
        return *likelihood.sensitivities(), directions / np.sqrt(np.maximum(curvatures, 1.0))

    def _parameter_variance(self, points: Floats) -> Floats:
        """The variance that the parameters' error gives the predicted mean, by the delta method."""
        variance = np.zeros(len(points))
        if not self.parameters.response or len(self.data.sites) > _UNCERTAIN_SITES:
            return variance
        coefficient_slopes, level_slopes, root = self._sensitivities
        kernel, alpha, dimension = self.leader.process.kernel, self.leader.coefficients, points.shape[1]
        sites, smooth = self.data.sites, replace(kernel, nugget=0.0)
        for panel in row_blocks(len(points), len(sites), PANEL_ENTRIES):
            field = smooth.matrix(points[panel], sites)
            cross = kernel.matrix(points[panel], sites) if kernel.nugget else field
            slopes = cross @ coefficient_slopes + level_slopes
            for rows, _, changes in log_slope_blocks(kernel.product, kernel.bends, points[panel], sites):
                for index, change in changes:
                    slopes[rows, index] += (change * field[rows]) @ alpha
            slopes[:, dimension] += field @ alpha
            slopes[:, -1] += (cross - field) @ alpha
            variance[panel] = np.square(slopes @ root).sum(axis=1)
        return _PARAMETER_ERROR_FACTOR * variance
