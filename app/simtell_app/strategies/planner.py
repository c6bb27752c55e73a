"""A strategy in the user's terms: the one place where the sign is flipped and the budget enforced."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from simtell_app.numerics.arrays import Floats
from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.goals import OptimizeGoal
from simtell_app.strategies.base import (
    Contender,
    FinishedDesign,
    Plan,
    Predictions,
    Proposal,
    Setup,
    Situation,
    Verdict,
)
from simtell_app.strategies.budget import budget_left, within_budget
from simtell_app.strategies.codec import Codec
from simtell_app.strategies.dataset import Batch, Dataset
from simtell_app.strategies.registry import build_strategy
from simtell_app.strategies.seeds import confirms

__all__ = ["Planner", "budget_left", "within_budget"]

_BYTES_PER_BATCH = 400
_Z_95 = 1.959963984540054


def _as_minimisation(definition: StudyDefinition) -> StudyDefinition:
    goal = definition.goal
    if not isinstance(goal, OptimizeGoal) or goal.kind == "minimize":
        return definition
    model = goal.model
    if model is not None and model.mean is not None:
        model = model.model_copy(update={"mean": -model.mean})
    return definition.model_copy(
        update={"goal": goal.model_copy(update={"kind": "minimize", "model": model})}
    )


class Planner:
    """A study's data and its strategy. Outputs go in, and means come out, with the user's sign."""

    def __init__(self, definition: StudyDefinition, design: FinishedDesign | None = None) -> None:
        self.definition = definition
        self.codec = Codec(definition)
        self.data = Dataset(self.codec.space.dimension)
        self.sign = -1.0 if any(first.direction == "maximize" for first in definition.objectives[:1]) else 1.0
        self.outputs = {name: Dataset(self.codec.space.dimension) for name in definition.output_names}
        if self.sign > 0:
            self.outputs[definition.main_output] = self.data
        confirmed = isinstance(definition.goal, OptimizeGoal) and definition.goal.confirm is not None
        self._held_out = {name: Dataset(self.codec.space.dimension) for name in self.outputs if confirmed}
        self.strategy = build_strategy(
            Setup(_as_minimisation(definition), self.codec.space, design, self.codec.baseline, self.sign)
        )

    def add(self, batch: Batch, output: str | None = None) -> None:
        """One output of a result; by default the main one. After a change of goal, a result may lack any of them."""
        main = self.definition.main_output
        if self._held_out and confirms(batch.stream):
            self._held_out[output or main].add(batch)
            self.data.failures.pop(batch.point, None)
            return
        self.outputs[output or main].add(batch)
        if self.sign < 0 and (output or main) == main:
            self.data.add(batch.negated())

    def situation(self, pending: Sequence[Proposal], state: Mapping[str, Any], charged: float) -> Situation:
        """`charged` is the effort of every trial planned so far, the pending ones included."""
        left = budget_left(self.definition.budget, charged)
        return Situation(self.data, pending, state, left, self.outputs, self._held_out)

    def plan(self, situation: Situation, want: int) -> Plan:
        plan = self.strategy.plan(situation, want)
        stop = plan.stop
        trials = [] if stop else within_budget(plan.trials, situation.budget_left)
        if not (stop or trials or situation.pending):
            stop = "complete" if self.definition.budget is None else "budget_spent"
        return Plan(self._signed(plan.verdict), plan.state, trials, stop)

    def assess(self, situation: Situation) -> Verdict:
        return self._signed(self.strategy.assess(situation))

    def predict(self, situation: Situation, points: Floats, output: str | None = None) -> Predictions:
        """Of one output; by default the main one."""
        is_main = output in (None, self.definition.main_output)
        if output is None or is_main:
            found = self.strategy.predict(situation, points)
        else:
            found = self.strategy.predict_output(situation, points, output)
        low = found.mean - _Z_95 * found.std if found.low is None else found.low
        high = found.mean + _Z_95 * found.std if found.high is None else found.high
        if is_main and self.sign < 0:
            return replace(found, mean=-found.mean, low=-high, high=-low)
        return replace(found, low=low, high=high)

    def cached_bytes(self) -> int:
        return self.strategy.cached_bytes() + _BYTES_PER_BATCH * sum(
            len(data.batches) for data in (*self.outputs.values(), *self._held_out.values())
        )

    def _signed(self, verdict: Verdict) -> Verdict:
        if self.sign > 0:
            return verdict

        def flipped(contender: Contender) -> Contender:
            return replace(contender, mean=-contender.mean)

        model = dict(verdict.model)
        if model.get("mean") is not None:
            model["mean"] = -model["mean"]
        return replace(
            verdict,
            best=verdict.best and flipped(verdict.best),
            alternatives=[flipped(contender) for contender in verdict.alternatives],
            closest=verdict.closest and flipped(verdict.closest),
            front=[flipped(contender) for contender in verdict.front],
            model=model,
        )
