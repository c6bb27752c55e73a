"""Which stationary kernels the data support."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.gp.kernels.stationary import StationaryFamily, StationaryKernel
from simtell_app.numerics.gp.likelihood import Likelihood, Sample, jitter_for, maximise
from simtell_app.numerics.gp.posterior import Process
from simtell_app.numerics.gp.trend import NO_TREND, Trend
from simtell_app.numerics.kernels import Family

# The families are compared on few sites, and only the leaders go on to more.
_STAGES = (300, 900, 2_500)
_KEPT_MARGIN = 5.0
_BENT_DIMENSIONS = 20
# In log likelihood, what a nugget must gain to be worth its parameter.
_NUGGET_PRICE = 2.0


@dataclass(frozen=True)
class Fit:
    """`parameters` are as `Likelihood` takes them. With `has_nugget`, the extra variance is a nugget."""

    family: Family
    parameters: tuple[float, ...]
    cost: float
    has_nugget: bool = False
    bent: bool = False
    unordered: tuple[int, ...] = ()

    def sample_for(self, sample: Sample) -> Sample:
        extra = np.ones(len(sample.values)) if self.has_nugget else sample.extra
        return replace(sample, extra=extra)

    def kernels(self, sites: Floats) -> StationaryFamily:
        return StationaryFamily(self.family, sites.shape[1], self.bent, self.unordered)

    def process(
        self, sites: Floats, mean: float | None, trend: Trend = NO_TREND
    ) -> Process[StationaryKernel]:
        parameters = np.array(self.parameters)
        nugget = math.exp(parameters[-1]) if self.has_nugget else 0.0
        kernel = replace(self.kernels(sites).kernel(parameters), nugget=nugget)
        return Process(kernel, mean, jitter_for(len(sites)), trend)


def _searched(sample: Sample, start: Fit, to_beat: float = math.inf) -> Fit:
    kernels = start.kernels(sample.sites)
    found = maximise(
        start.sample_for(sample),
        kernels,
        np.array(start.parameters),
        give_up_above=to_beat + 2 * _KEPT_MARGIN,
    )
    cost = (
        found.cost
        + _NUGGET_PRICE * start.has_nugget
        + (found.price(kernels.bend_columns) if start.bent else 0.0)
    )
    return replace(start, parameters=tuple(found.parameters.tolist()), cost=cost)


def subset_rows(sites: Floats, count: int) -> Ints:
    """`count` rows at random, a fifth of them next to others so that the finest scale shows."""
    if len(sites) <= count:
        return np.arange(len(sites))
    order = np.random.default_rng(0).permutation(len(sites))
    neighbours = KDTree(sites).query(sites[order[: count // 5]], k=2, eps=1.0)[1][:, 1]
    rows = np.concatenate([order[: count // 5], neighbours, order])
    return rows[np.sort(np.unique(rows, return_index=True)[1])[:count]]


def _first_fit(sample: Sample, family: Family, unordered: tuple[int, ...]) -> Fit:
    """The best of a few starts. One long range can explain a wiggly response as noise, so short ones are tried too."""
    dimension = sample.sites.shape[1]
    kernels, starts = StationaryFamily(family, dimension, unordered=unordered), []
    for shift in (-1.0, 0.0, 1.0, 2.0, 3.0):
        parameters = sample.prior(kernels).centres.copy()
        parameters[:dimension] += shift
        starts.append(
            Fit(family, tuple(parameters), Likelihood(sample, kernels, parameters).cost, unordered=unordered)
        )
    ranked = sorted(starts, key=lambda fit: fit.cost)
    best = _searched(sample, ranked[0])
    other = starts[3] if ranked[0] in starts[:3] else starts[1]
    # Where the first search won by a wide margin, another start has nothing to find.
    if other.cost > best.cost + 20 + len(sample.values) / 2:
        return best
    return min(best, _searched(sample, other, best.cost - 2 * _KEPT_MARGIN), key=lambda fit: fit.cost)


def _recast(fit: Fit, family: Family, sample: Sample) -> Fit:
    """A start for another family.

    On a smooth response a Matérn fit runs along a ridge of long ranges and huge variances, with variance·rate⁵
    about constant. No other family is any good there, so the start slides back to a moderate variance.
    """
    parameters, dimension = np.array(fit.parameters), sample.sites.shape[1]
    if fit.family == "matern52":
        excess = max(parameters[dimension] - 1, 0.0)
        parameters[:dimension] += excess / 5
        parameters[dimension] -= excess
    return replace(fit, family=family, parameters=tuple(parameters.tolist()))


def _bent_fits(sample: Sample, straight: list[Fit]) -> list[Fit]:
    """The best family with warped axes and, if that is competitive, the other smooth ones."""
    dimension, first = sample.sites.shape[1], straight[0]
    if dimension > _BENT_DIMENSIONS:
        return []
    parameters = (*first.parameters[: dimension + 1], *[0.0] * dimension, *first.parameters[dimension + 1 :])
    fits = [_searched(sample, replace(first, parameters=parameters, bent=True), first.cost - _KEPT_MARGIN)]
    if fits[0].cost < first.cost + 1:
        for other in straight[1:]:
            if other.family in ("matern52", "gaussian"):
                fits.append(_searched(sample, _recast(fits[0], other.family, sample), fits[0].cost))
    return fits


def fit_families(
    sample: Sample,
    families: Sequence[Family],
    *,
    try_nugget: bool = False,
    stages: Sequence[int] = _STAGES,
    unordered: tuple[int, ...] = (),
) -> list[Fit]:
    """The plausible fits, best first. The first family is searched from several starts, the others from its optimum."""
    part = sample.subset(subset_rows(sample.sites, stages[0]))
    fits = [_first_fit(part, families[0], unordered)]
    for family in families[1:]:
        least = min(fit.cost for fit in fits)
        # Where one step towards roughness already loses, a second will too.
        if family == "exponential" and fits[-1].family == "matern32" and fits[-1].cost > least + _KEPT_MARGIN:
            continue
        fits.append(_searched(part, _recast(fits[0], family, part), least))
    for stage, size in enumerate(stages):
        if stage:
            if len(part.values) == len(sample.values):
                break
            part = sample.subset(subset_rows(sample.sites, size))
            leaders, fits = fits[: len(stages) + 1 - stage], []
            for leader in leaders if stage < len(stages) - 1 else _within_margin(leaders):
                fits.append(_searched(part, leader, min((fit.cost for fit in fits), default=math.inf)))
        fits.sort(key=lambda fit: fit.cost)
        if not stage:
            fits = sorted(fits + _bent_fits(part, fits), key=lambda fit: fit.cost)
        if try_nugget and stage < 2 and not any(fit.has_nugget for fit in fits):
            # A rough family can win only because it imitates a nugget, so the nugget goes on a smooth one.
            smooth = next((fit for fit in fits if fit.family in ("matern52", "gaussian")), fits[0])
            start = replace(smooth, parameters=(*smooth.parameters, _first_nugget(part)), has_nugget=True)
            fits = sorted(
                [*fits, _searched(part, start, fits[0].cost - _KEPT_MARGIN)], key=lambda fit: fit.cost
            )
    return _within_margin(fits)


def refit(sample: Sample, fit: Fit) -> Fit:
    """The same model, searched again on changed data."""
    return _searched(sample, fit)


def _first_nugget(sample: Sample) -> float:
    errors = sample.errors if sample.errors.ndim == 1 else sample.errors.diagonal()
    return math.log(np.clip(np.median(errors) / 2, 1e-4, 0.1))


def _within_margin(fits: list[Fit]) -> list[Fit]:
    return [fit for fit in fits if fit.cost <= fits[0].cost + _KEPT_MARGIN]
