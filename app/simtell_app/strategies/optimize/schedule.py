"""The trials of one round: the initial design, repeats, checks, the audit, and the model's choices."""

import math
from collections import Counter

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.space.sampling import random_feasible, space_filling, spread_out
from simtell_app.strategies.base import Proposal, Setup
from simtell_app.strategies.dataset import Codes
from simtell_app.strategies.optimize import constants
from simtell_app.strategies.optimize.acquisition import Acquisition, Batches
from simtell_app.strategies.optimize.aims import Aims
from simtell_app.strategies.optimize.assessment import Assessment
from simtell_app.strategies.optimize.candidates import Domain
from simtell_app.strategies.optimize.checks import Check
from simtell_app.strategies.optimize.progress import Progress, as_rows, is_among
from simtell_app.strategies.optimize.seed_groups import SeedGroups

# Where the simulator fails in places, new points are sought among this many.
_OPEN_POOL = 2000


def design_size(setup: Setup, aims: Aims, domain: Domain) -> int:
    definition, parameters = setup.definition, int((setup.space.last > setup.space.first).sum())
    size = float(min(10 + 8 * parameters, constants.LARGEST_DESIGN))
    if definition.budget is not None:
        trials = definition.budget / definition.replications
        size = min(size, max(constants.DESIGN_SHARE * trials, min(parameters + 2, trials / 3), 3))
    return int(min(aims.initial_points or size, domain.size))


