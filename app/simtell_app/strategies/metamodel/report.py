"""What the user is told about the fitted model."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gp.posterior import ExactPosterior
from simtell_app.numerics.gp.transforms import Z_95
from simtell_app.numerics.gp.trend import Factor
from simtell_app.numerics.metamodel.surface import Surface
from simtell_app.schemas.parameters import CategoricalParameter, Parameter
from simtell_app.strategies.base import Predictions

_SITES_TO_JUDGE = 8
_SHOWN_SITES = 200
TRENDS = ("constant", "linear", "quadratic")


def predictions(surface: Surface, points: Floats) -> Predictions:
    return Predictions(**vars(surface.predict(points)), noise_std=surface.noise_std(points))


def describe(surface: Surface, parameters: Sequence[Parameter]) -> dict[str, Any]:
    """The model in the user's units. `kernel`, `mean` and `trend` have the form that a goal's `model` takes.

    Under a transform, the variances are those at the mean's level.
    """
    units, process, transform = surface.units, surface.leader.process, surface.transform
    kernel = units.kernel(process.kernel.product, inward=False)
    noise = np.sqrt(surface.variances) * units.scale
    level = surface.leader.beta[:1]
    stretch = float(surface.stretch(level)[0])
    mean = float((transform.backward(level) if transform else level)[0])
    model: dict[str, Any] = {
        "kernel": {
            "family": kernel.family,
            "theta": np.asarray(kernel.theta).tolist(),
            "variance": min(kernel.variance * stretch**2, 1e300),
        },
        "mean": None if surface.degree else units.centre + units.scale * mean,
        "trend": TRENDS[surface.degree],
        "transform": "none" if transform is None else "asinh",
        "nugget_std": math.sqrt(process.kernel.nugget) * units.scale * stretch,
        "noise_std": {
            "min": float(noise.min()),
            "median": float(np.median(noise)),
            "max": float(noise.max()),
        },
        "sites": len(noise),
    }
    if surface.degree:
        model["trend_terms"] = _trend_terms(surface, parameters)
    if transform is not None:
        pivot = units.centre + units.scale * transform.pivot
        model["asinh"] = {"pivot": pivot, "softness": units.scale * transform.softness}
    if process.kernel.bends is not None:
        ends = {"low": units.origin.tolist(), "high": (units.origin + units.span).tolist()}
        model["warp"] = {**ends, "bends": process.kernel.bends.tolist()}
    if surface.parameters.response:
        model["families"] = dict.fromkeys(
            (member.process.kernel.product.family for member in surface.members), 0.0
        )
        for member, weight in zip(surface.members, surface.weights, strict=True):
            model["families"][member.process.kernel.product.family] += float(weight)
    if (correlation := surface.parameters.correlation) is not None:
        some = surface.data.sites[:: len(noise) // 200 + 1]
        model["noise_correlation"] = float(correlation.matrix(some)[np.triu_indices(len(some), 1)].mean())
    return model


def _trend_terms(surface: Surface, parameters: Sequence[Parameter]) -> list[dict[str, Any]]:
    """The trend multiplied out, from the standard units into the kernel's coordinates and the output's units."""
    units, beta = surface.units, surface.leader.beta * surface.units.scale
    sums: dict[tuple[Factor, ...], float] = defaultdict(float, {(): units.centre + float(beta[0])})
    for term, coefficient in zip(surface.leader.process.trend.terms, beta[1:].tolist(), strict=True):
        # An ordered factor is x/span - (origin/span + ½). Each product takes one of the two parts from each.
        parts = [
            [(((axis, category),), 1 / units.span[axis])]
            + [((), -units.origin[axis] / units.span[axis] - 0.5)] * (category is None)
            for axis, category in term
        ]
        for choice in product(*parts):
            factors = tuple(factor for factors, _ in choice for factor in factors)
            sums[factors] += coefficient * math.prod(float(weight) for _, weight in choice)
    terms = []
    for factors, total in sums.items():
        entry: dict[str, Any] = {"parameters": [parameters[axis].name for axis, _ in factors]}
        for axis, category in factors:
            if category is not None and isinstance(parameter := parameters[axis], CategoricalParameter):
                entry["value"] = parameter.values[int(category)]
        terms.append(entry | {"coefficient": total if math.isfinite(total) else None})
    return terms


def diagnose(surface: Surface) -> tuple[dict[str, Any] | None, list[str]]:
    """How well each site is predicted from the others, and warnings. None with too few sites."""
    means, count = surface.data.means, len(surface.data.means)
    warnings = []
    if not isinstance(surface.leader, ExactPosterior):
        warnings.append(
            f"{count:,} distinct points are too many for an exact fit. All are used, through an approximation on "
            f"{len(surface.leader.basis):,} of them that smooths over the finest detail."
        )
    if surface.data.deterministic and surface.data.squares.any():
        warnings.append(
            "The study is `deterministic`, but outputs at the same point differ. They are taken as noisy."
        )
    if np.ptp(means) == 0 and not surface.data.squares.any() and surface.parameters.response:
        warnings.append("Every output so far is the same, so the model takes the response to be constant.")
        return None, warnings
    if count < len(surface.leader.beta) + 2:
        return None, warnings
    predicted, stds, scores = surface.leave_one_out()
    misses, scores = means - predicted, np.minimum(np.abs(scores), 1e100)
    outside = int((scores > Z_95).sum())
    squared_miss, spread = float(np.mean(misses**2)), float(np.var(means))
    diagnostics: dict[str, Any] = {
        "rmse": math.sqrt(squared_miss) * surface.units.scale,
        "r_squared": max(1 - squared_miss / spread, -1e100) if spread > 0 else 0.0,
        "coverage": 1 - outside / count,
        "standardized_rmse": math.sqrt(np.mean(scores**2)),
    }
    # An even sample by size, in which the worst miss takes the place of its nearest.
    by_size = np.argsort(means, kind="stable")
    ranks = np.linspace(0, count - 1, min(count, _SHOWN_SITES)).round().astype(np.int64)
    worst = int(np.argmax(scores[by_size]))
    ranks[np.argmin(np.abs(ranks - worst))] = worst
    centre, scale = surface.units.centre, surface.units.scale
    diagnostics["points"] = [
        {"observed": centre + scale * observed, "predicted": centre + scale * mean, "std": scale * std}
        for observed, mean, std in np.column_stack([means, predicted, stds])[by_size[ranks]].tolist()
    ]
    noise = float(np.mean(surface.variances / surface.data.effort))
    remedy = "Add points" if surface.parameters.response else "Let the kernel be fitted"
    if (outside > 0.1 * count and special.bdtrc(outside - 1, count, 0.05) < 0.005) or scores.max() > 6:
        warnings.append(
            f"The fit is poor: left out in turn, {outside} of {count} points fall outside their 95% intervals, the "
            f"worst by {scores.max():.3g} standard deviations. The response may have a jump, a spike or outliers, "
            f"and std may be too small. {remedy}, or model the logarithm of the output."
        )
    elif count >= _SITES_TO_JUDGE and diagnostics["r_squared"] < 0.5 and spread > 0:
        cause = (
            "The noise hides the response, or it is flat. Add replications"
            if squared_miss < 2 * noise and surface.data.replicated
            else f"The response varies faster than the points can follow, or is mostly noise. {remedy}"
        )
        warnings.append(
            f"The fit is poor: the other points predict only {max(diagnostics['r_squared'], 0):.0%} of the variation "
            f"at a point that is left out. {cause}."
        )
    return diagnostics, warnings
