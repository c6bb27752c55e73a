"""The method `kn`: every feasible point is a scenario, and those shown to be worse are dropped stage by stage."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, zip_longest

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.selection.kim_nelson import h_squared, survivors
from simtell_app.numerics.space.listing import list_feasible
from simtell_app.numerics.space.region import codes_of
from simtell_app.schemas import limits
from simtell_app.schemas.constraints import NO_FEASIBLE_POINT
from simtell_app.schemas.errors import Invalid, TooLittleData
from simtell_app.schemas.goals import OptimizeGoal
from simtell_app.strategies import averages
from simtell_app.strategies.base import (
    Assurance,
    Contender,
    Estimate,
    Plan,
    Predictions,
    Proposal,
    Setup,
    Situation,
    Strategy,
    Verdict,
)
from simtell_app.strategies.dataset import Codes, Dataset
from simtell_app.strategies.kn.records import IndependentRecords, PairedRecords

# Kim and Nelson advise a first stage of at least ten.
_FIRST_STAGE = 10
# A stage adds this share of the replications so far, or one batch if that is more, and wastes at most as much.
# The larger share is for `max_replications`, which asks for few trials.
_GROWTH, _ADAPTIVE_GROWTH = 0.01, 0.15
_TRIALS_PER_PLAN = 2000
_LARGEST_LISTING = 4_000_000
_ALTERNATIVES = 8


@dataclass
class _Selection:
    """The `alive` scenarios, with the variances of their differences, wait to have `replications` each."""

    avoided: set[Codes]
    alive: list[Codes]
    replications: int
    variances: Floats | None = None

    @property
    def finished(self) -> bool:
        return self.variances is not None and len(self.alive) == 1


class KnStrategy(Strategy):
    """It has no state: the stages are read from the results, so a new tolerance uses all that were told."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        definition, goal = setup.definition, setup.definition.goal
        assert isinstance(goal, OptimizeGoal)
        if goal.tolerance is None:
            raise Invalid("/goal/tolerance", "`kn` needs a tolerance: the smallest difference that matters.")
        for field in ("model", "initial_points"):
            if getattr(goal, field) is not None:
                raise Invalid(
                    f"/goal/{field}", "`kn` has no model, and starts with every point. Leave this out."
                )
        self._tolerance, self._confidence = goal.tolerance, goal.confidence
        self._scenarios = _scenarios(setup)
        batch = definition.replications
        fixed = batch * math.ceil(_FIRST_STAGE / batch)
        adaptive = max(batch, _FIRST_STAGE) if definition.max_replications else fixed
        self._first_stage = 1 if definition.deterministic else adaptive
        self._h2 = h_squared(len(self._scenarios), self._first_stage, goal.confidence)
        needed = self._first_stage * len({*self._scenarios, setup.baseline} - {None})
        if definition.budget is not None and definition.budget < needed:
            raise Invalid(
                "/budget",
                f"`kn` starts with {self._first_stage} replications of each scenario, so it needs {needed:,} "
                "besides any confirmation. Raise the budget, or use the method `auto`.",
            )
        shared = definition.seeds_each_replication and not definition.deterministic
        self._records = PairedRecords(definition.seed or 0) if shared else IndependentRecords()
        self._batches_seen = 0
        self._selection: _Selection | None = None

    def plan(self, situation: Situation, want: int) -> Plan:
        selection = self._advance(situation.data)
        trials = self._trials(selection, situation, want)
        baseline = self.setup.baseline
        awaited = baseline is not None and any(trial.point == baseline for trial in situation.pending)
        done = selection.finished and not awaited and not (trials and situation.budget_left >= 1)
        return Plan(self.assess(situation), {}, [] if done else trials, "tolerance_met" if done else None)

    def assess(self, situation: Situation) -> Verdict:
        data, selection = situation.data, self._advance(situation.data)
        alive = set(selection.alive)
        tried = [
            point for point in self._scenarios if point in data.row_of and point not in selection.avoided
        ]
        tried.sort(key=lambda point: (point not in alive, data.mean[data.row_of[point]]))
        ranked = [
            Contender(point, estimate.value, estimate.std)
            for point in tried[: 1 + _ALTERNATIVES]
            if (estimate := self._average(data, point))
        ]
        probability = 1.0 if self.setup.definition.deterministic else self._confidence
        return Verdict(
            best=ranked[0] if ranked else None,
            alternatives=ranked[1:],
            assurance=Assurance(probability if selection.finished else None, None, "all") if ranked else None,
            model={
                "method": "kn",
                "scenarios": len(self._scenarios),
                "survivors": len(alive),
                "first_stage": self._first_stage,
                "h_squared": self._h2,
            },
            warnings=self._warnings(selection, situation),
        )

    def predict(self, situation: Situation, points: Floats) -> Predictions:
        return self._plain_predictions(situation.data, points)

    def predict_output(self, situation: Situation, points: Floats, output: str) -> Predictions:
        return self._plain_predictions(situation.outputs[output], points)

    def cached_bytes(self) -> int:
        return 8 * len(self._scenarios) ** 2 + 100 * self._batches_seen * self._first_stage

    def _advance(self, data: Dataset) -> _Selection:
        """Through every stage that the results complete."""
        for batch in data.batches[self._batches_seen :]:
            self._records.add(batch)
        self._batches_seen = len(data.batches)
        avoided = set(data.avoided)
        if self._selection is None or self._selection.avoided != avoided:
            alive = [point for point in self._scenarios if point not in avoided]
            self._selection = _Selection(avoided, alive, self._first_stage)
        selection, records = self._selection, self._records
        while selection.alive and not selection.finished:
            alive, replications = selection.alive, selection.replications
            if any(records.ready(point) < replications for point in alive):
                break
            variances = (
                records.variances(alive, replications) if selection.variances is None else selection.variances
            )
            kept = survivors(
                records.means(alive, replications), variances, replications, self._h2, self._tolerance
            )
            selection.alive = [point for point, stays in zip(alive, kept, strict=True) if stays]
            selection.variances = variances[np.ix_(kept, kept)]
            selection.replications = self._next_stage(replications)
        return selection

    def _next_stage(self, replications: int) -> int:
        least, most = self.setup.definition.replications, self.setup.definition.max_replications
        share = _ADAPTIVE_GROWTH if most else _GROWTH
        return replications + least * max(int(share * replications / least), 1)

    def _trials(self, selection: _Selection, situation: Situation, want: int) -> list[Proposal]:
        """The baseline, then the stage. Workers that would stand idle start the next one, on the leaders first."""
        data, baseline = situation.data, self.setup.baseline
        planned: dict[Codes, list[Proposal]] = defaultdict(list)
        for trial in situation.pending:
            planned[trial.point].append(trial)
        trials = []
        if baseline is not None and baseline not in selection.avoided:
            trials += self._fill([baseline], self._first_stage, planned)
        if selection.finished or not selection.alive:
            return trials
        leaders = sorted(
            selection.alive, key=lambda p: data.mean[data.row_of[p]] if p in data.row_of else math.inf
        )
        replications = selection.replications
        trials += self._fill(leaders, replications, planned)
        while len(trials) < want and len(leaders) > 1 and not self.setup.definition.deterministic:
            replications = self._next_stage(replications)
            trials += self._fill(leaders, replications, planned)[: want - len(trials)]
        return trials

    def _fill(
        self, points: Sequence[Codes], replications: int, planned: dict[Codes, list[Proposal]]
    ) -> list[Proposal]:
        """Trials that bring each point up to `replications`, the points in turn. They are added to `planned`."""

        def trials_at(point: Codes) -> Iterator[Proposal]:
            missing = self._records.missing(point, replications, planned[point])
            for places in self.setup.definition.batches_of(missing):
                planned[point].append(Proposal(point, len(places), seeds=self._records.seeds(places)))
                yield planned[point][-1]

        in_turn = filter(None, chain.from_iterable(zip_longest(*map(trials_at, points))))
        return list(islice(in_turn, _TRIALS_PER_PLAN))

    def _average(self, data: Dataset, point: Codes) -> Estimate | None:
        return averages.average_at(data, point, exact=self.setup.definition.deterministic)

    def _warnings(self, selection: _Selection, situation: Situation) -> list[str]:
        warnings = []
        if not selection.finished and selection.alive and situation.budget_left < 1 and not situation.pending:
            warnings.append(
                f"The budget ended with {len(selection.alive):,} of {len(self._scenarios):,} scenarios still in the "
                "running. The best is the one with the best average, and nothing is promised about it."
            )
        if unused := self._records.unused(situation.pending):
            warnings.append(
                f"{unused:,} replications are not on the seeds that the scenarios share. They count in the "
                "averages, but not in the selection."
            )
        data = situation.data
        if selection.finished and data.squares.any() and not self.setup.definition.deterministic:
            steady = int(np.sum((data.squares == 0) & (data.n >= self._first_stage)))
            if steady:
                warnings.append(
                    f"The output never varied at {steady:,} of the points. `kn` assumes normal outputs: if this one "
                    "depends on a rare event, raise `replications` until each scenario shows it."
                )
        return warnings

    def _plain_predictions(self, data: Dataset, points: Floats) -> Predictions:
        found = [self._average(data, tuple(point)) for point in points.tolist()]
        if not all(found):
            raise TooLittleData(
                "`kn` has no model, so it gives only the averages of points that have been run. "
                "To predict elsewhere, use the method `auto`."
            )
        mean, std = np.transpose([(estimate.value, estimate.std) for estimate in found if estimate])
        counts = [data.replications_at(tuple(point)) for point in points.tolist()]
        return Predictions(mean, std, noise_std=std * np.sqrt(counts))


def _scenarios(setup: Setup) -> list[Codes]:
    flat = list_feasible(setup.space, _LARGEST_LISTING if setup.space.constrained else limits.SCENARIOS)
    if flat is None or len(flat) > limits.SCENARIOS:
        counted = (
            f"there are {len(flat):,}" if flat is not None else f"the ranges hold {setup.space.box_size:,}"
        )
        raise Invalid(
            "/parameters",
            f"`kn` runs every feasible point, up to {limits.SCENARIOS:,}, and {counted}. "
            "Take fewer levels, or use the method `auto`.",
        )
    if not len(flat):
        raise Invalid("/constraints", NO_FEASIBLE_POINT)
    return list(map(tuple, codes_of(flat, setup.space.shape).astype(float).tolist()))
