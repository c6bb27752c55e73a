"""A smooth model of the noise variance v(x)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from app.numerics.arrays import Floats
from app.numerics.kriging.likelihood import Sample
from app.numerics.kriging.posterior import Posterior, condition
from app.numerics.kriging.selection import Fit, fit_families, refit, subset_rows

_FIT_SITES = 400
_EXACT_SITES = 1_000
_SCORING_STEPS = 8
# In log likelihood, what a varying variance must gain over a constant one.
_VARIATION_PRICE = 1.5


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

    def variance(self, points: Floats) -> Floats:
        """(q,) for one unit of effort."""
        if self.field is None:
            return np.full(len(points), self.level)
        return self.level * np.exp(np.clip(self.field.mean(points), *self.bounds))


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

    def working(self, logs: Floats) -> tuple[Floats, Floats]:
        """One scoring step of a gamma regression, linearised at `logs`, with the step bounded by 2."""
        ratio = self.ratios * np.exp(-logs)
        return logs + 2 * (ratio - 1) / (ratio + 1), 4 / (self.degrees * (ratio + 1))


def fit_noise(sites: Floats, squares: Floats, degrees: Floats, start: Fit | None = None) -> Fit | None:
    """The parameters of the field of log v, or None if a constant v explains the data as well.

    `squares` are sums of squared deviations, each with the expectation `degrees`·v. `start` is a fit to like data.
    """
    evidence = _Evidence(sites, squares, degrees)
    if len(evidence.sites) < 4 or not evidence.ratios.any():
        return None
    logs, errors = evidence.logs()
    sample = Sample(evidence.sites, logs, errors, extra=errors).subset(
        subset_rows(evidence.sites, _FIT_SITES)
    )
    fit = refit(sample, start) if start else fit_families(sample, ["matern52"], stages=[_FIT_SITES])[0]
    return fit if fit.cost + _VARIATION_PRICE < _cost_of_constant(sample) else None


def _cost_of_constant(sample: Sample) -> float:
    """Minus the restricted log likelihood with no field, at the best dispersion."""
    weights, count = 1 / sample.errors, len(sample.values)
    squares = float(weights @ (sample.values - np.average(sample.values, weights=weights)) ** 2)
    dispersion = max(squares / (count - 1), 1.0)
    logs = (count - 1) * math.log(dispersion) - np.log(weights).sum() + math.log(weights.sum())
    return float(logs + squares / dispersion) / 2


def smooth_noise(sites: Floats, squares: Floats, degrees: Floats, fit: Fit | None) -> NoiseModel:
    """The model with the parameters `fit`.

    Smoothed logs would underestimate v for skewed outputs, whose sample variance is usually low and now and then
    very high. So they only start a gamma regression, which is unbiased for any distribution.
    """
    evidence = _Evidence(sites, squares, degrees)
    if fit is None or not evidence.ratios.any():
        scatter = evidence.degrees * (evidence.ratios - 1) ** 2 / 2
        return NoiseModel(evidence.level, dispersion=max(float(scatter.mean()), 1.0) if len(scatter) else 1.0)
    process, dispersion = fit.process(sites, None), 1 + math.exp(fit.parameters[-1])
    values, errors = evidence.logs()
    bounds = (float(values.min()) - 1, float(values.max()) + 1)
    logs = values
    for _ in range(_SCORING_STEPS):
        field = condition(process, evidence.sites, values, dispersion * errors, exact_sites=_EXACT_SITES)
        previous, logs = logs, np.clip(field.mean(evidence.sites), *bounds)
        if previous is not values and np.abs(logs - previous).max() < 0.05:
            break
        values, errors = evidence.working(logs)
    return NoiseModel(evidence.level, field, bounds, dispersion, fit)
