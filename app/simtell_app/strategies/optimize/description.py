"""A fit, as the study's `model` shows it."""

import math
from typing import Any

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gp.kernels.additive import MAIN_EFFECT_ORDER, TERMS
from simtell_app.numerics.gp.transforms import Transform
from simtell_app.strategies.base import Setup
from simtell_app.strategies.optimize.model import OutputModel

_SHOWN_POINTS = 200


def describe(setup: Setup, model: OutputModel, best: Floats) -> dict[str, Any]:
    """Of the main output. Standard deviations are in its units at the best point, and lengths are shares of an axis."""
    names, transform = [parameter.name for parameter in setup.definition.parameters], model.transform
    predicted = model.predict(best)
    assert predicted.noise_std is not None
    slope = float(transform.slope(predicted.mean)[0])
    kernel, steps = model.kernel, np.where(setup.space.continuous, 1, setup.space.last - setup.space.first)
    stds = dict(zip(TERMS, (np.sqrt(kernel.variances) / slope).tolist(), strict=True))
    field = math.hypot(stds["smooth"], stds["rough"])
    unknown = float(np.linalg.norm(model.posterior.factors(np.zeros((1, len(model.posterior.basis))))[1]))

    def by_parameter(values: Floats) -> dict[str, float]:
        return dict(zip(names, values.tolist(), strict=True))

    described = {
        "method": "auto",
        "engine": "additive",
        "kind": "additive_and_matern",
        "mean": float(transform.backward(np.array([model.posterior.level]))[0]),
        "length_scale": by_parameter(kernel.length_scales),
        "ranges": by_parameter(kernel.length_scales * steps),
        "relevance": by_parameter(kernel.relevance / kernel.relevance.max()),
        "std": field,
        "term_std": {**stds, "field": field, "constant": unknown / slope},
        "main_effect_std": by_parameter(
            stds["main_effects"] * kernel.relevance / model.embedding.varying**0.5
        ),
        "order": MAIN_EFFECT_ORDER,
        "nugget_std": model.kernel.nugget**0.5 / slope,
        "noise_std": float(predicted.noise_std[0]),
        "transform": "asinh" if _power(transform) < 0.8 else "none",
        "logarithmic_beyond": transform.softness,
        "output_power": _power(transform),
        "working_points": len(model.seen.mean),
        "deterministic": model.seen.exact,
    }
    if model.shared is not None:
        described["seed_correlation"] = model.seed_correlation
    if len(model.rows.mean) > 2 and np.ptp(model.rows.mean) > 0:
        described["leave_one_out"] = _left_out(model, setup.sign)
    return described


def _power(transform: Transform) -> float:
    """The Box-Cox power that bends as the transform does, halfway from its pivot to the end of the data."""
    way = max(transform.high - transform.pivot, transform.pivot - transform.low) / 2
    return (transform.softness / math.hypot(transform.softness, way)) ** 2


def _left_out(model: OutputModel, sign: float) -> dict[str, Any]:
    (residuals, stds), observed, unit = model.left_out, model.rows.mean, model.seen.unit
    predicted, errors, _, _ = model.transform.summary(model.z - residuals, stds)
    scores, squared_miss = np.abs(residuals / stds), float(np.mean(((observed - predicted) / unit) ** 2))
    shown = np.argsort(observed)[
        np.linspace(0, len(observed) - 1, min(len(observed), _SHOWN_POINTS)).astype(np.int64)
    ]
    return {
        "rmse": squared_miss**0.5 * unit,
        "r_squared": 1 - squared_miss / float(np.var(observed / unit)),
        "coverage": float(np.mean(scores < 1.96)),
        "standardized_rmse": float(np.sqrt(np.mean(scores**2))),
        "points": [
            {"observed": sign * value, "predicted": sign * mean, "std": std}
            for value, mean, std in np.column_stack([observed, predicted, errors])[shown].tolist()
        ],
    }
