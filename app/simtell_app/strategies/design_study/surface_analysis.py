"""Results at the points of an allocation or a Bayes design, through kriging."""

from dataclasses import replace

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.kernels import ProductKernel
from simtell_app.numerics.metamodel.estimation import PooledOutputs
from simtell_app.numerics.metamodel.measures import PointMasses
from simtell_app.numerics.metamodel.surface import Surface
from simtell_app.schemas.functions import KernelSpec
from simtell_app.strategies.base import Estimate, FinishedDesign, Predictions, Setup, Verdict
from simtell_app.strategies.dataset import Dataset
from simtell_app.strategies.metamodel.pooling import observations
from simtell_app.strategies.metamodel.report import describe, diagnose, predictions

# The variance of a weighted sum takes every pair of its sites.
_MOST_SUMMED_SITES = 12_000


class SurfaceAnalysis:
    """The design's kernel was a guess made before any data, so it serves only until there are enough to fit one."""

    def __init__(self, design: FinishedDesign, setup: Setup) -> None:
        self._design, self._space, self._definition = design, setup.space, setup.definition
        self._sites_to_fit = setup.space.dimension + 4
        self._latest: tuple[int, Surface] | None = None

    def verdict(self, data: Dataset) -> Verdict:
        surface = self._surface(data)
        model = describe(surface, self._definition.parameters)
        model["leave_one_out"], warnings = diagnose(surface)
        if len(data) < self._sites_to_fit:
            warnings = [
                f"A kernel is fitted once {self._sites_to_fit} distinct points have results. Until then predictions "
                "and their std rest on the design's own."
            ]
        estimate = None
        if self._design.request["kind"] == "allocation":
            sites = np.array(self._design.result["points"])
            masses = np.array(self._design.request.get("weights") or np.full(len(sites), 1 / len(sites)))
            if np.count_nonzero(masses) <= _MOST_SUMMED_SITES:
                size, used = float(np.abs(masses).sum()), masses != 0
                value, std = surface.weighted_sum(PointMasses(sites[used], masses[used] / size))
                estimate = Estimate(size * value, size * std)
            else:
                warnings.append(
                    f"The weighted sum is estimated only over up to {_MOST_SUMMED_SITES:,} sites."
                )
        return Verdict(estimate=estimate, model=model, warnings=warnings)

    def predict(self, data: Dataset, values: Floats) -> Predictions:
        return predictions(self._surface(data), values)

    def _surface(self, data: Dataset) -> Surface:
        if self._latest is None or self._latest[0] != len(data.batches):
            told = observations(
                data, self._space.values(data.points), deterministic=self._definition.deterministic
            )
            self._latest = (
                len(data.batches),
                Surface(told) if len(data) >= self._sites_to_fit else self._as_designed(told),
            )
        return self._latest[1]

    def _as_designed(self, told: PooledOutputs) -> Surface:
        """With the design's kernel, of more variance if the results show more, and its noise if they show none."""
        request = self._design.request
        spec = KernelSpec.model_validate(request["kernel"])
        variance = max(spec.variance, float(np.var(told.means, ddof=1)) if len(told.means) > 1 else 0.0)
        if told.degrees.any() or told.deterministic:
            noise = told.squares.sum() / max(told.degrees.sum(), 1)
        else:
            # A Bayes design states its noise as a share of the kernel's variance, so it grows with that.
            noise = np.mean(request.get("noise", 1.0)) * (variance if request["kind"] == "bayes" else 1.0)
        # Four more degrees of freedom at each site steady the sample variances, and stand in where there are none.
        steadied = replace(told, squares=told.squares + 4 * noise, counts=told.counts + 4)
        return Surface(steadied, kernel=ProductKernel(spec.family, spec.theta, variance))
