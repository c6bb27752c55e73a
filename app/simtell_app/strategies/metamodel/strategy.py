"""When to hand out how many trials, and when to stop."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.kernels import ProductKernel
from simtell_app.numerics.metamodel.estimation import Parameters
from simtell_app.numerics.metamodel.surface import Surface
from simtell_app.schemas.errors import TooLittleData
from simtell_app.schemas.goals import KrigingModel, MetamodelGoal
from simtell_app.strategies.base import Plan, Predictions, Proposal, Setup, Situation, Strategy, Verdict
from simtell_app.strategies.dataset import Codes, Dataset
from simtell_app.strategies.metamodel.domain import Domain
from simtell_app.strategies.metamodel.pooling import observations
from simtell_app.strategies.metamodel.report import describe, diagnose
from simtell_app.strategies.metamodel.rounds import Round

_FEWEST_SITES = 3
# A round adds this share of the effort so far: few fits, yet no fit decides much more than it has seen.
_GROWTH = 0.5
_LARGEST_ROUND = 2_000
_CRITERION_NODES = 1_024
_ROUND_PURPOSE = 61
_PARAMETERS = TypeAdapter(Parameters)


@dataclass
class _Fitted:
    """A surface, for this many results and these saved parameters."""

    key: tuple[int, Any]
    surface: Surface
    verdict: Verdict | None = None


class MetamodelStrategy(Strategy):
    """The state holds the count of `rounds`, the effort of one trial (`unit`), and the last fit's `parameters`."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        goal = setup.definition.goal
        assert isinstance(goal, MetamodelGoal)
        self._goal, self._model = goal, goal.model or KrigingModel()
        if self._model.kernel is not None:
            self._model.kernel.check_dimension(setup.space.dimension, "/goal/model/kernel")
        self._domain = Domain(setup, goal)
        self._fitted: _Fitted | None = None

    def assess(self, situation: Situation) -> Verdict:
        if len(situation.data) < self._sites_needed(situation.data):
            return Verdict()
        return self._verdict(self._fit(situation))

    def predict(self, situation: Situation, points: Floats) -> Predictions:
        if len(situation.data) < (needed := self._sites_needed(situation.data)):
            raise TooLittleData(
                f"A prediction needs results at {needed} distinct point{'s' * (needed > 1)} or more, "
                f"and there are {len(situation.data)}. Tell more."
            )
        prediction = self._fit(situation).surface.predict(self._domain.coordinates(points))
        return Predictions(prediction.mean, prediction.std, prediction.sampling_std)

    def plan(self, situation: Situation, want: int) -> Plan:
        data, state = situation.data, dict(situation.state)
        budget = self.setup.definition.budget
        if budget is None:
            return Plan(self.assess(situation), state)
        unit = state.setdefault("unit", self._unit(budget))
        left = math.ceil(situation.budget_left / unit - 1e-9)
        pilot_sites, repeats = self._pilot(math.ceil(budget / unit))
        purpose = (_ROUND_PURPOSE, len(data.batches), len(situation.pending), len(data.failures))
        rounds = state.get("rounds", 0)
        round_ = Round(self._domain, self._goal.criterion, situation, rounds, unit, self.setup.rng(*purpose))

        missing = pilot_sites - len(round_.efforts)
        points = round_.new_points(missing) * repeats if missing > 0 and left else []
        if points or len(data) < max(self._sites_needed(data), pilot_sites / 2 if situation.pending else 0):
            # Idle simulators get more of the pilot, but half the budget waits for a model to guide it.
            spare = left if not situation.pending else min(left, left - math.ceil(budget / unit / 2))
            points = points or round_.evenly(min(want, spare))
            return Plan(self.assess(situation), state, self._trials(points, situation, unit, len(points)))

        fitted = self._fit(situation, search=True)
        verdict = self._verdict(fitted)
        state["parameters"] = _PARAMETERS.dump_python(fitted.surface.parameters, mode="json")
        state["results"] = len(data.batches)
        spent = sum(round_.efforts.values()) / unit
        size = min(_GROWTH * spent, _LARGEST_ROUND)
        if self._goal.tolerance is not None:
            excess = min(verdict.model["criterion"]["std"] / self._goal.tolerance, 1e6)
            # The pilot's fit alone is not trusted to end the study.
            if excess <= 1 and (rounds or not left or len(data) >= 2 * pilot_sites):
                return Plan(verdict, state, stop=None if situation.pending else "tolerance_met")
            size = min(size, max(excess**2 - 1, 0.1) * spent) if excess > 1 else size
        elif left <= 1.4 * size:
            size = min(left, _LARGEST_ROUND)
        if not left:
            return Plan(verdict, state)
        points = round_.optimally(min(max(math.ceil(size), want), left), fitted.surface)
        if not points and not situation.pending:
            return Plan(verdict, state, stop="complete")
        state["rounds"] = rounds + 1
        return Plan(verdict, state, self._trials(points, situation, unit, want))

    def cached_bytes(self) -> int:
        members = self._fitted.surface.members if self._fitted else []
        return 2**22 + sum(24 * len(member.basis) ** 2 for member in members)

    def _sites_needed(self, data: Dataset) -> int:
        if self._model.kernel is not None and (data.n > 1).any():
            return 1
        listed = self._domain.listed if len(data) < _FEWEST_SITES else None
        return _FEWEST_SITES if listed is None or not (data.n > 1).any() else min(_FEWEST_SITES, len(listed))

    def _unit(self, budget: float) -> float:
        if not self.setup.definition.counts_time:
            return self.setup.definition.replications
        return budget / max(100, 30 * self.setup.space.dimension)

    def _pilot(self, trials: int) -> tuple[int, int]:
        """The sites of the pilot, and the trials at each, out of a budget of so many trials."""
        definition, dimension = self.setup.definition, self.setup.space.dimension
        outputs = 20 if definition.common_random_numbers else 3
        repeats = min(math.ceil(outputs / definition.replications), max(trials // (20 * dimension + 10), 1))
        affordable = trials // repeats
        sites = max(10 * dimension + 2, min(affordable // 8, 20 * dimension))
        return min(sites, max(affordable // 2, min(affordable, dimension + 3)), 500), repeats

    def _fit(self, situation: Situation, *, search: bool = False) -> _Fitted:
        """In the middle of a round the last plan's parameters serve. Any other answer depends on the data alone."""
        results = len(situation.data.batches)
        reusable = situation.pending and not search and results != situation.state.get("results")
        saved: Mapping[str, Any] | None = situation.state.get("parameters") if reusable else None
        if self._fitted is None or self._fitted.key != (results, saved):
            self._fitted = None
            spec = self._model.kernel
            surface = Surface(
                observations(situation.data, self._domain.coordinates(situation.data.points)),
                kernel=ProductKernel(spec.family, spec.theta, spec.variance) if spec else None,
                mean=self._model.mean,
                parameters=None if saved is None else _PARAMETERS.validate_python(saved),
            )
            self._fitted = _Fitted((results, saved), surface)
        return self._fitted

    def _verdict(self, fitted: _Fitted) -> Verdict:
        if fitted.verdict is not None:
            return fitted.verdict
        surface, domain = fitted.surface, self._domain
        estimate = domain.average(surface)
        std = estimate.std
        if self._goal.criterion == "imse":
            nodes, masses = domain.nodes(_CRITERION_NODES)
            std = math.hypot(*(np.sqrt(masses) * surface.predict(domain.coordinates(nodes)).std))
        model = describe(surface)
        if self._model.kernel is not None:
            model["kernel"] = self._model.kernel.model_dump()
        model["leave_one_out"], warnings = diagnose(surface)
        model |= {"scales": domain.scales, "criterion": {"name": self._goal.criterion, "std": std}}
        if self.setup.space.constrained and domain.weightless:
            warnings.append(
                "The weight is zero wherever the constraints hold, so every point is given the same."
            )
        fitted.verdict = Verdict(estimate=estimate, model=model, warnings=warnings)
        return fitted.verdict

    def _trials(self, points: list[Codes], situation: Situation, unit: float, want: int) -> list[Proposal]:
        """A trial for each of the points, every site's first before any site's second."""
        definition = self.setup.definition
        used: dict[Codes, set[int | None]] = defaultdict(set)
        if definition.common_random_numbers:
            for batch in situation.data.batches:
                used[batch.point].add(batch.stream)
            for trial in situation.pending:
                used[trial.point].add(trial.stream)
        # A long run suffers less from its start than several short ones, so time is joined while `want` allows.
        joined = (
            max(len(points) // max(want, 4), 1)
            if definition.counts_time and not definition.common_random_numbers
            else 1
        )
        trials = []
        for point, count in Counter(points).items():
            streams = (
                stream
                for stream in range(len(used.get(point, ())) + count)
                if stream not in used.get(point, ())
            )
            for turn, start in enumerate(range(0, count, joined)):
                time = unit * min(joined, count - start) if definition.counts_time else None
                stream = next(streams) if definition.common_random_numbers else None
                trials.append((turn, Proposal(point, definition.replications, time, stream)))
        return [trial for _, trial in sorted(trials, key=lambda entry: entry[0])]
