"""Handing out a design's trials."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Protocol

import numpy as np

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.schemas.errors import Invalid, TooLittleData
from simtell_app.strategies.base import Plan, Predictions, Proposal, Setup, Situation, Strategy, Verdict
from simtell_app.strategies.budget import within_budget
from simtell_app.strategies.dataset import Dataset
from simtell_app.strategies.design_study.schedule import in_study_order, schedule_of

_TRIALS_PER_PLAN = 2_000


class Analysis(Protocol):
    """What the results say. It is asked only once there are some."""

    def verdict(self, data: Dataset) -> Verdict: ...

    def predict(self, data: Dataset, values: Floats) -> Predictions: ...


class DesignStrategy(Strategy):
    """Trials go out in turns: every point's first before any point's second.

    The state's `frontier` is the turn and the point that come next. Counting results alone would mistake a warm
    start, such as the effort that an allocation took as `spent`, for the design's own trials.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if setup.design is None:
            raise Invalid("/goal/design", "Give the id of a finished design.")
        self._design = in_study_order(setup.design, setup.definition)
        self._schedule = schedule_of(self._design, setup.definition)
        self._held = 0

    def plan(self, situation: Situation, want: int) -> Plan:
        schedule = self._schedule
        frontier = tuple(situation.state.get("frontier", (0, 0)))
        due = list(islice(self._due(situation, *frontier), max(want, _TRIALS_PER_PLAN)))
        sizes = [
            min(schedule.batch, int(schedule.replications[row]) - turn * schedule.batch) for turn, row in due
        ]
        proposals = [Proposal(schedule.points[row], size) for (_, row), size in zip(due, sizes, strict=True)]
        trials = within_budget(proposals, situation.budget_left)
        if trials:
            turn, row = due[len(trials) - 1]
            frontier = max(frontier, (turn, row + 1))
        state = {"frontier": list(frontier)}
        return Plan(self.assess(situation), state, trials, None if due or situation.pending else "complete")

    def assess(self, situation: Situation) -> Verdict:
        data, schedule = situation.data, self._schedule
        verdict = self._analysis.verdict(data) if len(data) else Verdict()
        self._held = len(data)
        planned, budget = int(schedule.replications.sum()), self.setup.definition.budget
        warnings = [*schedule.warnings, *verdict.warnings]
        if budget is not None and budget < planned:
            warnings.append(f"The design takes {planned:,} replications, more than the budget of {budget:,}.")
        if lost := len(set(data.avoided).intersection(schedule.points)):
            warnings.append(f"{lost:,} of the design's points kept failing. The answers do without them.")
        progress = {
            "kind": self._design.request["kind"],
            "points": len(schedule.points),
            "points_told": sum(point in data.row_of for point in schedule.points),
            "replications": planned,
        }
        return replace(verdict, model={**verdict.model, "design": progress}, warnings=warnings)

    def predict(self, situation: Situation, points: Floats) -> Predictions:
        if not len(situation.data):
            raise TooLittleData("A prediction needs at least 1 result, and there is none yet.")
        return self._analysis.predict(situation.data, self.setup.space.values(points))

    def cached_bytes(self) -> int:
        kriging = 0 if self._design.request["kind"] == "regular" else 96 * min(self._held, 4_000) ** 2
        return 300 * len(self._schedule.points) + kriging

    @cached_property
    def _analysis(self) -> Analysis:
        if self._design.request["kind"] == "regular":
            from simtell_app.strategies.design_study.process_analysis import ProcessAnalysis

            return ProcessAnalysis(self._design, self.setup.space)
        from simtell_app.strategies.design_study.surface_analysis import SurfaceAnalysis

        return SurfaceAnalysis(self._design, self.setup)

    def _due(self, situation: Situation, turn: int, position: int) -> Iterator[tuple[int, int]]:
        """The turn and the row of every trial that is neither told nor pending, in order."""
        points, planned = self._schedule.points, self._schedule.trials
        seen = Counter(batch.point for batch in situation.data.batches)
        seen.update(trial.point for trial in situation.pending)
        done: Ints = np.array([seen[point] for point in points])
        # Without noise, a warm start at a point is as good as its trial.
        if self._design.request["kind"] != "regular" and not self.setup.definition.deterministic:
            done = np.minimum(done, turn + (np.arange(len(points)) < position))
        avoided = set(situation.data.avoided)
        rows = np.flatnonzero((done < planned) & [point not in avoided for point in points])
        while len(rows):
            earliest = int(done[rows].min())
            now = rows[done[rows] == earliest]
            yield from ((earliest, row) for row in now.tolist())
            done[now] += 1
            rows = rows[done[rows] < planned[rows]]
