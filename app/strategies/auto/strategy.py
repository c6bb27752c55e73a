"""`auto` on a space small enough to weigh every point.

It works in rounds. A round starts with a survey of the space, after a refit if the data have grown enough, and
plans each trial on the survey's working set. A stop needs the confidence, an audit, and an exhaustive survey.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.numerics.arrays import Bools, Floats, Ints
from app.numerics.space.sampling import space_filling
from app.numerics.spectral.lattice import Lattice
from app.schemas.errors import TooLittleData
from app.schemas.goals import OptimizeGoal
from app.strategies.auto import report
from app.strategies.auto.belief import FINEST_MARGIN, Belief
from app.strategies.auto.model import Evidence, Model, pooled
from app.strategies.auto.state import Audit, Round, State
from app.strategies.auto.survey import Survey
from app.strategies.auto.trials import Chooser, Explorer
from app.strategies.base import Assurance, Plan, Predictions, Proposal, Setup, Situation, Strategy, Verdict
from app.strategies.dataset import Dataset

_DESIGN, _SURVEY, _DOUBT, _EXPLORE = range(4)
REFIT_GROWTH = 1.3
AUDIT = 60
EXPLORE_EVERY = 6
GREEDY_EVERY = 3
# The noise is first measured on this many repeated outputs.
_LEAST_FREEDOM = 8
# With this many points failed and none succeeded, the simulator is taken to be broken.
_HOPELESS_FAILURES = 30
_INFORMED_PER_PLAN = 64


@dataclass(frozen=True)
class _Standing:
    """`probability` is the model's that the best point is within the tolerance, None without one."""

    round: Round
    belief: Belief
    probability: float | None


