"""What `gmia` and `mr-gmia` do alike."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.gmrf.first_order_fit import NodeSample, fit_field, fit_mean
from simtell_app.numerics.gmrf.sparse_posterior import FirstOrderField
from simtell_app.schemas.errors import TooLittleData
from simtell_app.schemas.goals import OptimizeGoal
from simtell_app.strategies.base import Contender, Plan, Proposal, Setup, Situation, Strategy, Verdict
from simtell_app.strategies.dataset import Codes, Dataset
from simtell_app.strategies.gmia.checks import check_axes, check_effort
from simtell_app.strategies.gmia.noise import SMALLEST_NOISE, noise_variances, pooled_variance
from simtell_app.strategies.gmia.search import FieldSearch, lowest

CONTENDERS = 9
_REPEATED_POINTS = 5


def field_to_json(field: FirstOrderField) -> dict[str, Any]:
    """In the form of a goal's `model`."""
    return {"theta": [field.scale, *field.weights], "mean": field.mean}


def field_from_json(saved: Mapping[str, Any]) -> FirstOrderField:
    return FirstOrderField(saved["theta"][0], tuple(saved["theta"][1:]), saved["mean"])


class FirstOrderStrategy(Strategy):
    """The noise model, the fit and the plain verdict of a method built on first-order fields."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        goal = setup.definition.goal
        assert isinstance(goal, OptimizeGoal)
        check_effort(setup.definition)
        check_axes(setup.space, goal)
        self.goal = goal
        self.varied_axes = max(sum(levels > 1 for levels in setup.space.shape), 1)
        self._provisional: tuple[int, FirstOrderField] | None = None

    def noise(self, data: Dataset, pooled: float | None) -> Floats:
        if not len(data):
            return np.zeros(0)
        if self.goal.model is not None:
            resolution = 1 / self.goal.model.theta[0]
        else:
            resolution = (self.goal.tolerance or abs(data.mean[0]) or 1.0) ** 2
        return noise_variances(data, pooled, resolution=max(resolution, SMALLEST_NOISE))

    def trial_precision(self, data: Dataset, noise: Floats) -> float:
        """What one more trial should add to a point's precision. It seldom changes, being a power of 2."""
        typical = float(np.median(noise * data.n))
        return 2.0 ** round(math.log2(self.setup.definition.replications) - math.log2(typical))

    def settled_field(self, situation: Situation) -> FirstOrderField | None:
        """The field that the user fixed or an earlier plan fitted."""
        model = self.goal.model
        if model is not None and model.mean is not None:
            return field_from_json(model.model_dump())
        return field_from_json(situation.state["field"]) if "field" in situation.state else None

    def fitted_field(self, data: Dataset, samples: Sequence[NodeSample]) -> FirstOrderField:
        if self._provisional is None or self._provisional[0] != len(data.batches):
            model = self.goal.model
            field = (
                fit_field(samples) if model is None else fit_mean(samples, model.theta[0], model.theta[1:])
            )
            self._provisional = len(data.batches), field
        return self._provisional[1]

    def points_needed(self, design_size: int) -> int:
        """For a provisional fit."""
        return 1 if self.goal.model is not None else min(self.varied_axes + 2, design_size)

    def too_little_data(self, data: Dataset, design_size: int) -> TooLittleData:
        needed = self.points_needed(design_size)
        return TooLittleData(
            f"Predictions need results at {needed} or more points; there are {len(data)} so far."
        )

    def best_row(self, data: Dataset) -> int:
        """The lowest sample mean. A point that keeps failing can never be confirmed, so it comes last."""
        means = data.mean
        failing = [data.row_of[point] for point in data.avoided if point in data.row_of]
        if 0 < len(failing) < len(data):
            means = means.copy()
            means[failing] = np.inf
        return int(np.argmin(means))

    def proposals(self, points: Sequence[Codes] | Floats | Ints) -> list[Proposal]:
        return [Proposal(tuple(map(float, point)), self.setup.definition.replications) for point in points]

    def repeats(self, situation: Situation) -> list[Proposal]:
        """While no point has two outputs, the best few are run again to measure the noise."""
        data = situation.data
        if pooled_variance(data) is not None:
            return []
        avoided = set(data.avoided)
        points = map(tuple, data.points[lowest(data.mean, _REPEATED_POINTS + len(avoided))].tolist())
        return self.proposals([point for point in points if point not in avoided][:_REPEATED_POINTS])

    def affordable(self, situation: Situation, want: int) -> int:
        """`want`, or the fewer trials that the budget pays for in whole or in part."""
        return math.ceil(min(want, situation.budget_left / self.setup.definition.replications))

    def initial_plan(self, situation: Situation, trials: Sequence[Proposal]) -> Plan:
        """A provisional fit is worth its time only for a study's last verdict."""
        goes_on = bool(situation.pending or (trials and situation.budget_left >= 1))
        plain = goes_on and self.goal.model is None
        return Plan(self.plain_verdict(situation.data) if plain else self.assess(situation), {}, trials)

    def flag_provisional(self, verdict: Verdict, situation: Situation) -> Verdict:
        if "field" in situation.state or self.goal.model is not None:
            return verdict
        note = "The search has not begun, so the model is a provisional fit and its errors may be too small."
        return replace(verdict, warnings=[note, *verdict.warnings])

    def contenders(self, points: Ints, search: FieldSearch, nodes: Sequence[int]) -> list[Contender]:
        means, variances = search.posterior.mean[nodes], search.posterior.variance[nodes]
        codes = map(tuple, points.astype(float).tolist())
        return list(map(Contender, codes, means.tolist(), np.sqrt(variances).tolist()))

    def plain_verdict(self, data: Dataset) -> Verdict:
        """The sample means and their errors, for when there is no model yet."""
        if not len(data):
            return Verdict(warnings=self.warnings(data))
        errors = np.sqrt(self.noise(data, pooled_variance(data)))
        best = self.best_row(data)
        rows = [best, *(row for row in lowest(data.mean, CONTENDERS) if row != best)][:CONTENDERS]
        contenders = [
            Contender(tuple(data.points[row].tolist()), float(data.mean[row]), float(errors[row]))
            for row in rows
        ]
        note = "No model is fitted yet, so the best point is the one with the best plain average."
        return Verdict(contenders[0], contenders[1:], warnings=[note, *self.warnings(data)])

    def warnings(self, data: Dataset) -> list[str]:
        warnings = []
        if len(data) and data.n.max() == 1:
            warnings.append("No point has two outputs yet, so the size of the noise is a guess.")
        if avoided := len(data.avoided):
            warnings.append(f"Points that keep failing are left out of the search: {avoided} so far.")
        return warnings
