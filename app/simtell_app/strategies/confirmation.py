"""`goal.confirm`, around any search: fresh replications of the answer and the baseline, once the search has ended.

These results are held out: the search never sees them, so they owe nothing to its choice and cannot change it.
Replication j of any point has the same seed, so a search that goes on and ends elsewhere needs only its new answer run.
"""

import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain, islice, zip_longest
from typing import Any

import numpy as np

from simtell_app.numerics.arrays import Bools, Floats
from simtell_app.schemas.errors import Invalid
from simtell_app.schemas.goals import OptimizeGoal
from simtell_app.strategies import averages
from simtell_app.strategies.base import (
    Confirmation,
    Plan,
    Predictions,
    Proposal,
    Setup,
    Situation,
    Strategy,
    Verdict,
)
from simtell_app.strategies.budget import within_budget
from simtell_app.strategies.dataset import Codes, Dataset
from simtell_app.strategies.seeds import FIRST_CONFIRMING_STREAM, confirms, stream_seeds

_ENDED = "search_ended"
_TRIALS_PER_PLAN = 200


def _confirms(trial: Proposal) -> bool:
    """Such a trial's `stream` is the first of the consecutive streams that seed its replications."""
    return confirms(trial.stream)


def search_setup(setup: Setup, replications: int) -> Setup:
    """What the search is told: a budget with the confirmation's share taken off."""
    definition = setup.definition
    if definition.deterministic:
        raise Invalid("/goal/confirm", "A deterministic simulator gives the same again. Leave this out.")
    if definition.budget is None:
        return setup
    needed = replications * (1 if setup.baseline is None else 2)
    if definition.budget <= needed:
        raise Invalid(
            "/budget",
            f"The confirmation takes {needed:,} replications, which leaves the search none. "
            "Raise the budget, or lower `confirm`.",
        )
    return replace(setup, definition=definition.model_copy(update={"budget": definition.budget - needed}))


