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
from simtell_app.strategies.metamodel.checks import check_metamodel
from simtell_app.strategies.metamodel.domain import WeightedSpace
from simtell_app.strategies.metamodel.pooling import observations
from simtell_app.strategies.metamodel.report import TRENDS, describe, diagnose, predictions
from simtell_app.strategies.metamodel.rounds import Round

_FEWEST_SITES = 3
# A round adds this share of the effort so far: few fits, yet no fit decides much more than it has seen.
_GROWTH = 0.5
_LARGEST_ROUND = 2_000
# With `max_replications`, batches grow so that a round has about this many to place.
_BATCHES_PER_ROUND = 300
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
    """The state holds the count of `rounds`, the time of one trial (`unit`), and the last fit's `parameters`."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        goal = setup.definition.goal
        assert isinstance(goal, MetamodelGoal)
        self._goal, self._model = goal, goal.model or KrigingModel()
        self._domain = WeightedSpace(setup, goal)
        check_metamodel(setup, self._model, self._domain.unordered)
        self._fitted: dict[str, _Fitted] = {}

    def assess(self, situation: Situation) -> Verdict:
        if len(situation.data) < self._sites_needed(situation.data):
            return Verdict()
        return self._verdict(self._fit(situation))

    def predict(self, situation: Situation, points: Floats) -> Predictions:
        self._require_sites(situation.data, self._sites_needed(situation.data), "results")
        return predictions(self._fit(situation).surface, self._domain.coordinates(points))

    def predict_output(self, situation: Situation, points: Floats, output: str) -> Predictions:
        data = situation.outputs[output]
        self._require_sites(data, self._sites_needed(data, KrigingModel()), f"values of {output!r}")
        return predictions(self._fit_output(output, data, None).surface, self._domain.coordinates(points))

    def plan(self, situation: Situation, want: int) -> Plan:
        data, state = situation.data, dict(situation.state)
        budget = self.setup.definition.budget
        if budget is None:
            return Plan(self.assess(situation), state)
        unit = self._unit(budget)
        if self.setup.definition.counts_time:
            unit = state.setdefault("unit", unit)
        pilot_sites, repeats = self._pilot(math.ceil(budget / unit), unit)
        if self._batches_grow:
            grown = _GROWTH * data.effort.sum() // _BATCHES_PER_ROUND
            unit = float(np.clip(grown, self._unit(budget), self.setup.definition.max_replications))
        left = math.ceil(situation.budget_left / unit - 1e-9)
        purpose = (_ROUND_PURPOSE, len(data.batches), len(situation.pending), len(data.failures))
        rounds = state.get("rounds", 0)
        rng, deterministic = self.setup.rng(*purpose), self.setup.definition.deterministic
        round_ = Round(self._domain, self._goal.criterion, situation, rounds, unit, rng, deterministic)

        missing = pilot_sites - round_.sites_inside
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
        members = [member for fitted in self._fitted.values() for member in fitted.surface.members]
        return 2**22 + sum(24 * len(member.basis) ** 2 for member in members)

    @property
    def _batches_grow(self) -> bool:
        """Under common random numbers they cannot: the k-th batches at all points must match."""
        definition = self.setup.definition
        return definition.max_replications is not None and not (
            definition.common_random_numbers or definition.deterministic
        )

    @property
    def _pilot_outputs(self) -> int:
        """What a site needs to show its noise, or how that correlates with other sites'."""
        definition = self.setup.definition
        return 1 if definition.deterministic else 20 if definition.common_random_numbers else 3

    def _require_sites(self, data: Dataset, needed: int, what: str) -> None:
        if len(data) < needed:
            raise TooLittleData(
                f"A prediction needs {what} at {needed} distinct point{'s' * (needed > 1)} or more, "
                f"and there are {len(data)}. Tell more."
            )

    def _sites_needed(self, data: Dataset, model: KrigingModel | None = None) -> int:
        noise_known = self.setup.definition.deterministic or (data.n > 1).any()
        if (model or self._model).kernel is not None and noise_known:
            return 1
        listed = self._domain.listed if len(data) < _FEWEST_SITES and noise_known else None
        return _FEWEST_SITES if listed is None else min(_FEWEST_SITES, len(listed))

    def _unit(self, budget: float) -> float:
        """The effort of a trial; with `max_replications`, of the smallest that is worth a site of its own."""
        definition, dimension = self.setup.definition, self.setup.space.dimension
        if definition.counts_time:
            return budget / max(100, 30 * dimension)
        wanted = min(self._pilot_outputs, budget // (20 * dimension + 10), definition.max_replications or 0)
        return max(wanted, definition.replications)

    def _pilot(self, trials: int, unit: float) -> tuple[int, int]:
        """The sites of the pilot, and the trials at each, out of a budget of so many trials."""
        definition, axes = self.setup.definition, self.setup.space.axes
        dimension, batch = len(axes), definition.replications if definition.counts_time else unit
        repeats = min(math.ceil(self._pilot_outputs / batch), max(trials // (20 * dimension + 10), 1))
        affordable = trials // repeats
        categories = max((axes[axis].levels or 0 for axis in self._domain.unordered), default=0)
        sites = max(10 * dimension + 2, 3 * categories, min(affordable // 8, 20 * dimension))
        return min(sites, max(affordable // 2, min(affordable, dimension + 3)), 500), repeats

    def _fit(self, situation: Situation, *, search: bool = False) -> _Fitted:
        """In the middle of a round the last plan's parameters serve. Any other answer depends on the data alone."""
        results = len(situation.data.batches)
        reusable = situation.pending and not search and results != situation.state.get("results")
        saved: Mapping[str, Any] | None = situation.state.get("parameters") if reusable else None
        return self._fit_output(self.setup.definition.main_output, situation.data, saved)

    def _fit_output(self, output: str, data: Dataset, saved: Mapping[str, Any] | None) -> _Fitted:
        key = len(data.batches), saved
        if output not in self._fitted or self._fitted[output].key != key:
            self._fitted.pop(output, None)
            domain, definition = self._domain, self.setup.definition
            # A kernel and a mean are in the units of the goal's output, so only the trend carries over to the others.
            model = self._model if output == definition.main_output else KrigingModel(trend=self._model.trend)
            spec = model.kernel
            surface = Surface(
                observations(
                    data,
                    domain.coordinates(data.points),
                    unordered=domain.unordered,
                    deterministic=definition.deterministic,
                ),
                kernel=ProductKernel(spec.family, spec.theta, spec.variance, domain.unordered)
                if spec
                else None,
                mean=model.mean,
                degree=TRENDS.index(model.trend),
                parameters=None if saved is None else _PARAMETERS.validate_python(saved),
            )
            self._fitted[output] = _Fitted(key, surface)
        return self._fitted[output]

    def _verdict(self, fitted: _Fitted) -> Verdict:
        if fitted.verdict is not None:
            return fitted.verdict
        surface, domain = fitted.surface, self._domain
        estimate = domain.average(surface)
        std = estimate.std
        if self._goal.criterion == "imse":
            nodes, masses = domain.nodes(_CRITERION_NODES)
            std = math.hypot(*(np.sqrt(masses) * surface.predict(domain.coordinates(nodes)).std))
        model = describe(surface, self.setup.definition.parameters)
        if self._model.kernel is not None:
            model["kernel"] = self._model.kernel.model_dump()
        model["leave_one_out"], warnings = diagnose(surface)
        model |= {"scales": domain.scales, "criterion": {"name": self._goal.criterion, "std": std}}
        if model["trend"] != self._model.trend:
            warnings.append(
                f"There are too few distinct points for a {self._model.trend} trend, so it is {model['trend']} for now."
            )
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
        # A long run suffers less from its start than several short ones, so trials are joined while `want` allows.
        joined = max(len(points) // max(want, 4), 1)
        if self._batches_grow:
            joined = min(joined, int((definition.max_replications or 0) // unit))
        elif not definition.counts_time or definition.common_random_numbers:
            joined = 1
        trials = []
        for point, count in Counter(points).items():
            streams = (
                stream
                for stream in range(len(used.get(point, ())) + count)
                if stream not in used.get(point, ())
            )
            for turn, start in enumerate(range(0, count, joined)):
                effort = unit * min(joined, count - start)
                replications, time = (
                    (definition.replications, effort) if definition.counts_time else (int(effort), None)
                )
                stream = next(streams) if definition.common_random_numbers else None
                trials.append((turn, Proposal(point, replications, time, stream)))
        return [trial for _, trial in sorted(trials, key=lambda entry: entry[0])]
