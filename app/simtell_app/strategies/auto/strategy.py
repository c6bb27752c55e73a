"""`auto` on a space small enough to weigh every point.

It works in rounds. A round starts with a survey of the space, after a refit if the data have grown enough, and
plans each trial on the survey's working set. A stop needs the confidence, an audit, and an exhaustive survey.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simtell_app.numerics.arrays import Bools, Floats, Ints
from simtell_app.numerics.space.sampling import space_filling
from simtell_app.numerics.spectral.lattice import Lattice
from simtell_app.schemas.errors import TooLittleData
from simtell_app.schemas.goals import OptimizeGoal
from simtell_app.strategies.auto import report, streams
from simtell_app.strategies.auto.audit import Audit, open_checks, start_audit
from simtell_app.strategies.auto.belief import Belief
from simtell_app.strategies.auto.caution import FEW_POINTS, bold_prior, cautious_prior
from simtell_app.strategies.auto.model import Evidence, Model
from simtell_app.strategies.auto.outlook import Outlook
from simtell_app.strategies.auto.progress import Progress
from simtell_app.strategies.auto.schedule import Schedule
from simtell_app.strategies.auto.state import Round, State
from simtell_app.strategies.base import (
    Assurance,
    Plan,
    Predictions,
    Proposal,
    Setup,
    Situation,
    Strategy,
    Verdict,
)
from simtell_app.strategies.dataset import Dataset

# The growth in (points, results) that brings a refit: in the normal course, after a misfit, and before a stop.
_REFIT_GROWTHS, _EARLY_REFIT_GROWTHS, _FINAL_REFIT_GROWTHS = (1.3, 1.4), (1.1, 1.1), (1.0, 1.05)
# With this many points failed and none succeeded, the simulator is taken to be broken.
_HOPELESS_FAILURES = 30
_ALTERNATIVES = 8
# A study that looks after every trial gets many chances to stop on a lucky run, so the odds against the best point
# are multiplied by this; and by up to the second figure more in a small space, where no audit delays the stop.
_LOOKS, _LOOKS_AMONG_FEW = 3, 9


@dataclass(frozen=True)
class _Standing:
    """`guide` chooses the trials and ranks the points, and `belief` gives the figures. With a tolerance they are one.

    `probability` is the model's that the best point is within the tolerance, None without one.
    """

    round: Round
    guide: Belief
    belief: Belief
    probability: float | None


class AutoStrategy(Strategy):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        goal = setup.definition.goal
        assert isinstance(goal, OptimizeGoal)
        self._goal = goal
        self._replications = setup.definition.replications
        self._due: tuple[tuple[object, ...], Round] | None = None
        self._predictor: tuple[tuple[Round, int], Model] | None = None

    @cached_property
    def _lattice(self) -> Lattice:
        return Lattice(self.setup.space.shape, [axis.ordered for axis in self.setup.space.axes])

    @cached_property
    def _feasible(self) -> Bools:
        return self.setup.space.mask()

    @cached_property
    def _size(self) -> int:
        return int(self._feasible.sum())

    @cached_property
    def _cautious(self) -> Outlook:
        return Outlook(self.setup, self._lattice, self._feasible, cautious_prior)

    @cached_property
    def _bold(self) -> Outlook:
        return Outlook(self.setup, self._lattice, self._feasible, bold_prior)

    @cached_property
    def _design(self) -> Ints:
        count = self._goal.initial_points or min(10 + 8 * len(self._lattice.axes), 60)
        if self._goal.initial_points is None and self.setup.definition.budget is not None:
            count = min(count, max(3, math.ceil(self.setup.definition.budget / self._replications / 2)))
        return self._lattice.nodes(space_filling(self.setup.space, count, self.setup.rng(streams.DESIGN)))

    def plan(self, situation: Situation, want: int) -> Plan:
        state, data = State.model_validate(situation.state), situation.data
        progress = Progress(self._lattice, self._feasible, situation)
        trials_left = situation.budget_left / self._replications
        want = math.ceil(min(want, trials_left))
        if not len(data):
            schedule = Schedule(self.setup, progress, self._design, None, None)
            hopeless = len(progress.failed) >= _HOPELESS_FAILURES
            nodes = [] if hopeless else schedule.trials(want, situation.budget_left, None, confident=False)
            return Plan(self.assess(situation), situation.state, self._proposals(nodes))

        standing = self._standing(progress, self._due_round(state, situation))
        audit = self._due_audit(state.audit, standing, progress, trials_left)
        # An exhaustive survey that found the stop premature is not repeated until a few results have come.
        since = len(data.batches) - standing.round.batches
        rested = not standing.round.exhaustive or not 0 < since < 4 or not trials_left
        proven = False
        if rested and self._passes(standing, audit, progress):
            final = self._new_round(standing.round, data, _FINAL_REFIT_GROWTHS, exhaustive=True)
            standing = self._standing(progress, final)
            audit = self._due_audit(audit, standing, progress, trials_left)
            proven = self._passes(standing, audit, progress)
        verdict = self._verdict(standing, audit, progress, situation)
        nodes = []
        if not proven:
            schedule = Schedule(self.setup, progress, self._design, standing.guide, self._goal.tolerance)
            nodes = schedule.trials(want, situation.budget_left, audit, confident=self._confident(standing))
            if audit is not None and schedule.exhausted and audit.until > len(progress.tried):
                audit = replace(audit, until=len(progress.tried))
        misfit = len(standing.belief.model.confirmed) > 0
        saved = State(round=standing.round, audit=audit, misfit=misfit).model_dump(mode="json")
        return Plan(verdict, saved, self._proposals(nodes), "tolerance_met" if proven else None)

    def assess(self, situation: Situation) -> Verdict:
        state, data = State.model_validate(situation.state), situation.data
        if not len(data):
            return Verdict(warnings=report.failure_warnings(data))
        progress = Progress(self._lattice, self._feasible, situation)
        standing = self._standing(progress, self._due_round(state, situation))
        return self._verdict(standing, state.audit, progress, situation)

    def predict(self, situation: Situation, points: Floats) -> Predictions:
        data, needed = situation.data, min(2, self._size)
        if len(data) < needed:
            raise TooLittleData(
                f"A prediction needs results at {needed} different points; there are {len(data)}."
            )
        key = (self._due_round(State.model_validate(situation.state), situation), len(data.batches))
        if self._predictor is None or self._predictor[0] != key:
            self._predictor = (key, self._cautious.model(data, key[0].fit))
        return Predictions(*self._predictor[1].predict(self._lattice.nodes(points)))

    def cached_bytes(self) -> int:
        surveyed = self._cautious.nbytes + self._bold.nbytes + 9 * self._lattice.size
        return surveyed + (self._predictor[1].posterior.nbytes if self._predictor else 0)

    def _due_round(self, state: State, situation: Situation) -> Round:
        """The current round, or a new one if it has had its share of results and failures, or the study's last."""
        current, data = state.round, situation.data
        batches, failed = len(data.batches), len(data.avoided)
        ended = situation.budget_left <= 0 and not situation.pending
        if current is not None:
            news = batches - current.batches + abs(failed - len(current.failed))
            share = min(max(4, current.batches // 8), max(24, len(data) // 16), 128)
            if news < (1 if ended or current.batches < 8 else share):
                return current
        growths = _FINAL_REFIT_GROWTHS if ended else _EARLY_REFIT_GROWTHS if state.misfit else _REFIT_GROWTHS
        key = (current, batches, failed, growths)
        if self._due is None or self._due[0] != key:
            self._due = (key, self._new_round(current, data, growths, exhaustive=False))
        return self._due[1]

    def _new_round(
        self, last: Round | None, data: Dataset, growths: tuple[float, float], *, exhaustive: bool
    ) -> Round:
        batches = len(data.batches)
        fitted = (len(data), batches)
        if last is not None and all(np.less_equal(fitted, np.multiply(growths, last.fitted))):
            fit, fitted = last.fit, last.fitted
        else:
            fit = Evidence(self._lattice, data).fit(self._goal.tolerance, last.fit if last else None)
        failed = tuple(self._lattice.nodes(data.avoided).tolist())
        return Round(fit=fit, fitted=fitted, batches=batches, failed=failed, exhaustive=exhaustive)

    def _standing(self, progress: Progress, current: Round) -> _Standing:
        goal = self._goal
        if goal.tolerance is None:
            # The cautious prior could crown a lucky point that the bold search saw no reason to run again.
            guide = self._bold.belief(progress, current)
            leaders = guide.nodes[guide.ranking[: 1 + _ALTERNATIVES]]
            return _Standing(current, guide, self._cautious.belief(progress, current, leaders), None)
        belief = self._cautious.belief(progress, current)
        doubt = belief.rivals.doubt(belief.margin(goal.tolerance), self.setup.rng(streams.DOUBT))
        doubt = min(doubt + belief.remainder, 1.0)
        looks = _LOOKS + _LOOKS_AMONG_FEW * min(FEW_POINTS / self._size, 1.0)
        return _Standing(current, belief, belief, (1 - doubt) / (1 + (looks - 1) * doubt))

    def _confident(self, standing: _Standing) -> bool:
        return standing.probability is not None and standing.probability >= self._goal.confidence

    def _due_audit(
        self, audit: Audit | None, standing: _Standing, progress: Progress, trials_left: float
    ) -> Audit | None:
        """A confident model starts an audit, unless one is under way or has upheld its claim."""
        belief = standing.belief
        if not self._confident(standing):
            return audit
        if audit is not None:
            mean = belief.model.posterior.mean
            refuted = mean[audit.best] - mean[belief.best] > belief.margin(self._goal.tolerance or 0.0)
            if not refuted or audit.done(progress) < 1:
                return audit
        audit = start_audit(belief.best, progress, first=audit is None, trials_left=trials_left)
        return replace(audit, until=min(audit.until, self._size))

    def _audited(self, audit: Audit | None, progress: Progress) -> float:
        return 1.0 if progress.settled >= self._size else 0.0 if audit is None else audit.done(progress)

    def _passes(self, standing: _Standing, audit: Audit | None, progress: Progress) -> bool:
        """Whether the model is confident, and the checks that do not trust it are all made."""
        if not self._confident(standing) or self._audited(audit, progress) < 1:
            return False
        return not open_checks(standing.belief, progress, self._replications)

    def _proposals(self, nodes: list[int]) -> list[Proposal]:
        points = self._lattice.codes(np.array(nodes, dtype=np.int64)).tolist()
        return [Proposal(tuple(point), self._replications) for point in points]

    def _verdict(
        self, standing: _Standing, audit: Audit | None, progress: Progress, situation: Situation
    ) -> Verdict:
        goal, belief, probability = self._goal, standing.belief, standing.probability
        audited, passes = self._audited(audit, progress), self._passes(standing, audit, progress)
        if probability is not None and not passes:
            # An unchecked model has not earned its confidence.
            probability = min(probability, goal.confidence * (0.5 + 0.49 * audited))
        warnings = report.failure_warnings(progress.data)
        if goal.tolerance is not None and belief.finest > goal.tolerance:
            warnings.append(report.precision_warning(belief.finest))
        if situation.budget_left <= 0 and not situation.pending and not passes:
            established = belief.in_output_units(belief.rivals.established(goal.confidence))
            warnings.append(
                report.budget_warning(goal.tolerance, goal.confidence, probability, established, audited == 1)
            )
        best, *alternatives = belief.contenders(1 + _ALTERNATIVES)
        names = [parameter.name for parameter in self.setup.definition.parameters]
        return Verdict(
            best=best,
            alternatives=alternatives,
            assurance=Assurance(probability, belief.max_cei(), "all"),
            model=report.describe(standing.round.fit, self._lattice, names),
            warnings=warnings,
        )
