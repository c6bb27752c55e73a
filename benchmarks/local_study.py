"""A study run in this process, by the service's rules but with no server or database, for tests and benchmarks."""

import json
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.parameters import Point
from simtell_app.schemas.studies import Findings
from simtell_app.service.findings import findings_from
from simtell_app.strategies.base import FinishedDesign, Predictions, Proposal, Situation, Verdict
from simtell_app.strategies.budget import within_budget
from simtell_app.strategies.dataset import ATTEMPTS_PER_POINT, Batch, Codes, summarise
from simtell_app.strategies.planner import Planner

Outputs = ArrayLike | Mapping[str, ArrayLike]
# (point, trial, generator) to the outputs, by name if the study names them, or None for a failed trial.
Simulator = Callable[[Point, Proposal, np.random.Generator], Outputs | None]


class LocalStudy:
    def __init__(self, definition: Mapping[str, Any], design: FinishedDesign | None = None) -> None:
        self.definition = StudyDefinition.model_validate({"seed": 0, **definition}).as_created()
        self.design = design
        self.planner = Planner(self.definition, design)
        self.state: Mapping[str, Any] = {}
        self.stop: str | None = None
        self.verdict = Verdict()
        self.queued: deque[Proposal] = deque()
        self.running: list[Proposal] = []
        self.asked: list[Proposal] = []
        self.charged = 0.0
        self.replications_used = 0
        self.planning_seconds: list[float] = []
        self._log: list[dict[str, Batch] | Codes] = []
        self._finished_trials = 0

    @property
    def best(self) -> Point | None:
        """The best point as of the last plan or `assess`."""
        return None if self.verdict.best is None else self.planner.codec.decode(self.verdict.best.point)

    def situation(self) -> Situation:
        return self.planner.situation([*self.running, *self.queued], self.state, self.charged)

    def ask(self, count: int = 1) -> list[Proposal]:
        if self.stop is None and not self.queued:
            started = time.process_time()
            plan = self.planner.plan(self.situation(), count)
            self.planning_seconds.append(time.process_time() - started)
            self.state = json.loads(json.dumps(plan.state, allow_nan=False))
            self.verdict, self.stop = plan.verdict, plan.stop
            self._queue(plan.trials)
        trials = [self.queued.popleft() for _ in range(min(count, len(self.queued)))]
        self.running += trials
        self.asked += trials
        return trials

    def tell(self, trial: Proposal, outputs: Outputs | None) -> None:
        self.running.remove(trial)
        self._finished_trials += 1
        if outputs is not None:
            self._add(trial.point, outputs, trial.time, trial.stream, trial.seeds)
            return
        self._record(trial.point)
        if self.stop is None and self.planner.data.failures[trial.point] < ATTEMPTS_PER_POINT:
            self._queue(within_budget([trial], self.situation().budget_left))

    def warm_start(
        self, point: Point, outputs: Outputs, time: float | None = None, seeds: tuple[int, ...] | None = None
    ) -> None:
        """A point outside the space is kept, and counts if the method can use it."""
        [values] = self.planner.codec.admit({"/point": point}, "keep")
        if codes := self.planner.codec.codes_of(values or ()):
            self._add(codes, outputs, time, None, seeds)

    def assess(self) -> Verdict:
        self.verdict = self.planner.assess(self.situation())
        return self.verdict

    def findings(self) -> Findings:
        """The last verdict as a reply shows it."""
        return findings_from(self.verdict, self.planner)

    def predict(self, points: Sequence[Point], output: str | None = None) -> Predictions:
        codes = self.planner.codec.encode({f"/points/{index}": point for index, point in enumerate(points)})
        return self.planner.predict(self.situation(), np.array(codes), output)

    def restart(self, **changes: Any) -> None:
        """Go on with a cold planner. `changes` replace fields of the definition, and reopen the study."""
        if changes:
            self.definition = StudyDefinition.model_validate({**self.definition.model_dump(), **changes})
            self.stop = None
        self.planner = Planner(self.definition, self.design)
        log, self._log = self._log, []
        for entry in log:
            self._record(entry)

    def run(
        self,
        simulate: Simulator,
        *,
        in_flight: int = 1,
        in_rounds: bool = False,
        until: Callable[["LocalStudy"], bool] | None = None,
    ) -> "LocalStudy":
        """Keep `in_flight` trials running and finish the oldest, until the study ends or `until` holds.

        `in_rounds`, all of them finish before the next are asked for, which takes far fewer plans.
        """
        while until is None or not until(self):
            asks = not (in_rounds and self.running)
            while asks and len(self.running) < in_flight and self.ask(in_flight - len(self.running)):
                pass
            if not self.running:
                break
            trial = self.running[0]
            stream = (1, self._finished_trials) if trial.stream is None or trial.seeds else (2, trial.stream)
            rng = np.random.default_rng([0x51A7E11, self.definition.seed or 0, *stream])
            self.tell(trial, simulate(self.planner.codec.decode(trial.point), trial, rng))
        return self

    def _queue(self, trials: Sequence[Proposal]) -> None:
        self.queued.extend(trials)
        self.charged += sum(trial.effort for trial in trials)

    def _add(
        self,
        point: Codes,
        outputs: Outputs,
        time: float | None,
        stream: int | None,
        seeds: tuple[int, ...] | None,
    ) -> None:
        named = outputs if isinstance(outputs, Mapping) else {self.definition.main_output: outputs}
        batches = {}
        for name, values in named.items():
            n, mean, squares = summarise(values)
            raw = np.asarray(values, dtype=float) if seeds or self.definition.common_random_numbers else None
            batches[name] = Batch(point, n, mean, squares, n if time is None else time, stream, raw, seeds)
        self.replications_used += n
        self._record(batches)

    def _record(self, entry: dict[str, Batch] | Codes) -> None:
        self._log.append(entry)
        if isinstance(entry, dict):
            for name, batch in entry.items():
                self.planner.add(batch, name)
        else:
            self.planner.data.add_failure(entry)