class Schedule:
    """Its methods add to `trials`."""

    def __init__(self, setup: Setup, domain: Domain, progress: Progress) -> None:
        self._setup, self._domain, self._progress = setup, domain, progress
        definition, situation = setup.definition, progress.situation
        self._situation, self.trials = situation, list[Proposal]()
        self._rng = setup.rng(
            constants.Stream.SCHEDULE, len(situation.data.batches), len(situation.pending), progress.settled
        )
        self._smallest = definition.replications
        self._largest = self._smallest if progress.exact else definition.max_replications or self._smallest
        self._waiting = Counter[Codes]()
        for trial in situation.pending:
            self._waiting[trial.point] += trial.replications
        self._groups = None
        if definition.seeds_each_replication:
            self._groups = SeedGroups(definition.seed or 0, [*situation.data.batches, *situation.pending])

    @property
    def tried(self) -> Floats:
        new = as_rows(list(dict.fromkeys(trial.point for trial in self.trials)), self._domain.space.dimension)
        return np.vstack([self._progress.tried, new[~is_among(new, self._progress.tried)]])

    @property
    def budget_left(self) -> float:
        return self._situation.budget_left - sum(trial.replications for trial in self.trials)

    @property
    def spare_trials(self) -> float:
        """How many more the budget pays for, before those that are kept for the answer."""
        return self.budget_left / self._smallest - constants.LAST_TRIALS

    @property
    def _turn(self) -> int:
        return len(self._situation.data.batches) + len(self._situation.pending) + len(self.trials)

    def start(self, size: int) -> None:
        """The baseline, and what the initial design of `size` points still lacks."""
        setup, space = self._setup, self._domain.space
        baseline = None if setup.baseline is None else np.array([setup.baseline])
        if baseline is not None and not is_among(baseline, self._progress.tried)[0]:
            share = (setup.definition.budget or math.inf) / 50
            self._run(
                baseline[0], 1 if setup.definition.deterministic else int(min(share, constants.LEAST_OUTPUTS))
            )
        if (lacking := size - len(self.tried)) <= 0:
            return
        rng = setup.rng(constants.Stream.DESIGN, self._progress.settled)
        if baseline is not None and space.dimension > constants.FEW_PARAMETERS:
            steps = rng.normal(0, constants.BASELINE_STEP, (lacking // 2, space.dimension))
            varied = np.where(
                space.ordered, space.codes_at(np.clip(space.to_unit(baseline) + steps, 0, 1)), baseline
            )
            varied = np.unique(self._domain.mover.snap(varied, rng), axis=0)
            for point in varied[~is_among(varied, self.tried)]:
                self._run(point)
        taken = self.tried
        design = space_filling(space, size - len(taken), rng, taken=taken if len(taken) > 1 else None)
        for point in design[~is_among(design, taken)]:
            self._run(point)

    def explore(self, count: int) -> int:
        """Up to `count` points away from all others, and from failures. It says how many it found."""
        space, progress, taken = self._domain.space, self._progress, self.tried
        if count <= 0:
            return 0
        if len(progress.barred):
            pool = random_feasible(space, max(8 * count, _OPEN_POOL), self._rng, taken=taken)
            points = spread_out(space, pool[progress.is_open(pool)], count, taken)
        else:
            points = space_filling(space, count, self._rng, taken=taken)
        for point in points:
            self._run(point)
        return len(points)

    def check(self, checks: list[Check], *, urgent: bool) -> None:
        """Checks that alone hold up the stop are `urgent`: they go to a second simulator if the first straggles."""
        for codes, outputs in checks:
            waiting = self._waiting[tuple(codes.tolist())]
            size = max(min(outputs, self._largest), self._smallest)
            twice = urgent and not self._setup.definition.deterministic and not self.trials
            if waiting < outputs + twice * size:
                self._run(codes, size)

    def round_size(self) -> int:
        trials = min(len(self._situation.data.batches) * constants.ROUND_SHARE, constants.LARGEST_ROUND)
        return max(int(trials), 1)

    def choose(self, assessment: Assessment, want: int, *, exploring: bool) -> None:
        """The model's trials: `want` of them, or a round's worth if that is more and the budget allows."""
        situation, bold = self._situation, assessment.answer.aims.tolerances is None
        pending = [*situation.pending, *self.trials]
        most = min(max(want, self.round_size()), len(self.trials) + constants.INFORMED_TRIALS - len(pending))
        if len(self.trials) >= most:
            return
        largest = int(max(min(self._largest, situation.budget_left / 4), self._smallest))
        batches = Batches(self._smallest, largest, float(situation.data.n.sum()))
        acquisition = Acquisition(assessment, pending, batches, self._groups)
        greedy = [
            row
            for row in assessment.greedy.tolist()
            if not self._waiting[tuple(assessment.codes[row].tolist())]
        ]
        reserve, fills = situation.budget_left * (1 - constants.ROUND_BUDGET_SHARE) - 1e-9, 0
        every = constants.BOLD_EXPLOIT_EVERY if bold else constants.EXPLOIT_EVERY
        every = 2 if len(assessment.front) > 1 else every
        while (count := len(self.trials) + fills) < most and self.budget_left > fills * self._smallest:
            if count >= want and self.budget_left < reserve:
                break
            turn, ending = self._turn + fills, self.budget_left <= 2 * self._smallest + 0.01 * batches.effort
            trial = acquisition.next(greedy.pop(0)) if greedy and (turn % every == 1 or ending) else None
            if trial is None and exploring and turn % constants.EXPLORE_EVERY == 0:
                fills += 1
            elif trial := trial or acquisition.next():
                self._add(trial)
            else:
                break
        if fills and not self.explore(fills) and len(self.trials) < want and (trial := acquisition.next()):
            self._add(trial)

    def fill(self, want: int) -> None:
        """Makes up `want` trials with new points; and if there are none and nothing is running, with repeats."""
        self.explore(want - len(self.trials))
        points = self._situation.data.points
        if not (self.trials or self._waiting or self._progress.exact):
            usable = self._domain.space.askable(points) & ~is_among(points, self._progress.barred)
            for point in points[usable][:want]:
                self._run(point)

    def _run(self, codes: Floats, size: int = 1) -> None:
        point, size = tuple(codes.tolist()), max(min(size, self._largest), self._smallest)
        seeds = self._groups.in_rotation(point, size, self._turn) if self._groups else None
        self._add(Proposal(point, size, seeds=seeds))

    def _add(self, trial: Proposal) -> None:
        self.trials.append(trial)
        self._waiting[trial.point] += trial.replications
        if self._groups and trial.seeds:
            self._groups.add(trial.point, trial.seeds)
