"""The optimiser's rounds. Each builds the posteriors anew from the stored fits, assesses the answer, and plans.

A stop needs the confidence, then the audit and the other checks, and then the confidence again from a thorough
assessment under a fresh fit.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from pydantic import BaseModel, ValidationError

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gp.kernels.embedding import Embedding
from simtell_app.schemas.errors import TooLittleData
from simtell_app.strategies.base import Plan, Predictions, Setup, Situation, StopReason, Strategy, Verdict
from simtell_app.strategies.optimize import constants, fitting, report
from simtell_app.strategies.optimize.aims import Aim, Aims
from simtell_app.strategies.optimize.basins import other_basins
from simtell_app.strategies.optimize.candidates import Domain
from simtell_app.strategies.optimize.model import OutputFit, OutputModel
from simtell_app.strategies.optimize.observations import Observations, observe
from simtell_app.strategies.optimize.progress import Progress
from simtell_app.strategies.optimize.recommendation import Recommendation
from simtell_app.strategies.optimize.schedule import Schedule, design_size
from simtell_app.strategies.optimize.standing import Audit, Standing
from simtell_app.strategies.optimize.warnings import failure_warnings


class State(BaseModel, frozen=True):
    """The fits are by output. The first release's fields are ignored."""

    fits: dict[str, OutputFit] = {}
    audit_span: Audit | None = None

    @classmethod
    def read(cls, stored: Mapping[str, Any]) -> "State":
        try:
            return cls.model_validate(stored)
        except ValidationError:
            return cls()