class ConfirmingStrategy(Strategy):
    """The state is the search's from before its last plan, with what it takes to make that same plan again."""

    def __init__(self, setup: Setup, search: Strategy) -> None:
        super().__init__(setup)
        goal = setup.definition.goal
        assert isinstance(goal, OptimizeGoal) and goal.confirm is not None
        self._search, self._replications = search, goal.confirm
        self._definition_digest = zlib.crc32(setup.definition.model_dump_json().encode())
        self._last_plan: tuple[Mapping[str, Any], Plan] | None = None

    def plan(self, situation: Situation, want: int) -> Plan:
        seen, ending = self._seen_by_search(situation), self._ending(situation)
        plan = self._plan_again(seen, ending) if ending else self._search.plan(seen, want)
        trials = [] if plan.stop else within_budget(plan.trials, seen.budget_left)
        if trials or (seen.pending and not plan.stop):
            return Plan(plan.verdict, plan.state, trials)
        if seen.pending:
            # Their results may still change the answer.
            return Plan(plan.verdict, seen.state)
        stop = plan.stop or ("complete" if self.setup.definition.budget is None else "budget_spent")
        if plan.verdict.best is None:
            return Plan(plan.verdict, plan.state, stop=stop)
        left = None if math.isinf(seen.budget_left) else seen.budget_left
        ending = ending or {"terms": self._terms(situation), "want": want, "budget_left": left}
        self._last_plan = ending, plan
        state = {**seen.state, _ENDED: ending}
        trials = list(islice(self._trials(situation, plan.verdict.best.point), max(want, _TRIALS_PER_PLAN)))
        if (trials and situation.budget_left >= 1) or situation.pending:
            return Plan(plan.verdict, state, trials)
        return Plan(self._confirmed(plan.verdict, situation), state, stop=stop)

    def assess(self, situation: Situation) -> Verdict:
        seen, ending = self._seen_by_search(situation), self._ending(situation)
        verdict = self._plan_again(seen, ending).verdict if ending else self._search.assess(seen)
        if verdict.best is None or any(map(_confirms, situation.pending)):
            return verdict
        unfinished = situation.budget_left >= 1 and any(self._trials(situation, verdict.best.point))
        return verdict if unfinished else self._confirmed(verdict, situation)

    def predict(self, situation: Situation, points: Floats) -> Predictions:
        return self._search.predict(self._seen_by_search(situation), points)

    def predict_output(self, situation: Situation, points: Floats, output: str) -> Predictions:
        return self._search.predict_output(self._seen_by_search(situation), points, output)

    def cached_bytes(self) -> int:
        return self._search.cached_bytes()

    def _terms(self, situation: Situation) -> list[int]:
        """If one of these changes, the search may have more to do."""
        return [self._definition_digest, len(situation.data.batches), len(situation.data.avoided)]

    def _ending(self, situation: Situation) -> Mapping[str, Any] | None:
        ending: Mapping[str, Any] | None = situation.state.get(_ENDED)
        still_over = ending and ending["terms"] == self._terms(situation)
        return ending if still_over and all(map(_confirms, situation.pending)) else None

    def _seen_by_search(self, situation: Situation) -> Situation:
        if ending := self._ending(situation):
            left = math.inf if ending["budget_left"] is None else ending["budget_left"]
        else:
            baseline = self.setup.baseline
            reserve = self._replications + (
                0 if baseline is None else self._missing(situation, baseline).sum()
            )
            left = max(situation.budget_left - float(reserve), 0.0)
        return replace(
            situation,
            pending=[trial for trial in situation.pending if not _confirms(trial)],
            state={key: value for key, value in situation.state.items() if key != _ENDED},
            budget_left=left,
            held_out={},
        )

    def _plan_again(self, seen: Situation, ending: Mapping[str, Any]) -> Plan:
        if self._last_plan is None or self._last_plan[0] != ending:
            self._last_plan = ending, self._search.plan(seen, ending["want"])
        return self._last_plan[1]

    def _missing(self, situation: Situation, point: Codes) -> Bools:
        """Which of the replications at the point are neither told nor under way."""
        missing = np.full(self._replications, point not in situation.data.avoided)
        told = [(batch.stream, batch.n) for batch in self._results(situation).batches_at(point)]
        planned = [
            (trial.stream, trial.replications)
            for trial in situation.pending
            if _confirms(trial) and trial.point == point
        ]
        for stream, count in told + planned:
            first = (stream or 0) - FIRST_CONFIRMING_STREAM
            missing[first : first + count] = False
        return missing

    def _trials(self, situation: Situation, best: Codes) -> Iterator[Proposal]:
        """The two points in turn, so that a budget that runs out still leaves pairs."""
        points = dict.fromkeys([best, self.setup.baseline or best])
        rounds = zip_longest(*(self._trials_at(situation, point) for point in points))
        return filter(None, chain.from_iterable(rounds))

    def _trials_at(self, situation: Situation, point: Codes) -> Iterator[Proposal]:
        definition = self.setup.definition
        edges = np.flatnonzero(np.diff(self._missing(situation, point), prepend=False, append=False))
        for start, end in (FIRST_CONFIRMING_STREAM + edges.reshape(-1, 2)).tolist():
            for streams in definition.batches_of(range(start, end)):
                yield Proposal(
                    point, len(streams), None, streams[0], stream_seeds(definition.seed or 0, streams)
                )

    def _results(self, situation: Situation) -> Dataset:
        return situation.held_out[self.setup.definition.main_output]

    def _confirmed(self, verdict: Verdict, situation: Situation) -> Verdict:
        assert verdict.best is not None
        best, baseline, results = verdict.best.point, self.setup.baseline, self._results(situation)
        count, baseline_count = results.replications_at(best), results.replications_at(baseline or best)
        if min(count, baseline_count) < self._replications:
            fewest, where = (count, "best point") if count <= baseline_count else (baseline_count, "baseline")
            shortfall = (
                f"The confirmation has {fewest:,} of its {self._replications:,} replications at the {where}, "
                "because trials failed or the budget ran out."
            )
            verdict = replace(verdict, warnings=[*verdict.warnings, shortfall])
        if count < 2:
            return verdict
        outputs = {
            name: estimate
            for name, data in situation.held_out.items()
            if data.replications_at(best) > 1 and (estimate := averages.average_at(data, best))
        }
        difference = averages.difference(results, best, baseline) if baseline and baseline_count > 1 else None
        return replace(verdict, confirmation=Confirmation(count, outputs, difference))
