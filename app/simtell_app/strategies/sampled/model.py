"""From a study's data to a posterior, through a fit that is saved as JSON."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.surrogate.fit import default_parameters, fit, rescaled
from simtell_app.numerics.surrogate.neighbours import cells, smoothed_variances, working_rows
from simtell_app.numerics.surrogate.posterior import Observations, Surrogate
from simtell_app.numerics.surrogate.prior import TERMS, Embedding, Parameters, Prior
from simtell_app.strategies.base import Predictions
from simtell_app.strategies.dataset import Dataset

# These bound the cost of a plan and of a fit, however long the study.
WORKING_POINTS = 1000
_FITTED_POINTS = 450
_POINTS_WORTH_RESTARTS = 200
_PREDICTED_AT_ONCE = 2000


def _rounded(values: ArrayLike) -> Floats:
    """Single precision drops the last bits, where a change of units would show and then steer the search."""
    return np.clip(values, -1e30, 1e30).astype(np.float32).astype(float)


@dataclass(frozen=True)
class Fit:
    """The model works on (output - `origin`) / `scale`. `results` is how many the study had at the fit."""

    origin: float
    scale: float
    centre: list[float]
    parameters: list[float]
    results: int

    def in_model_units(self, difference: float) -> float:
        return float(_rounded(difference / self.scale))

    def observations(self, embedding: Embedding, data: Dataset, rows: Ints) -> Observations:
        codes, counts = data.points[rows], data.n[rows]
        squares = _rounded(np.sqrt(data.squares[rows]) / self.scale) ** 2
        means = _rounded((data.mean[rows] - self.origin) / self.scale)
        return Observations(codes, means, smoothed_variances(embedding(codes), counts, squares), counts)

    def prior(self, embedding: Embedding) -> Prior:
        return Prior(embedding, Parameters(np.array(self.parameters)), np.array(self.centre))

    def describe(self, names: list[str]) -> dict[str, Any]:
        parameters = Parameters(np.array(self.parameters))
        return {
            "kind": "additive_and_matern",
            "term_std": dict(zip(TERMS, (self.scale * np.sqrt(parameters.variances)).tolist(), strict=True)),
            "output_power": parameters.warp(0.0).power,
            "nugget_std": self.scale * parameters.nugget**0.5,
            "relevance": dict(
                zip(names, (parameters.relevance / parameters.relevance.max()).tolist(), strict=True)
            ),
            "length_scale": dict(zip(names, (1 / parameters.inverse_lengths).tolist(), strict=True)),
        }


def _rows_about(embedding: Embedding, data: Dataset, anchor: Floats, size: int) -> Ints:
    return working_rows(embedding(data.points), data.mean, data.n, embedding(anchor[None]), size)


def refit(
    embedding: Embedding, data: Dataset, anchor: Floats, last: Fit | None, fallback_scale: float
) -> Fit:
    """A fit about the codes `anchor`. `fallback_scale` serves if every output is the same."""
    rows = _rows_about(embedding, data, anchor, _FITTED_POINTS)
    origin = float(data.mean[rows].min())
    rises, errors = data.mean[rows] - origin, np.sqrt(data.squares[rows]) / data.n[rows]
    scales = (
        max(np.quantile(rises, 0.25), np.median(errors)),
        max(rises.max(), errors.max()),
        fallback_scale,
        1.0,
    )
    scale = float(next(scale for scale in scales if scale > 1e-290))
    scale = max(scale, 1e-25 * scales[1])
    seen = Fit(origin, scale, [], [], 0).observations(embedding, data, rows)
    starts = [default_parameters(embedding.dimension)]
    if last is None:
        starts.append(default_parameters(embedding.dimension, roughness=5.0))
    else:
        factor = float(_rounded(max(last.scale / scale, 1e-30)))
        starts = [
            rescaled(Parameters(np.array(last.parameters)), factor),
            *starts * (len(rows) <= _POINTS_WORTH_RESTARTS),
        ]
    parameters = fit(embedding, anchor, seen, float(seen.upper_bounds.min()), starts)
    return Fit(origin, scale, anchor.tolist(), parameters.vector.tolist(), len(data.batches))


def surrogate(embedding: Embedding, data: Dataset, anchor: Floats, fitted: Fit) -> Surrogate:
    """The posterior on the working set about the codes `anchor`."""
    seen = fitted.observations(embedding, data, _rows_about(embedding, data, anchor, WORKING_POINTS))
    return Surrogate(fitted.prior(embedding), seen, float(seen.upper_bounds.min()))


def predict(
    embedding: Embedding, data: Dataset, model: Surrogate, fitted: Fit, points: Floats
) -> Predictions:
    """Each prediction rests on the data nearest to it, if `model` does not hold them all."""
    means, variances = np.empty((2, len(points)))
    for rows, asked in cells(embedding(data.points), embedding(points), WORKING_POINTS):
        local = model
        if len(rows) < len(data):
            local = Surrogate(model.prior, fitted.observations(embedding, data, rows), model.floor)
        for part in np.array_split(asked, -(-len(asked) // _PREDICTED_AT_ONCE)):
            means[part], variances[part] = local.marginals(points[part])
            variances[part] += local.expected_misfit(points[part], means[part])
    values, deviations = model.unwarp(means, variances)
    return Predictions(fitted.origin + fitted.scale * values, fitted.scale * deviations)
