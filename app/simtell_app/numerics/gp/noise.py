"""A smooth model of the noise variance v(x)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gp.families import Fit, fit_families, refit, subset_rows
from simtell_app.numerics.gp.likelihood import Sample
from simtell_app.numerics.gp.posterior import Posterior, condition

_FIT_SITES = 400
_EXACT_SITES = 1_000
# With more sites than this, the plausible fields differ too little to be worth averaging.
_AVERAGED_SITES = 200
_SCORING_STEPS = 8
# In log likelihood, what a varying variance must gain over a constant one.
_VARIATION_PRICE = 1.5
# A field that varies over much less than a tenth of an axis would single out the sites that saw a rare output.
_FASTEST_RATE = 10.0


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """v(x) is `level`, times the exponential of a kriged field if there is one, kept within `bounds`.

    `dispersion` is how much more sample variances scatter than those of normal outputs would.
    """

    level: float
    field: Posterior | None = None
    bounds: tuple[float, float] = (0.0, 0.0)
    dispersion: float = 1.0
    fit: Fit | None = None
    evidence: "_Evidence | None" = None

    def variance(self, points: Floats) -> Floats:
        """(q,) for one unit of effort."""
        if self.field is None:
            return np.full(len(points), self.level)
        return self.level * np.exp(np.clip(self.field.mean(points), *self.bounds))

    def expected_variance(self, points: Floats) -> Floats:
        """The same, averaged over the plausible fields and their errors: the better forecast of an output's scatter."""
        return np.mean([model._lognormal_mean(points) for model in self._plausible], axis=0)

    def _lognormal_mean(self, points: Floats) -> Floats:
        if self.field is None:
            return self.variance(points)
        logs, variances, _ = self.field.predict(points)
        return self.level * np.exp(np.clip(logs + variances / 2, *self.bounds))

    @cached_property
    def _plausible(self) -> list["NoiseModel"]:
        """Smooth and rough fields. They count alike, as a few variances say little about which is right."""
        evidence = self.evidence
        if evidence is None or self.fit is None or len(evidence.sites) > _AVERAGED_SITES:
            return [self]
        fits = fit_families(evidence.sample(), ["matern52", "exponential"], unordered=self.fit.unordered)
        return [_regression(evidence, _slowed(fit, evidence.sites.shape[1])) for fit in fits]


class _Evidence:
    """Sample variances as ratios to the pooled one, at the sites that have any."""

    def __init__(self, sites: Floats, squares: Floats, degrees: Floats) -> None:
        self.level = float(squares.sum() / max(degrees.sum(), 1e-300))
        telling = degrees > 0.05
        self.sites, self.degrees = sites[telling], degrees[telling]
        self.ratios = squares[telling] / self.degrees / (self.level or 1.0)

    def logs(self) -> tuple[Floats, Floats]:
        """Log variances that are unbiased for normal outputs, and their own variances."""
        # Discrete outputs often tie, and one zero must not count as minus infinity.
        floor = 0.3 * np.quantile(self.ratios[self.ratios > 0], 0.01)
        half = np.maximum(self.degrees, 1) / 2
        logs = np.log(np.maximum(self.ratios, max(floor, 1e-30))) - special.digamma(half) + np.log(half)
        return logs, special.polygamma(1, half) * 2 * half / self.degrees

    def sample(self) -> Sample:
        """The log variances, to fit a field to.

        For skewed outputs each is biased by an amount that depends on the site's count. Without a scatter that no
        count removes, the field would follow each site's luck, and sites with low outputs would weigh most.
        """
        logs, errors = self.logs()
        return Sample(self.sites, logs, errors, extra=np.ones(len(logs)))

    def dispersion(self, logs: Floats | float) -> float:
        """Pearson's, and at least 1. The ratios are rescaled, as an error in their level is not scatter."""
        ratio = self.ratios * np.exp(-logs)
        if not ratio.any():
            return 1.0
        ratio /= np.average(ratio, weights=self.degrees)
        return max(float(np.mean(self.degrees * (ratio - 1) ** 2)) / 2, 1.0)

    def working(self, logs: Floats) -> tuple[Floats, Floats]:
        """One scoring step of a gamma regression, linearised at `logs`, with the step bounded by 2."""
        ratio = self.ratios * np.exp(-logs)
        return logs + 2 * (ratio - 1) / (ratio + 1), 4 * self.dispersion(logs) / (self.degrees * (ratio + 1))


def fit_noise(
    sites: Floats,
    squares: Floats,
    degrees: Floats,
    start: Fit | None = None,
    *,
    unordered: tuple[int, ...] = (),
) -> Fit | None:
    """The parameters of the field of log v, or None if a constant v explains the data as well.

    `squares` are sums of squared deviations, each with the expectation `degrees`·v. `start` is a fit to like data.
    """
    evidence = _Evidence(sites, squares, degrees)
    if len(evidence.sites) < 4 or not evidence.ratios.any():
        return None
    sample = evidence.sample().subset(subset_rows(evidence.sites, _FIT_SITES))
    fit = (
        refit(sample, start)
        if start
        else fit_families(sample, ["matern52"], stages=[_FIT_SITES], unordered=unordered)[0]
    )
    return _slowed(fit, sites.shape[1]) if fit.cost + _VARIATION_PRICE < _cost_of_constant(sample) else None


def _slowed(fit: Fit, dimension: int) -> Fit:
    """The fit with no rate above the limit, at either end of a bent axis."""
    parameters = np.array(fit.parameters)
    stretch = np.abs(parameters[dimension + 1 : -1]) / 2 if fit.bent else 0.0
    limit = np.maximum(math.log(_FASTEST_RATE) - stretch, 0.0)
    parameters[:dimension] = np.minimum(parameters[:dimension], limit)
    return replace(fit, parameters=tuple(parameters.tolist()))


def _cost_of_constant(sample: Sample) -> float:
    """Minus the restricted log likelihood with no field, at the best scatter."""
    weights = 1 / (sample.errors + np.geomspace(1e-4, 1e3, 100)[:, None])
    totals = weights.sum(axis=1)
    squares = (sample.values - (weights @ sample.values / totals)[:, None]) ** 2
    return float(np.min((weights * squares - np.log(weights)).sum(axis=1) + np.log(totals))) / 2


def smooth_noise(sites: Floats, squares: Floats, degrees: Floats, fit: Fit | None) -> NoiseModel:
    """The model with the parameters `fit`."""
    evidence = _Evidence(sites, squares, degrees)
    if fit is None or not evidence.ratios.any():
        return NoiseModel(evidence.level, dispersion=evidence.dispersion(0.0))
    return _regression(evidence, fit)


def _regression(evidence: _Evidence, fit: Fit) -> NoiseModel:
    """A gamma regression, which is unbiased for any distribution.

    Smoothed logs only start it. They would underestimate v for skewed outputs, whose sample variance is usually
    low and now and then very high.
    """
    process, (values, errors) = fit.process(evidence.sites, None), evidence.logs()
    bounds = (float(values.min()) - 1, float(values.max()) + 1)
    logs, errors = values, errors + math.exp(fit.parameters[-1])
    for _ in range(_SCORING_STEPS):
        field = condition(process, evidence.sites, values, errors, exact_sites=_EXACT_SITES)
        previous, logs = logs, np.clip(field.mean(evidence.sites), *bounds)
        if previous is not values and np.abs(logs - previous).max() < 0.05:
            break
        values, errors = evidence.working(logs)
    return NoiseModel(evidence.level, field, bounds, evidence.dispersion(logs), fit, evidence)
