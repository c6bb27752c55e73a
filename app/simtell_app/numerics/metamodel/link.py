"""An output transform, used as the link function of a generalised linear model.

The field z describes the transform g of the mean response, and a site's value is y = g⁻¹(z) + noise. Transforming
the noisy values themselves would bias the mean. So the model is linearised at its own predictions ŷ instead: the
working value g(ŷ) + g'(ŷ)·(y - ŷ) is z plus an error of the variance g'(ŷ)²·Var y.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gp.families import Fit, refit, subset_rows
from simtell_app.numerics.gp.kernels.stationary import StationaryFamily
from simtell_app.numerics.gp.likelihood import Sample, scaled_errors
from simtell_app.numerics.gp.posterior import condition
from simtell_app.numerics.gp.transforms import Transform, TransformFamily

_FEWEST_SITES = 8
_COMPARED_SITES = 300
_STEPS = 3
# A transform whose slope changes by less than this factor over the values is not worth a second search.
_LEAST_CURVATURE = 2.0
# In log likelihood, what a transform must gain over the plain model. It shrinks a noisy tail toward the bulk,
# and with a smaller gain that costs more accuracy than it brings.
_PRICE = 6.0


def linearised(sample: Sample, transform: Transform, fit: Fit) -> tuple[Sample, Floats]:
    """The working values with their errors, and the slopes g'(ŷ), after a few Gauss-Newton steps."""
    process, levels = fit.process(sample.sites, None), sample.values
    for step in range(_STEPS + 1):
        slopes = transform.slope(levels)
        values = transform.forward(levels) + slopes * (sample.values - levels)
        errors = scaled_errors(sample.errors, slopes)
        if step < _STEPS:
            levels = transform.backward(condition(process, sample.sites, values, errors).mean(sample.sites))
    return replace(sample, values=values, errors=errors), slopes


def fit_with_link(
    sample: Sample, search: Callable[[Sample], list[Fit]], unordered: tuple[int, ...]
) -> tuple[list[Fit], Transform | None]:
    """The fits that `search` finds, to the values or under a transform, whichever the data support."""
    part = sample.subset(subset_rows(sample.sites, _COMPARED_SITES))
    proposal = _proposed(sample, part, unordered)
    if proposal is None:
        return search(sample), None
    working, slopes = linearised(part, *proposal)
    plain, linked = search(part), search(working)
    log_jacobian = float(np.log(slopes).mean()) * (len(slopes) - 1)
    whole = len(part.values) == len(sample.values)
    if plain[0].cost <= linked[0].cost - log_jacobian + _PRICE:
        return plain if whole else search(sample), None
    transform = proposal[0]
    return linked if whole else search(linearised(sample, transform, linked[0])[0]), transform


def _proposed(sample: Sample, part: Sample, unordered: tuple[int, ...]) -> tuple[Transform, Fit] | None:
    """The likeliest transform that shortens the values' longer tail, with its field. None if it is nearly straight."""
    values = sample.values
    if len(values) < _FEWEST_SITES or not np.ptp(values) > 0:
        return None
    order = np.argsort(values if values.mean() >= np.median(values) else -values)
    errors = sample.errors if sample.errors.ndim == 1 else sample.errors.diagonal()
    noise = float(np.sqrt(np.median(errors[order[: len(order) // 4]])))
    transforms = TransformFamily(values, float(values[order[0]]), max(noise, 1e-4 * float(np.ptp(values))))
    part = replace(part, transforms=transforms)
    start = part.prior(StationaryFamily("matern52", sample.sites.shape[1])).centres
    fit = refit(part, Fit("matern52", tuple(start.tolist()), 0.0, unordered=unordered))
    transform = transforms.transform(np.array(fit.parameters[-1:]))
    steepest, flattest = transform.slope(values[order[[0, -1]]])
    if steepest < _LEAST_CURVATURE * flattest:
        return None
    return transform, replace(fit, parameters=fit.parameters[:-1])
