"""The answer that the models give: the best of the tried points that are shown to be feasible."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simtell_app.numerics.arrays import Bools, Floats, Ints
from simtell_app.numerics.selection.claim import Band, Claim, Marginals
from simtell_app.numerics.space.moves import Mover
from simtell_app.numerics.space.sampling import quick_sample
from simtell_app.strategies.optimize import constants
from simtell_app.strategies.optimize.aims import Aims
from simtell_app.strategies.optimize.model import TINY_STD, OutputFit, OutputModel
from simtell_app.strategies.optimize.progress import Progress, is_among

# In a plain search only the lowest points can be the answer.
_LEADERS = 48


def marginals(models: Sequence[OutputModel], sites: Floats) -> Marginals:
    means, stds, _ = zip(*(model.laws(sites, sites[:0]) for model in models), strict=True)
    return Marginals(np.array(means), np.array(stds))


def _inclusive(band: Band, model: OutputModel) -> Band:
    """Wider by more than rounding, so that an exact output that lies on its bound meets it."""
    ends = np.array([band.low, band.high])
    hairs = 20 * TINY_STD / model.transform.slope(ends) + 1e-14 * np.abs(ends)
    return replace(band, low=band.low - hairs[0], high=band.high + hairs[1])


class Recommendation:
    """`points` could be recommended. They have the `laws`, the `values` of those laws' medians, and the `chances` of
    meeting every limit. `front` indexes the answer, which is empty if no point's chance reaches `shown`.
    """

    def __init__(self, aims: Aims, models: Sequence[OutputModel], progress: Progress) -> None:
        self.aims, self.models, self.progress = aims, models, progress
        self.embedding = models[0].embedding
        self.points = self._eligible()
        self.laws = marginals(models, self.embedding(self.points))
        bands = [_inclusive(band, models[band.output]) for band in aims.bands]
        claim = Claim(np.ones(aims.objectives), bands, [model.transform for model in models])
        self.values = claim.values(self.laws.mean)
        self.chances = np.exp(claim.log_chances(self.laws).sum(axis=0))
        strict = 1 - (1 - aims.confidence) / self._strictness()
        self.shown = strict if self.chances.max() >= strict else aims.confidence
        feasible = np.flatnonzero(self.chances >= self.shown)
        self.finest = self._finest(feasible)
        self.claim = replace(claim, tolerances=np.maximum(self._tolerances(feasible), self.finest))
        effort = progress.outputs_at(self.points[feasible])
        self.front: Ints = feasible[self.cover(self.values[:, feasible], effort)]

    @property
    def fits(self) -> dict[str, OutputFit]:
        return {model.seen.aim.name: model.fit for model in self.models}

    def cover(self, values: Floats, effort: Floats) -> Ints:
        objectives = values[: self.aims.objectives]
        return self.claim.cover(objectives, effort, constants.FRONT_SLACK, constants.LARGEST_FRONT)

    @property
    def closest(self) -> int:
        """The point that misses the limits by least, in their tolerances; of equals, the likeliest to meet them."""
        misses = -1e-6 * self.chances
        for band in self.aims.bands:
            values, unit = self.values[band.output], band.margin or self.models[band.output].seen.unit
            misses = misses + np.maximum(np.maximum(band.low - values, values - band.high), 0) / unit
        return int(misses.argmin())

    @property
    def leaders(self) -> Ints:
        """The front, or failing that the closest point."""
        return self.front if len(self.front) else np.array([self.closest])

    def focus(self, output: int) -> float:
        """The highest level of an output that the claim depends on."""
        aim, values = self.aims.outputs[output], self.values[output, self.leaders]
        ceiling = aim.ceiling if np.isfinite(aim.ceiling) and not aim.is_objective else -np.inf
        return max(float(values.max()), ceiling) + aim.tolerance

    def _strictness(self) -> float:
        if self.aims.tolerances is not None:
            return constants.STOP_STRICTNESS
        grown = self.progress.situation.data.n.sum() / constants.OUTPUTS_PER_STRICTNESS
        return float(np.clip(grown, *constants.BUDGET_STRICTNESS))

    def _eligible(self) -> Floats:
        model, space = self.models[0], self.embedding.space
        points = model.seen.points[np.argsort(model.levels, kind="stable")]
        usable = self._usable(points)
        if not usable.any():
            # Every result lies off the levels or outside the space.
            rng = np.random.default_rng(0)
            points = np.unique(
                np.vstack([Mover(space).snap(points[:_LEADERS]), quick_sample(space, 256, rng)]), axis=0
            )
            return points[usable] if (usable := self._usable(points)).any() else points
        return points[usable][: _LEADERS if self.aims.is_plain else None]

    def _usable(self, points: Floats) -> Bools:
        return self.embedding.space.askable(points) & ~is_among(points, self.progress.barred)

    def _finest(self, feasible: Ints) -> Floats:
        """For each objective, the least difference that rounding leaves visible near the best value."""
        rows, finest = feasible if len(feasible) else slice(None), []
        for model, values in zip(self.models[: self.aims.objectives], self.values, strict=False):
            level = values[rows].min(keepdims=True)
            finest.append(max(constants.RESOLUTION / model.transform.slope(level)[0], 1e-13 * abs(level[0])))
        return np.array(finest)

    def _tolerances(self, feasible: Ints) -> Floats:
        """The user's. A trade-off without any is resolved to a share of the extent between its ends."""
        aims = self.aims
        if aims.tolerances is not None:
            return aims.tolerances
        if aims.objectives == 1:
            return np.zeros(1)
        values = self.values[: aims.objectives, feasible if len(feasible) else slice(None)]
        extents = np.maximum(np.ptp(values[:, values.argmin(axis=1)], axis=1), 0.02 * np.ptp(values, axis=1))
        return extents * constants.FRONT_RESOLUTION * (aims.objectives - 1)
