"""Results at the points of a regular design, under the process that it was made for."""

import numpy as np

from simtell_app.numerics.arrays import Bools, Floats
from simtell_app.numerics.space import Space
from simtell_app.schemas.designs.regular import RegularRequest
from simtell_app.schemas.errors import Invalid, Refusal, TooLittleData
from simtell_app.strategies.base import Estimate, FinishedDesign, Predictions, Verdict
from simtell_app.strategies.dataset import Dataset
from simtell_app.strategies.designs.regular_solver import estimate, predict


class ProcessAnalysis:
    """A trial tells a value and no derivative, so the weights are made anew for the values that have come in."""

    def __init__(self, design: FinishedDesign, space: Space) -> None:
        self._request, self._space = RegularRequest.model_validate(design.request), space

    def verdict(self, data: Dataset) -> Verdict:
        request, (points, values) = self._request, self._observations(data)
        warnings = []
        if request.columns > 1:
            warnings.append(
                "The design expects derivatives, but a study takes values alone, so its errors exceed the design's. "
                "Send derivatives to the design's /estimate, or make a design with `derivatives` false."
            )
        if data.squares.any():
            warnings.append(
                "Outputs at one point differ, but a regular design assumes no noise: std leaves it out."
            )
        if outside := np.count_nonzero(~self._inside(self._space.values(data.points)[:, 0])):
            warnings.append(f"{outside:,} points lie outside the design's range, and are not used.")
        answer = None
        if request.purpose != "reconstruction" and len(points):
            try:
                answer = Estimate(*estimate(request, points, values))
            except Refusal as refusal:
                warnings.append(
                    f"There is no estimate from these results. {getattr(refusal, 'detail', refusal)}"
                )
        return Verdict(estimate=answer, model={"purpose": request.purpose}, warnings=warnings)

    def predict(self, data: Dataset, values: Floats) -> Predictions:
        at, request = values[:, 0], self._request
        for index in np.flatnonzero(~self._inside(at))[:1]:
            raise Invalid(
                f"/points/{index}",
                f"{at[index]} is outside the design's range, {request.low} to {request.high}.",
            )
        points, observations = self._observations(data)
        if not len(points):
            raise TooLittleData("A prediction needs at least 1 result within the design's range.")
        try:
            mean, std = predict(request, points, observations, np.clip(at, request.low, request.high))
        except Invalid as error:
            raise TooLittleData(
                f"These results give no prediction; tell those at more points. {error.detail}"
            ) from None
        return Predictions(mean, std, noise_std=np.zeros(len(at)))

    def _inside(self, t: Floats) -> Bools:
        """A level of a stepped parameter may miss an end by rounding."""
        slack = 1e-9 * (self._request.high - self._request.low)
        return (self._request.low - slack <= t) & (t <= self._request.high + slack)

    def _observations(self, data: Dataset) -> tuple[Floats, Floats]:
        """The rising points and a column of their values. Points that only rounding parts count once."""
        low, high = self._request.low, self._request.high
        t = self._space.values(data.points)[:, 0]
        inside = self._inside(t)
        ticks = np.round((t[inside] - low) / (high - low), 11).clip(0, 1)
        ticks, first, group = np.unique(ticks, return_index=True, return_inverse=True)
        points = np.select([ticks == 0, ticks == 1], [low, high], t[inside][first])
        counts = data.n[inside]
        return points, (np.bincount(group, counts * data.mean[inside]) / np.bincount(group, counts))[:, None]
