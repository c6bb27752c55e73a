"""What the user is told about the fitted model."""

import math
from typing import Any

import numpy as np
from scipy import special

from simtell_app.numerics.gp.posterior import ExactPosterior
from simtell_app.numerics.metamodel.surface import Surface

_Z95 = 1.959964
_SITES_TO_JUDGE = 8


def describe(surface: Surface) -> dict[str, Any]:
    """The model in the user's units. `kernel` and `mean` have the form that a goal's `model` takes."""
    units, process = surface.units, surface.leader.process
    kernel = units.kernel(process.kernel.product, inward=False)
    noise = np.sqrt(surface.variances) * units.scale
    model: dict[str, Any] = {
        "kernel": {
            "family": kernel.family,
            "theta": np.asarray(kernel.theta).tolist(),
            "variance": kernel.variance,
        },
        "mean": units.centre + units.scale * surface.leader.level,
        "nugget_std": math.sqrt(process.kernel.nugget) * units.scale,
        "noise_std": {
            "min": float(noise.min()),
            "median": float(np.median(noise)),
            "max": float(noise.max()),
        },
        "sites": len(noise),
    }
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


def diagnose(surface: Surface) -> tuple[dict[str, float] | None, list[str]]:
    """How well each site is predicted from the others, and warnings. None with too few sites."""
    means, count = surface.data.means, len(surface.data.means)
    warnings = []
    if not isinstance(surface.leader, ExactPosterior):
        warnings.append(
            f"{count:,} distinct points are too many for an exact fit. All are used, through an approximation on "
            f"{len(surface.leader.basis):,} of them that smooths over the finest detail."
        )
    if np.ptp(means) == 0 and not surface.data.squares.any() and surface.parameters.response:
        warnings.append("Every output so far is the same, so the model takes the response to be constant.")
        return None, warnings
    if count < 3:
        return None, warnings
    misses, variances = surface.leader.leave_one_out()
    scores = np.minimum(np.abs(misses) / np.sqrt(variances), 1e100)
    outside = int((scores > _Z95).sum())
    squared_miss, spread = float(np.mean(misses**2)), float(np.var(means))
    diagnostics = {
        "rmse": math.sqrt(squared_miss) * surface.units.scale,
        "r_squared": max(1 - squared_miss / spread, -1e100) if spread > 0 else 0.0,
        "coverage": 1 - outside / count,
        "standardized_rmse": math.sqrt(np.mean(scores**2)),
    }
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
