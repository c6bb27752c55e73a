"""The model's choice of trials: the point, the batch and the seeds that best settle what is in doubt, per cost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtr, softmax

from simtell_app.numerics.acquisition.variance_reduction import RunLaw, VarianceReduction
from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.gp.kernels.seeds import seed_sites
from simtell_app.strategies.base import Proposal
from simtell_app.strategies.optimize import constants
from simtell_app.strategies.optimize.assessment import Assessment
from simtell_app.strategies.optimize.progress import as_rows, is_among
from simtell_app.strategies.optimize.seed_groups import SeedGroups, Seeds, group_key

_MOST_CONTRASTS = 96


def contrasts(assessment: Assessment) -> list[sparse.csr_array]:
    """For each output, rows of weights on the working set: a rival's lead, or a level that a limit bounds.

    Each row is scaled to the variance of its *stake*: its part in the claim's error, or without tolerances in the
    expected loss. A rival must both lead and be feasible, and its stake goes to whichever is less likely.
    """
    claim, front, laws, worst = assessment.claim, assessment.front, assessment.laws, assessment.challenges
    joints, count, objectives = assessment.joints, len(assessment.codes), len(claim.tolerances)
    gaps, bold = np.clip(worst.gap, 0, 1e30), assessment.answer.aims.tolerances is None
    losses = np.minimum(gaps, np.quantile(gaps, 0.95) or np.inf) if bold else np.clip(2 * gaps - 1, 0, 1) ** 2
    losses = losses / max(losses.sum(), 1e-300)
    spreads = np.zeros((objectives, len(front), count))
    for spread, joint in zip(spreads, joints, strict=False):
        variances = joint.covariance.diagonal()
        spread[:] = np.sqrt(
            np.maximum(variances[front, None] + variances - 2 * joint.covariance[front], 1e-18)
        )

    # Near the end few draws fail, and the candidates' own risks say more than those do.
    risks = (claim.log_improvements if bold else claim.log_threats)(laws, laws.at(front), spreads)
    risks[~assessment.rivals], risks[front] = -1e300, -1e300
    rivals, shares = np.append(worst.rival, np.arange(count)), np.append(losses, softmax(risks) / 2)
    incumbents, outputs, doubts = np.zeros_like(rivals), np.zeros_like(rivals), np.zeros(len(rivals))
    if len(front):
        leads = claim.leads(laws, laws.at(front), spreads, 1.0)
        nearest = leads.max(axis=0).argmin(axis=0)
        incumbents = np.append(worst.incumbent, front[nearest])
        outputs = np.append(worst.objective, leads[:, nearest, np.arange(count)].argmax(axis=0))
        doubts = ndtr(-leads[outputs, incumbents, rivals]) + 1e-6
    misses = -np.expm1(claim.log_chances(laws, spare=True))[:, rivals] + 1e-9
    shares = shares * assessment.answer.progress.success_chances(assessment.codes)[rivals] ** bold
    shares /= doubts + misses.sum(axis=0)

    entries: list[list[np.ndarray]] = [[] for _ in joints]
    for output in range(objectives * bool(len(front))):
        entries[output].append(np.array([rivals, incumbents, shares * doubts])[:, outputs == output])
    broken = -np.expm1(claim.log_chances(laws.at(front))) / (0.2 if bold else max(assessment.error, 1e-6))
    for band, miss, risk in zip(claim.bands, misses, broken, strict=True):
        points = np.append(rivals, front)
        entries[band.output].append(
            np.array([points, np.full(len(points), -1), np.append(shares * miss, risk)])
        )
    return [
        _scaled(np.hstack([np.zeros((3, 0)), *parts]), joint.covariance)
        for parts, joint in zip(entries, joints, strict=True)
    ]


def _scaled(entries: Floats, covariance: Floats) -> sparse.csr_array:
    """From (3, k) entries: a point, another to subtract or -1, and a stake. Equal pairs add their stakes."""
    count = len(covariance)
    pairs, inverse = np.unique(entries[0] * (count + 1) + entries[1] + 1, return_inverse=True)
    stakes = np.bincount(inverse, entries[2], len(pairs))
    top = np.argsort(-stakes, kind="stable")[:_MOST_CONTRASTS]
    first, second = np.divmod(pairs[top].astype(np.int64), count + 1)
    second, less = second - 1, second > 0
    variances = covariance[first, first] + less * (covariance[second, second] - 2 * covariance[first, second])
    scales = np.sqrt(stakes[top] / np.maximum(variances, 1e-11)) * (first != second)
    rows, columns = np.tile(np.arange(len(top)), 2), np.append(first, np.maximum(second, 0))
    return sparse.csr_array((np.append(scales, -scales * less), (rows, columns)), shape=(len(top), count))


@dataclass(frozen=True)
class Batches:
    """The sizes that a trial may have, and the effort of the study so far."""

    smallest: int
    largest: int
    effort: float

    @property
    def ladder(self) -> Floats:
        return np.unique(np.geomspace(self.smallest, self.largest, 12).round())


class Acquisition:
    """A *run* is a point of the working set, and with shared seeds a group of them. Each choice informs the next."""

    def __init__(
        self, assessment: Assessment, pending: Sequence[Proposal], batches: Batches, groups: SeedGroups | None
    ) -> None:
        self._assessment, self._groups, answer = assessment, groups, assessment.answer
        progress = answer.progress
        waiting = assessment.add(as_rows([trial.point for trial in pending], assessment.codes.shape[1]))
        codes, weights = assessment.codes, contrasts(assessment)
        self._points = list(map(tuple, codes.tolist()))
        allowed = np.maximum(progress.success_chances(codes), constants.LEAST_SUCCESS) * assessment.rivals
        # A point gets no second trial before its first result, which may be a failure or a reason to leave.
        self._once = progress.exact | (progress.outputs_at(codes) == 0)
        allowed[waiting] *= ~self._once[waiting]
        if progress.exact:
            allowed[is_among(codes, progress.tried)] = 0.0
        self._rows, sizes, runs = np.arange(len(codes)), np.tile(batches.ladder, (len(codes), 1)), waiting
        self._seeds: list[Seeds] = []
        self._opened: set[Seeds] = set()
        laws = [self._law(output, each) for output, each in enumerate(weights)]
        overhead = constants.OVERHEAD + constants.OVERHEAD_PER_REPLICATION * batches.effort
        if groups is not None:
            alone = VarianceReduction(laws, sizes, allowed, overhead).rates()
            self._offer_seeds(groups, alone, batches)
            self._rows = np.append(self._rows, waiting)
            runs = len(self._seeds) + np.arange(len(pending))
            self._seeds += [trial.seeds or groups.fresh(trial.replications) for trial in pending]
            allowed = allowed[self._rows] * (np.arange(len(self._rows)) < len(self._rows) - len(pending))
            sizes = np.array([[len(seeds)] for seeds in self._seeds], dtype=float)
            laws = [self._law(output, each, sizes[:, 0]) for output, each in enumerate(weights)]
        self._worth = VarianceReduction(laws, sizes, allowed, overhead)
        for run, trial in zip(runs, pending, strict=True):
            self._worth.observe(run, trial.replications)

    def next(self, at: int | None = None) -> Proposal | None:
        """The best trial, or the best at a row of the working set. None if there is none to make."""
        worth = self._worth
        rates = np.where(worth.weights[:, None] > 0, worth.rates(self._openers()), -1.0)
        if at is not None:
            rates[self._rows != at] = -1.0
        # Rounded, so that the last digits of the outputs break no tie.
        run, column = np.unravel_index(np.argmax(rates >= rates.max() - 1e-6 * abs(rates.max())), rates.shape)
        if rates[run, column] < 0:
            return None
        size, point = int(worth.sizes[run, column]), self._points[self._rows[run]]
        worth.observe(int(run), size)
        if self._once[self._rows[run]]:
            worth.weights[self._rows == self._rows[run]] = 0.0
        if self._groups is None:
            worth.weights[run] *= constants.REPEAT_WEIGHT
            return Proposal(point, size)
        worth.weights[run] = 0.0
        self._opened.add(self._seeds[run])
        return Proposal(point, size, seeds=self._seeds[run])

    def _offer_seeds(self, groups: SeedGroups, alone: Floats, batches: Batches) -> None:
        """The runs become the most useful points, each on the leader's groups, on recent ones and on new ones."""
        assessment = self._assessment
        musts = np.append(assessment.greedy[: constants.LARGEST_ROUND // 2], 0)
        points = np.union1d(musts, np.argsort(-alone.max(axis=1), kind="stable")[: constants.SEEDED_POINTS])
        usable = groups.usable(batches.smallest, batches.largest)
        leading = [seeds for seeds in usable if self._points[0] in groups.points[seeds]]
        old = [*usable[:1], *sorted(leading, key=len)[-2:], *usable[-constants.RECENT_GROUPS :]]
        sizes = np.clip(
            constants.GROUP_SHARE * batches.effort * np.array([0.25, 1, 1]), batches.smallest, batches.largest
        )
        self._opened = set(old)
        offered = [*dict.fromkeys(old), *(groups.fresh(round(size)) for size in sizes)]
        runs = [
            (row, seeds) for seeds in offered for row in points if groups.is_new_at(self._points[row], seeds)
        ]
        self._rows, self._seeds = np.array([row for row, _ in runs]), [seeds for _, seeds in runs]

    def _openers(self) -> list[tuple[int, Ints]]:
        """For each group that no point has run yet, its run at the leading point and its other runs."""
        members: dict[Seeds, list[int]] = {}
        for run, seeds in enumerate(self._seeds):
            if seeds not in self._opened and self._worth.weights[run] > 0:
                members.setdefault(seeds, []).append(run)
        return [(runs[0], np.array(runs[1:], dtype=np.int64)) for runs in members.values()]

    def _law(self, output: int, weights: sparse.csr_array, sizes: Floats | None = None) -> RunLaw:
        model = self._assessment.answer.models[output]
        joint = self._assessment.joints[output]
        rows = self._rows
        white = model.run_noise(joint.points[rows], joint.mean[rows])
        if model.shared is None or sizes is None:
            white = white + (model.shared.variance * model.seed_std**2 if model.shared else 0.0)
            links = joint.covariance[:, rows]
            return RunLaw(weights @ links, links[rows], white)
        runs = seed_sites(
            joint.points[rows], np.array(list(map(group_key, self._seeds))), model.seed_std / np.sqrt(sizes)
        )
        links, among = joint.with_shared_noise(
            rows, model.shared.matrix(runs, model.seed_sites), model.shared.matrix(runs, runs)
        )
        return RunLaw(weights @ links, among, white)
