"""Runs the baseline first, for a published method that knows of none."""

from dataclasses import replace

from simtell_app.numerics.arrays import Floats
from simtell_app.strategies.base import Plan, Predictions, Proposal, Situation, Strategy, Verdict
from simtell_app.strategies.dataset import Codes

# Fewer replications give a standard error that is itself too unsure to judge a gain by.
_FEWEST_REPLICATIONS = 10


class BaselineStrategy(Strategy):
    def __init__(self, search: Strategy, baseline: Codes) -> None:
        super().__init__(search.setup)
        self._search, self._baseline = search, baseline

    def plan(self, situation: Situation, want: int) -> Plan:
        trials = self._trials(situation)
        left = max(situation.budget_left - sum(trial.effort for trial in trials), 0.0)
        seen = replace(situation, pending=[*situation.pending, *trials], budget_left=left)
        plan = self._search.plan(seen, max(want - len(trials), 1))
        stop = None if trials and situation.budget_left >= 1 else plan.stop
        return Plan(plan.verdict, plan.state, [*trials, *plan.trials], stop)

    def assess(self, situation: Situation) -> Verdict:
        return self._search.assess(situation)

    def predict(self, situation: Situation, points: Floats) -> Predictions:
        return self._search.predict(situation, points)

    def predict_output(self, situation: Situation, points: Floats, output: str) -> Predictions:
        return self._search.predict_output(situation, points, output)

    def cached_bytes(self) -> int:
        return self._search.cached_bytes()

    def _trials(self, situation: Situation) -> list[Proposal]:
        definition, data, point = self.setup.definition, situation.data, self._baseline
        if point in data.avoided:
            return []
        planned = sum(trial.replications for trial in situation.pending if trial.point == point)
        missing = (
            (1 if definition.deterministic else _FEWEST_REPLICATIONS) - data.replications_at(point) - planned
        )
        return [Proposal(point, definition.replications)] * -(-missing // definition.replications)