class OptimizeStrategy(Strategy):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._aims, self._domain = Aims(setup), Domain(setup.space)
        self._predictors: dict[str, tuple[object, OutputModel]] = {}

    @cached_property
    def _embedding(self) -> Embedding:
        return Embedding(self.setup.space)

    def plan(self, situation: Situation, want: int) -> Plan:
        state, seen = State.read(situation.state), self._observations(situation)
        progress = Progress(self._embedding, situation, seen)
        design = design_size(self.setup, self._aims, self._domain)
        schedule = Schedule(self.setup, self._domain, progress)
        want = math.ceil(min(want, situation.budget_left / self.setup.definition.replications))
        if not seen:
            if len(situation.data) or progress.settled < max(design, constants.HOPELESS_FAILURES):
                schedule.start(design)
                schedule.fill(want)
            return Plan(Verdict(warnings=failure_warnings(progress)), situation.state, schedule.trials)

        standing = self._standing(state, seen, progress)
        verdict = report.verdict(self.setup, standing)
        saved = State(fits=standing.answer.fits, audit_span=standing.audit).model_dump(mode="json")
        if standing.proven:
            return Plan(verdict, saved, stop="tolerance_met" if len(standing.answer.front) else "infeasible")
        if want:
            schedule.start(design)
            if 2 * len(situation.data) < design and situation.pending:
                schedule.explore(want - len(schedule.trials))
            if len(schedule.trials) < want:
                self._schedule(schedule, standing, want)
        spent = not (schedule.trials or situation.pending) and want and progress.exact
        stop: StopReason | None = "complete" if spent else None
        return Plan(verdict, saved, schedule.trials, stop)

    def _schedule(self, schedule: Schedule, standing: Standing, want: int) -> None:
        progress, audit = standing.answer.progress, standing.audit
        situation, smallest = progress.situation, self.setup.definition.replications
        if schedule.spare_trials > 0 or standing.confident:
            schedule.check(standing.checks, urgent=standing.awaits_checks_only)
        if audit is not None and standing.audited < 1 and schedule.spare_trials > 0:
            # An audit goes on past its stragglers rather than wait for them.
            lacking = max(
                audit.until - len(progress.tried), (want - len(schedule.trials)) * standing.confident
            )
            schedule.explore(int(min(lacking, max(want, 2 * constants.LARGEST_ROUND), schedule.spare_trials)))
        if len(schedule.trials) < want or not standing.confident:
            varying, effort = self._embedding.varying, situation.data.n.sum()
            early = (
                len(progress.tried) < constants.EXPLORED_PER_AXIS * varying
                and situation.budget_left > effort / 2
            )
            affordable = effort + situation.budget_left > constants.EXPLORING_BUDGET * varying**2 * smallest
            schedule.choose(standing.assessment, want, exploring=early and affordable and audit is None)
            schedule.fill(want)

    def assess(self, situation: Situation) -> Verdict:
        seen = self._observations(situation)
        progress = Progress(self._embedding, situation, seen)
        if not seen:
            return Verdict(warnings=failure_warnings(progress))
        return report.verdict(self.setup, self._standing(State.read(situation.state), seen, progress))

    def predict(self, situation: Situation, points: Floats) -> Predictions:
        return self._predictor(situation, self._aims.outputs[0]).predict(points)

    def predict_output(self, situation: Situation, points: Floats, output: str) -> Predictions:
        aim = next((aim for aim in self._aims.outputs if aim.name == output), Aim(output))
        found = self._predictor(situation, aim).predict(points)
        assert found.low is not None
        assert found.high is not None
        return found if aim.sign > 0 else replace(found, mean=-found.mean, low=-found.high, high=-found.low)

    def cached_bytes(self) -> int:
        listed = 8 * self._domain.flat.size if "flat" in vars(self._domain) else 0
        return listed + sum(24 * len(model.posterior.basis) ** 2 for _, model in self._predictors.values())

    def _model(self, seen: Observations, fit: OutputFit, *, whole: bool = False) -> OutputModel:
        caution = constants.CAUTION if seen.aim.is_limited or self._aims.tolerances is not None else 1.0
        return OutputModel(self._embedding, seen, fit, caution, whole=whole)

    def _observe(self, situation: Situation, aim: Aim) -> Observations:
        definition, main = self.setup.definition, aim.name == self._aims.outputs[0].name
        # The main output comes signed already.
        data, signed = (
            (situation.data, replace(aim, sign=1.0)) if main else (situation.outputs[aim.name], aim)
        )
        seeded, plain = definition.seeds_each_replication, self._aims.is_plain and main
        return observe(data, signed, deterministic=definition.deterministic, seeded=seeded, plain=plain)

    def _results(self, situation: Situation, aim: Aim) -> int:
        return len(situation.outputs.get(aim.name, situation.data).batches)

    def _observations(self, situation: Situation) -> list[Observations]:
        """Of the outputs that the goal uses. There are none until each has a result."""
        aims = self._aims.outputs
        ready = all(self._results(situation, aim) for aim in aims)
        return [self._observe(situation, aim) for aim in aims] if ready else []

    def _answer(
        self, fits: Mapping[str, OutputFit], seen: list[Observations], progress: Progress, growth: float
    ) -> Recommendation:
        """Under these fits, or under new ones for the outputs whose results have grown by more than `growth`."""
        models = []
        for each in seen:
            fit, results = fits.get(each.aim.name), self._results(progress.situation, each.aim)
            if fit is None or not fitting.suits(fit, self._embedding, results):
                fit = fitting.first_fit(self._embedding, each)
            models.append(self._model(each, fit))
        return self._renewed(Recommendation(self._aims, models, progress), seen, growth)

    def _renewed(self, answer: Recommendation, seen: list[Observations], growth: float) -> Recommendation:
        """The same answer, if no fit is due."""
        results = [self._results(answer.progress.situation, each.aim) for each in seen]
        models = list(answer.models)
        due = [i for i, each in enumerate(seen) if fitting.is_due(models[i].fit, each, results[i], growth)]
        if not due:
            return answer
        centre, basins = answer.points[answer.leaders[len(answer.leaders) // 2]], other_basins(answer)
        for i in due:
            basis = fitting.basis_of(seen[i], results[i])
            models[i] = self._model(seen[i], fitting.refit(models[i], basis, centre, answer.focus(i), basins))
        return Recommendation(self._aims, models, answer.progress)

    def _growth(self, situation: Situation) -> float:
        ended = situation.budget_left <= 0 and not situation.pending
        return constants.FINAL_REFIT_GROWTH if ended else constants.REFIT_GROWTH

    def _standing(self, state: State, seen: list[Observations], progress: Progress) -> Standing:
        answer = self._answer(state.fits, seen, progress, self._growth(progress.situation))
        standing = Standing(self.setup, self._domain, answer, state.audit_span)
        if not standing.passes:
            return standing
        if (renewed := self._renewed(answer, seen, constants.FINAL_REFIT_GROWTH)) is not answer:
            standing = Standing(self.setup, self._domain, renewed, standing.audit)
        return standing.verified() if standing.passes else standing

    def _predictor(self, situation: Situation, aim: Aim) -> OutputModel:
        """The model of all of an output's results. One that the goal does not use is fitted only here."""
        embedding, needed = self._embedding, min(2, self._domain.size)
        if (count := len(situation.outputs.get(aim.name, situation.data))) < needed:
            raise TooLittleData(
                f"A prediction needs results at {needed} different points; there are {count}."
            )
        fits, growth = State.read(situation.state).fits, self._growth(situation)
        key = fits, growth, len(situation.data.batches), self._results(situation, aim), situation.data.avoided
        if aim.name not in self._predictors or self._predictors[aim.name][0] != key:
            seen = self._observations(situation) if aim in self._aims.outputs else []
            if seen:
                answer = self._answer(fits, seen, Progress(embedding, situation, seen), growth)
                for each, model in zip(seen, answer.models, strict=True):
                    whole = model if model.seen is each else self._model(each, model.fit, whole=True)
                    self._predictors[each.aim.name] = key, whole
            else:
                each = self._observe(situation, aim)
                fit = fitting.first_fit(embedding, each, focus=float(each.mean.max()))
                self._predictors[aim.name] = key, OutputModel(embedding, each, fit, 1.0, whole=True)
        return self._predictors[aim.name][1]
