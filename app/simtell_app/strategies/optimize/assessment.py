"""The chance that the answer is wrong, from joint draws at the candidates, and the comparisons on which it rests."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, ndtri

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.candidates.descent import NewtonSteps, recombined
from simtell_app.numerics.gp.joint import JointPosterior
from simtell_app.numerics.gp.kernels.embedding import row_keys
from simtell_app.numerics.selection.claim import Band, Marginals
from simtell_app.strategies.optimize import constants
from simtell_app.strategies.optimize.candidates import CandidateSearch, Domain
from simtell_app.strategies.optimize.progress import is_among
from simtell_app.strategies.optimize.recommendation import Recommendation


def _resolvable(band: Band, answer: Recommendation) -> Band:
    """With a margin, so that no effort goes to points too near the limit to be shown feasible within the budget."""
    situation, model = answer.progress.situation, answer.models[band.output]
    # Just beside the leader, so that the variance is the smooth model's and not that point's own.
    site = answer.embedding(answer.points[answer.leaders[:1]]) + 1e-12
    [variance] = model.replication_variance(site, np.array([band.high if band.high < np.inf else band.low]))
    error = model.seen.unit * np.sqrt(variance / (situation.data.n.sum() + max(situation.budget_left, 0)))
    margin = min(constants.RESOLVABLE * error, (band.high - band.low) / 4)
    return replace(band, margin=max(band.margin, margin))


class Assessment:
    """`codes` is the working set, with the front first, and `joints` has each output's joint posterior on it.

    `spread` multiplies the models' standard deviations. `known` codes are weighed beside those of the search.
    """

    def __init__(
        self,
        domain: Domain,
        answer: Recommendation,
        rng: np.random.Generator,
        *,
        thorough: bool = False,
        spread: float = 1.0,
        known: Floats | None = None,
    ) -> None:
        self.domain, self.answer, self._rng, self._spread = domain, answer, rng, spread
        self.claim, effort = answer.claim, int(thorough)
        if not len(answer.front) and answer.chances.max() >= constants.LIKELY_FEASIBLE:
            self.claim = replace(self.claim, bands=[replace(band, margin=0.0) for band in self.claim.bands])
        elif answer.aims.tolerances is None and len(answer.front) and not thorough:
            self.claim = replace(self.claim, bands=[_resolvable(band, answer) for band in self.claim.bands])
        self.codes = answer.points[:0]
        search = CandidateSearch(domain, answer, self.claim, spread, rng)
        self.candidates = found = search.run(effort, self.codes if known is None else known)
        self.front = np.arange(len(answer.front))
        self.joints = [
            JointPosterior(model.posterior, constants.DRAWS[effort], rng) for model in answer.models
        ]
        self._offsets, self.rivals = np.zeros(0), np.zeros(0, dtype=bool)
        self.add(answer.points[answer.leaders])
        rows, weights = found.promising(constants.WORKING[effort], rng)
        # The luckiest of the untried points that a candidate stands for has this many nuggets in its favour.
        counts = found.counts[rows] * np.minimum(weights, 100 if domain.space.discrete else 1)
        self.add(found.codes[rows], ndtri(counts / (counts + 1)))
        self.greedy = self.add(self._better_by_the_mean())
        self._descended = 0
        if (
            answer.embedding.varying >= constants.FEW_PARAMETERS
            and len(self.front) == 1
            and domain.listed is None
        ):
            self._descend(constants.DESCENDED[effort])
        values = self._drawn_values()
        gaps, broken = self._standing(values)
        self.challenges = self.claim.challenges(values, self.front, gaps, broken, rng)

    def add(self, codes: Floats, offsets: Floats | float = 0.0) -> Ints:
        """Puts points in the working set, and gives their rows."""
        keys = row_keys(codes)
        new = np.zeros(len(codes), dtype=bool)
        new[np.unique(keys, return_index=True)[1]] = True
        new &= ~is_among(codes, self.codes)
        if new.any():
            sites, progress = self.answer.embedding(codes[new]), self.answer.progress
            for model, joint in zip(self.answer.models, self.joints, strict=True):
                known, values = model.known(sites)
                joint.extend(sites, known)
                joint.mean[len(self.codes) + np.flatnonzero(known)] = values
            self.codes = np.vstack([self.codes, codes[new]])
            untried = progress.outputs_at(codes[new]) == 0
            self._offsets = np.append(self._offsets, np.broadcast_to(offsets, len(codes))[new] * untried)
            rivals = self.domain.space.askable(codes[new]) & progress.is_open(codes[new])
            self.rivals = np.append(self.rivals, rivals)
        own = row_keys(self.codes)
        order = np.argsort(own)
        return order[np.searchsorted(own[order], keys)]

    @property
    def laws(self) -> Marginals:
        stds = np.sqrt([np.maximum(joint.covariance.diagonal(), 1e-18) for joint in self.joints])
        return Marginals(np.array([joint.mean for joint in self.joints]), self._spread * stds)

    @cached_property
    def error(self) -> float:
        """The share of draws that refute the claim. Where there are almost none, a union bound may say less."""
        wrong, found = (self.challenges.gap > 1) | self.challenges.broken, self.candidates
        union = (
            np.exp(logsumexp(found.threats + np.log(found.counts)))
            + (1 - self.answer.chances[self.answer.front]).sum()
        )
        followed = wrong[: self._descended].mean() if self._descended else 0.0
        return float(min(max(wrong.mean(), followed, min(union, (wrong.sum() + 0.5) / len(wrong))), 1.0))

    @property
    def probability(self) -> float:
        return (1 - self.error) / (1 + (constants.LOOKS - 1) * self.error)

    def margin(self, confidence: float) -> float:
        """With one objective: by how much a feasible point may beat the best, at this confidence."""
        odds = (1 - confidence) / confidence / constants.LOOKS
        gaps = self.challenges.gap[: self._descended or None]
        return max(float(np.quantile(gaps, 1 / (1 + odds), method="higher")), 0.0) * float(
            self.claim.tolerances[0]
        )

    def _better_by_the_mean(self) -> Floats:
        """Candidates that would join the answer if they were tried; without an answer, the likeliest to be feasible."""
        answer, found = self.answer, self.candidates
        laws = Marginals(found.laws.mean, found.laws.std / self._spread)
        chances = answer.claim.log_chances(laws).sum(axis=0)
        success = answer.progress.success_chances(found.codes)
        if not len(self.front):
            return found.codes[[np.argmax(chances + np.log(success + 1e-9))]]
        values, objectives = answer.claim.values(laws.mean), answer.aims.objectives
        gaps = answer.claim.gaps(values[:objectives], answer.values[:objectives, answer.front])
        rows = np.flatnonzero((gaps > constants.FRONT_SLACK) & (chances >= np.log(answer.shown)))
        if objectives > 1:
            rows = rows[success[rows] > 0.5]
            rows = rows[answer.cover(values[:, rows], gaps[rows])]
        return found.codes[rows[np.argsort(-gaps[rows] * success[rows])[: 1 if objectives == 1 else None]]]

    def _drawn(self, output: int) -> Floats:
        joint, model = self.joints[output], self.answer.models[output]
        luck = self._offsets * np.sqrt(model.kernel.nugget) * (output < self.answer.aims.objectives)
        return joint.mean[:, None] + self._spread * (joint.deviations - luck[:, None])

    def _drawn_values(self) -> Floats:
        return self.claim.values(np.array([self._drawn(output) for output in range(len(self.joints))]))

    def _standing(self, values: Floats) -> tuple[Floats, np.ndarray]:
        gaps, broken = self.claim.standing(values, self.front)
        gaps[~self.rivals] = -np.inf
        return gaps, broken

    def _descend(self, count: int) -> None:
        """Follows each of the first draws downhill, by a Newton step and by making its best few moves at once."""
        answer, space, rng = self.answer, self.domain.space, self._rng
        centre, posterior = self.codes[0], answer.models[0].posterior
        gaps = self._standing(self._drawn_values()[:, :, :count])[0]
        top = np.argsort(-gaps, axis=0)[:3]
        parents = self.codes[np.where(np.take_along_axis(gaps, top, axis=0) > 0, top, 0)]
        moves = [recombined(space, centre, parents)]
        if (space.ordered & (space.last - space.first > ~space.continuous)).any():
            newton = NewtonSteps(space, centre, lambda codes: posterior.mean(answer.embedding(codes)))
            stencil = self.add(newton.stencil)
            moves.append(newton.steps(self._drawn(0)[stencil, :count], 0.1 * 10 ** rng.random(count)))
        self.add(self.domain.mover.snap(np.vstack(moves)))
        self._descended = count
