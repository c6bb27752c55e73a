"""The course of a study: an initial design, the search, an audit, the stop."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.space.moves import Mover
from simtell_app.numerics.space.sampling import space_filling
from simtell_app.numerics.surrogate.posterior import Surrogate
from simtell_app.numerics.surrogate.prior import Embedding
from simtell_app.schemas.errors import TooLittleData
from simtell_app.schemas.goals import OptimizeGoal
from simtell_app.strategies.auto.report import budget_warning, failure_warnings
from simtell_app.strategies.base import (
    Assurance,
    Contender,
    Plan,
    Predictions,
    Proposal,
    Setup,
    Situation,
    Strategy,
    Verdict,
)
from simtell_app.strategies.dataset import Codes
from simtell_app.strategies.sampled.model import WORKING_POINTS, Fit, predict, refit, surrogate
from simtell_app.strategies.sampled.survey import Survey

_REFIT_GROWTH = 1.3
# A read cannot save its fit, so it makes one only after a large warm start.
_STALE_GROWTH = 2.0
_ALTERNATIVES = 8
# One clean audit is enough, unless the response is known to have several basins.
_AUDITS_AMONG_BASINS = 3
# Degrees of freedom needed to tell noise from roughness.
_LEAST_FREEDOM = 10
# The last share of a budget goes to the best basin alone.
_ENDGAME = 0.15

# What successive trials are for. "scatter" ignores the model, so that it can be found wrong.
_SEARCH = ("refine", "climb", "refine", "exploit", "explore", "refine", "climb", "refine") * 3 + ("scatter",)
_SETTLED = ("climb", "explore", "refine", "climb", "explore", "scatter")
_AUDIT = ("scatter", "climb", "explore", "climb")


@dataclass(frozen=True)
class _Audit:
    """A run of trials that look elsewhere. It began with `point` as the best, and ends with trial number `end`.

    `passed` counts the clean audits just before it.
    """

    point: list[float]
    end: int
    passed: int = 0
    refitted: bool = False


def _out_of_budget(situation: Situation) -> bool:
    return situation.budget_left < 1 and not situation.pending


class SampledStrategy(Strategy):
    """Nothing is carried from plan to plan but the saved state, and each plan's cost is bounded."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert isinstance(setup.definition.goal, OptimizeGoal)
        self._goal = setup.definition.goal
        self._batch = setup.definition.replications
        self._embedding, self._mover = Embedding(setup.space), Mover(setup.space)
        self._last_fit: tuple[object, Fit] | None = None

    def plan(self, situation: Situation, want: int) -> Plan:
        data, state = situation.data, dict(situation.state)
        opening = self._opening(situation, want, state)
        if opening is not None:
            return Plan(self._sample_verdict(situation), state, self._proposals(opening))
        audit = _Audit(**state["audit"]) if state.get("audit") else None
        finished = len(data.batches) + len(data.failures)
        started = finished + len(situation.pending)
        growth = _REFIT_GROWTH
        if audit and not audit.refitted and finished >= audit.end:
            audit, growth = replace(audit, refitted=True), 1.0
        fit = self._fit(situation, growth)
        survey = self._survey(situation, fit)
        stop = False
        if (audit is None or audit.refitted) and self._sure(survey):
            passed = audit.passed + 1 if audit and self._stood(audit, survey) else 0
            stop = passed >= (_AUDITS_AMONG_BASINS if survey.multimodal else 1)
            if not stop:
                size = max(min(25 * self.setup.space.dimension, 200), 80, min(finished // 2, 400))
                audit = _Audit(
                    survey.best.tolist(), started + (1 if state.get("exhausted") else size), passed
                )
        state.update(fit=asdict(fit), best=survey.best.tolist(), audit=audit and asdict(audit))
        verdict = self._verdict(situation, fit, survey, audited=stop)
        if stop:
            return Plan(verdict, state, stop="tolerance_met")
        roles = self._roles(
            situation, want, started, survey, auditing=audit is not None and started < audit.end
        )
        return Plan(verdict, state, self._proposals(self._cast(situation, survey, roles)))

    def assess(self, situation: Situation) -> Verdict:
        if not self._has_model(situation):
            return self._sample_verdict(situation)
        fit = self._fit(situation)
        survey = self._survey(situation, fit)
        audit = situation.state.get("audit")
        audited = audit is not None and audit["refitted"] and self._stood(_Audit(**audit), survey)
        return self._verdict(situation, fit, survey, audited=audited)

    def predict(self, situation: Situation, points: Floats) -> Predictions:
        if not self._has_model(situation):
            raise TooLittleData(
                f"A prediction needs results at {self._points_for_a_model()} points, and there are "
                f"{len(situation.data)}. Tell more results first."
            )
        fit = self._fit(situation)
        return predict(self._embedding, situation.data, self._surrogate(situation, fit), fit, points)

    def _initial_points(self) -> int:
        affordable = (self.setup.definition.budget or math.inf) / self._batch / 4
        usual = min(max(8 * self.setup.space.dimension, 30), 100)
        return self._goal.initial_points or int(max(min(usual, affordable), 5))

    def _points_for_a_model(self) -> int:
        return min(max(self._initial_points() // 2, 3), 10)

    def _has_model(self, situation: Situation) -> bool:
        state, points = situation.state, len(situation.data)
        return "fit" in state or points >= (1 if state.get("exhausted") else self._points_for_a_model())

    def _opening(self, situation: Situation, want: int, state: dict[str, Any]) -> Sequence[Codes] | None:
        """The points to run without a model, or None once it can lead. Notes in `state` if the region runs out."""
        data, pending = situation.data, situation.pending
        if "fit" in state:
            return None
        if not len(data) and len(data.avoided) >= max(self._initial_points(), 30):
            return []
        if situation.budget_left < 1:
            return None if self._has_model(situation) else []
        missing = self._initial_points() - len(
            {*data.row_of, *data.avoided, *(trial.point for trial in pending)}
        )
        too_few = len(data) < max(
            self._points_for_a_model(), (self._initial_points() - len(data.avoided)) // 2
        )
        if (missing > 0 or too_few) and not state.get("exhausted"):
            count = max(missing, want)
            fresh = self._scatter(situation, count, [])
            state["exhausted"] = len(fresh) < count
            if fresh:
                return fresh
        if not len(data):
            return []
        freedom = (
            data.n.sum()
            - len(data)
            + sum(trial.replications for trial in pending if trial.point in data.row_of)
        )
        if freedom < _LEAST_FREEDOM and situation.budget_left > 3 * _LEAST_FREEDOM:
            lowest = data.points[
                np.argsort(data.mean, kind="stable")[: math.ceil(_LEAST_FREEDOM / self._batch)]
            ]
            if repeats := [point for point in map(tuple, lowest.tolist()) if point not in data.avoided]:
                return repeats
        return None

    def _fit(self, situation: Situation, growth: float = _STALE_GROWTH) -> Fit:
        """The saved fit, or a new one if the results have grown by this factor since."""
        data, state = situation.data, situation.state
        saved = Fit(**state["fit"]) if "fit" in state else None
        if saved and len(data.batches) < growth * saved.results:
            return saved
        anchor = self._anchor(situation)
        key = (len(data.batches), saved, anchor.tolist())
        if self._last_fit is None or self._last_fit[0] != key:
            self._last_fit = key, refit(self._embedding, data, anchor, saved, self._goal.tolerance or 1.0)
        return self._last_fit[1]

    def _anchor(self, situation: Situation) -> Floats:
        data = situation.data
        return np.array(situation.state.get("best") or data.points[np.argmin(data.mean)], dtype=float)

    def _surrogate(self, situation: Situation, fit: Fit) -> Surrogate:
        return surrogate(self._embedding, situation.data, self._anchor(situation), fit)

    def _survey(self, situation: Situation, fit: Fit) -> Survey:
        tolerance = self._goal.tolerance
        return Survey(
            self._surrogate(situation, fit),
            self._mover,
            self._rng(situation, 1),
            pending=self._as_codes([trial.point for trial in situation.pending]),
            avoided=self._as_codes(situation.data.avoided),
            tolerance=None if tolerance is None else fit.in_model_units(tolerance),
        )

    def _sure(self, survey: Survey) -> bool:
        return survey.probability is not None and survey.probability >= self._goal.confidence

    def _stood(self, audit: _Audit, survey: Survey) -> bool:
        """Whether the best point before the audit is still within half the tolerance of the best."""
        then, now = survey.model.mean(np.array([audit.point, survey.best]))
        return survey.tolerance is not None and then - now <= survey.tolerance / 2

    def _roles(
        self, situation: Situation, want: int, started: int, survey: Survey, *, auditing: bool
    ) -> list[str]:
        """One trial changes a large model little, so later plans hold more of them, which saves planning time."""
        left = math.ceil(min(situation.budget_left / self._batch, 1e9))
        count = min(max(want, min(started // 25, 16 + started // 200, left // 2)), left)
        cycle: Sequence[str] = _AUDIT if auditing else _SETTLED if survey.settled else _SEARCH
        if not auditing and not survey.settled and left < _ENDGAME * (started + left):
            cycle = ("refine",)
        roles = [cycle[(started + index) % len(cycle)] for index in range(count)]
        if roles and not auditing and (count > 1 or left == 1):
            roles[0] = "exploit"
        return roles

    def _cast(self, situation: Situation, survey: Survey, roles: Sequence[str]) -> list[Codes]:
        """A point for each role. The model and the scattering stand in for each other when one runs out."""
        saturated = len(situation.data) > 0.9 * WORKING_POINTS
        guided = [role for role in roles if role != "scatter"]
        points = list(map(tuple, survey.choose(guided, self._batch, saturated=saturated).tolist()))
        points += self._scatter(situation, len(roles) - len(points), points)
        if roles and not points:
            points = list(map(tuple, survey.choose(["refine"], self._batch, saturated=saturated).tolist()))
        return points

    def _scatter(self, situation: Situation, count: int, planned: Sequence[Codes]) -> list[Codes]:
        if count <= 0:
            return []
        others = [*situation.data.failures, *(trial.point for trial in situation.pending), *planned]
        taken = np.vstack([situation.data.points, self._as_codes(others)])
        return list(
            map(tuple, space_filling(self.setup.space, count, self._rng(situation, 0), taken=taken).tolist())
        )

    def _verdict(self, situation: Situation, fit: Fit, survey: Survey, *, audited: bool) -> Verdict:
        rows = survey.ranking[: _ALTERNATIVES + 1]
        codes = survey.model.seen.codes[rows]
        means, errors = survey.model.unwarp(survey.model.fitted[rows], survey.model.marginals(codes)[1])
        best, *alternatives = (
            Contender(tuple(point), fit.origin + fit.scale * mean, fit.scale * error)
            for point, mean, error in zip(codes.tolist(), means.tolist(), errors.tolist(), strict=True)
        )
        warnings, goal = failure_warnings(situation.data), self._goal
        if _out_of_budget(situation) and not (audited and self._sure(survey)):
            established = fit.scale * survey.established(goal.confidence)
            warnings.append(
                budget_warning(goal.tolerance, goal.confidence, survey.probability, established, audited)
            )
        if (nugget := fit.scale * survey.model.prior.parameters.nugget**0.5) > (goal.tolerance or math.inf):
            warnings.append(
                f"Neighbouring points differ irregularly by about {nugget:.2g}, which is more than the tolerance. An "
                "untried point could always be better, so the study may not stop: set a budget."
            )
        names = [parameter.name for parameter in self.setup.definition.parameters]
        return Verdict(
            best=best,
            alternatives=alternatives,
            assurance=Assurance(survey.probability, fit.scale * survey.max_cei, "sampled"),
            model={**fit.describe(names), "working_points": len(survey.model.seen)},
            warnings=warnings,
        )

    def _sample_verdict(self, situation: Situation) -> Verdict:
        """Before there is a model: the lowest average, with nothing assured."""
        data, best = situation.data, None
        if len(data):
            row, freedom = np.argmin(data.mean), data.n.sum() - len(data)
            variance = data.squares.sum() / freedom if freedom else data.mean.var()
            best = Contender(
                tuple(data.points[row].tolist()), float(data.mean[row]), math.sqrt(variance / data.n[row])
            )
        probability = None if self._goal.tolerance is None else 0.0
        warnings = failure_warnings(situation.data)
        if _out_of_budget(situation):
            warnings.append("The budget ended with too few results for a model: `best` is the best average.")
        return Verdict(best=best, assurance=Assurance(probability, None, "sampled"), warnings=warnings)

    def _rng(self, situation: Situation, purpose: int) -> np.random.Generator:
        data = situation.data
        return self.setup.rng(purpose, len(data.batches), len(data.failures), len(situation.pending))

    def _as_codes(self, points: Sequence[Codes]) -> Floats:
        return np.array(points, dtype=float).reshape(-1, self.setup.space.dimension)

    def _proposals(self, points: Sequence[Codes]) -> list[Proposal]:
        return [Proposal(point, self._batch) for point in points]