class AutoStrategy(Strategy):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        goal = setup.definition.goal
        assert isinstance(goal, OptimizeGoal)
        self._goal = goal
        self._replications = setup.definition.replications
        self._survey: tuple[Round, Survey] | None = None
        self._due: tuple[tuple[Round | None, int, int], Round] | None = None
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
    def _design(self) -> Ints:
        count = self._goal.initial_points or min(10 + 8 * len(self._lattice.axes), 60)
        if self._goal.initial_points is None and self.setup.definition.budget is not None:
            count = min(count, max(3, math.ceil(self.setup.definition.budget / self._replications / 2)))
        return self._lattice.nodes(space_filling(self.setup.space, count, self.setup.rng(_DESIGN)))

    def plan(self, situation: Situation, want: int) -> Plan:
        state, data = State.model_validate(situation.state), situation.data
        if situation.budget_left < math.inf:
            want = min(want, math.ceil(situation.budget_left / self._replications))
        if not len(data):
            nodes = (
                [] if len(data.avoided) >= _HOPELESS_FAILURES else self._choose(situation, want, None, None)
            )
            return Plan(self.assess(situation), situation.state, self._proposals(nodes))

        standing, audit = self._standing(situation, self._due_round(state.round, data)), state.audit
        if self._confident(standing):
            audit = self._audit_after(audit, standing.belief, situation)
            if self._may_stop(audit, standing, situation):
                standing = self._standing(situation, self._new_round(standing.round, data, exhaustive=True))
                if self._confident(standing):
                    audit = self._audit_after(audit, standing.belief, situation)
                    if self._audited(audit, data) == 1 and self._replicated(standing.belief, data):
                        saved = State(round=standing.round, audit=audit).model_dump(mode="json")
                        return Plan(self._verdict(standing, audit, situation), saved, stop="tolerance_met")
        nodes = self._choose(situation, want, standing, audit)
        saved = State(round=standing.round, audit=audit).model_dump(mode="json")
        return Plan(self._verdict(standing, audit, situation), saved, self._proposals(nodes))

    def assess(self, situation: Situation) -> Verdict:
        data = situation.data
        if not len(data):
            return Verdict(warnings=[report.failure_warning(len(data.avoided))] if data.avoided else [])
        state = State.model_validate(situation.state)
        return self._verdict(
            self._standing(situation, self._due_round(state.round, data)), state.audit, situation
        )

    def predict(self, situation: Situation, points: Floats) -> Predictions:
        data, needed = situation.data, min(2, self._size)
        if len(data) < needed:
            raise TooLittleData(
                f"A prediction needs results at {needed} different points; there are {len(data)}."
            )
        key = (self._due_round(State.model_validate(situation.state).round, data), len(data.batches))
        if self._predictor is None or self._predictor[0] != key:
            self._predictor = (key, Model(self._lattice, data, key[0].fit))
        return Predictions(*self._predictor[1].predict(self._lattice.nodes(points)))

    def cached_bytes(self) -> int:
        surveyed = self._survey[1].nbytes + 9 * self._lattice.size if self._survey else 0
        return surveyed + (self._predictor[1].posterior.nbytes if self._predictor else 0)

    def _due_round(self, current: Round | None, data: Dataset) -> Round:
        """The current round, or a new one if it has had its share of results and failures."""
        batches, failed = len(data.batches), len(data.avoided)
        if current is not None:
            news = batches - current.batches + abs(failed - len(current.failed))
            fresh = news < min(max(4, current.batches // 8), max(24, len(data) // 16), 128)
            if fresh and not (batches > current.batches and current.batches < 8):
                return current
        if self._due is None or self._due[0] != (current, batches, failed):
            self._due = ((current, batches, failed), self._new_round(current, data, exhaustive=False))
        return self._due[1]

    def _new_round(self, last: Round | None, data: Dataset, *, exhaustive: bool) -> Round:
        batches = len(data.batches)
        if last is not None and batches < (1.05 if exhaustive else REFIT_GROWTH) * last.fitted:
            fit, fitted = last.fit, last.fitted
        else:
            fit = Evidence(self._lattice, data).fit(self._goal.tolerance, last and last.fit, restart=True)
            fitted = batches
        failed = tuple(self._lattice.nodes(data.avoided).tolist())
        return Round(fit=fit, fitted=fitted, batches=batches, failed=failed, exhaustive=exhaustive)

    def _standing(self, situation: Situation, current: Round) -> _Standing:
        data, goal, lattice = situation.data, self._goal, self._lattice
        if self._survey is None or self._survey[0] != current:
            self._survey = None
            earlier = data
            if current.batches < len(data.batches):
                earlier = pooled(data.batches[: current.batches], self.setup.space.dimension)
            survey = Survey(
                Model(lattice, earlier, current.fit),
                self._feasible,
                np.array(current.failed, dtype=np.int64),
                self.setup.rng(_SURVEY, current.batches),
                tolerance=goal.tolerance,
                allowed_doubt=1 - goal.confidence,
                exhaustive=current.exhaustive,
            )
            self._survey = (current, survey)
        pending, failed = self._pending(situation), lattice.nodes(data.avoided)
        belief = Belief(self._survey[1], data, current.batches, pending, failed)
        if goal.tolerance is None:
            return _Standing(current, belief, None)
        doubt = belief.rivals.doubt(belief.margin(goal.tolerance), self.setup.rng(_DOUBT))
        return _Standing(current, belief, max(1 - doubt - belief.remainder, 0.0))

    def _confident(self, standing: _Standing) -> bool:
        return standing.probability is not None and standing.probability >= self._goal.confidence

    def _audit_after(self, audit: Audit | None, belief: Belief, situation: Situation) -> Audit:
        """The standing audit, unless there is none or the claim that it tested has turned out false."""
        data, mean = situation.data, belief.model.posterior.mean
        best = int(belief.nodes[belief.rivals.best])
        if audit is not None:
            refuted = mean[audit.best] - mean[best] > belief.margin(self._goal.tolerance or 0.0)
            if not refuted or self._audited(audit, data) < 1:
                return audit
        tried = self._tried(situation)
        count = min(max(AUDIT, len(data) // 2), 3 * AUDIT)
        return Audit(best=best, since=tried, until=min(tried + count, self._size))

    def _audited(self, audit: Audit | None, data: Dataset) -> float:
        """The share of the audit that is done."""
        tried = len(data.row_of.keys() | data.avoided)
        if tried >= self._size:
            return 1.0
        return (
            0.0
            if audit is None
            else 1.0
            if tried >= audit.until
            else max(tried - audit.since, 0) / (audit.until - audit.since or 1)
        )

    def _replicated(self, belief: Belief, data: Dataset) -> bool:
        best = belief.rivals.best
        return bool(not belief.usable[best] or belief.counts[best] >= self._confirmation)

    @property
    def _confirmation(self) -> int:
        """The outputs that the best point needs before a stop."""
        return max(2 * self._replications, _LEAST_FREEDOM)

    def _may_stop(self, audit: Audit, standing: _Standing, situation: Situation) -> bool:
        """Whether to make the exhaustive survey. After one that failed, a few results must come first."""
        data = situation.data
        since = len(data.batches) - standing.round.batches
        rested = not standing.round.exhaustive or since == 0 or since >= 4 or situation.budget_left <= 0
        return rested and self._audited(audit, data) == 1 and self._replicated(standing.belief, data)

    def _pending(self, situation: Situation) -> Ints:
        return self._lattice.nodes([trial.point for trial in situation.pending])

    @staticmethod
    def _tried(situation: Situation) -> int:
        data = situation.data
        others = {*data.avoided, *(trial.point for trial in situation.pending)}
        return len(data) + sum(point not in data.row_of for point in others)

    def _choose(
        self, situation: Situation, want: int, standing: _Standing | None, audit: Audit | None
    ) -> list[int]:
        data, lattice = situation.data, self._lattice
        visited, failed, pending = (
            lattice.nodes(data.points),
            lattice.nodes(data.avoided),
            self._pending(situation),
        )
        tried, turn = self._tried(situation), len(data.batches) + len(failed) + len(pending)
        unused = self._design[~np.isin(self._design, np.r_[visited, failed, pending])]
        nodes = unused[: max(len(self._design) - tried, 0)].tolist()
        if nodes or want <= 0:
            pending, tried, turn = (
                np.r_[pending, nodes].astype(np.int64),
                tried + len(nodes),
                turn + len(nodes),
            )
            standing = None
        known = {*visited.tolist(), *failed.tolist(), *pending.tolist()}
        explorer = None
        chooser = standing and Chooser(standing.belief, pending, self._replications, self._goal.tolerance)
        modelled = standing is not None and 2 * len(data) >= min(len(self._design), self._size - len(failed))
        repeats = (
            _LEAST_FREEDOM
            - int(data.n.sum())
            + len(data)
            - (len(visited) + len(pending) - len(known) + len(failed))
        )
        while len(nodes) < want:
            node = None
            auditing = audit is not None and tried < audit.until
            trials_left = situation.budget_left / self._replications - len(nodes)
            routine = (
                turn % EXPLORE_EVERY == 0 and tried < 100 * len(lattice.axes) and trials_left > 0.3 * turn
            )
            if (
                repeats > 0
                and self._replications == 1
                and len(spare := np.setdiff1d(visited, np.r_[failed, pending, nodes]))
            ):
                node, repeats = int(spare[turn * 7919 % len(spare)]), repeats - 1
            elif not modelled or auditing or routine or len(nodes) >= _INFORMED_PER_PLAN:
                if explorer is None:
                    taken = np.r_[pending, nodes].astype(np.int64)
                    explorer = Explorer(
                        lattice, self._feasible, visited, failed, taken, self.setup.rng(_EXPLORE, turn)
                    )
                focused = standing is not None and modelled and tried % 3 == 0
                node = explorer.next(standing.belief.model.posterior.mean if standing and focused else None)
            if node is None and chooser is not None and standing is not None:
                if self._confident(standing):
                    node = chooser.lowest(self._confirmation)
                elif turn % GREEDY_EVERY == 1 or trials_left <= 3:
                    node = chooser.lowest(1)
                node = chooser.next() if node is None else node
            if node is None:
                break
            nodes.append(node)
            tried, turn = tried + (node not in known), turn + 1
            known.add(node)
            for picker in (explorer, chooser):
                if picker is not None:
                    picker.take(node)
        return nodes

    def _proposals(self, nodes: list[int]) -> list[Proposal]:
        points = self._lattice.codes(np.array(nodes, dtype=np.int64)).tolist()
        return [Proposal(tuple(point), self._replications) for point in points]

    def _verdict(self, standing: _Standing, audit: Audit | None, situation: Situation) -> Verdict:
        goal, belief, data = self._goal, standing.belief, situation.data
        audited = self._audited(audit, data)
        probability = standing.probability
        if probability is not None and audited < 1:
            probability = min(probability, 0.5 + audited * max(goal.confidence - 0.5, 0))
        warnings = [report.failure_warning(len(data.avoided))] if data.avoided else []
        if situation.budget_left <= 0 and not situation.pending and (probability or 0) < goal.confidence:
            established = belief.in_output_units(belief.rivals.established(goal.confidence))
            warnings.append(
                report.budget_warning(goal.tolerance, goal.confidence, probability, established, audited == 1)
            )
        best, *alternatives = belief.contenders(9)
        names = [parameter.name for parameter in self.setup.definition.parameters]
        return Verdict(
            best=best,
            alternatives=alternatives,
            assurance=Assurance(probability, belief.max_cei(), "all"),
            model=report.describe(standing.round.fit, self._lattice, names),
            warnings=warnings,
        )
