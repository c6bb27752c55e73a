"""The points that stand for the space: all of a small one, and otherwise a sample and the finds of a search."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.candidates.descent import descend
from simtell_app.numerics.candidates.sampling import priority_sample
from simtell_app.numerics.gp.kernels.embedding import row_keys
from simtell_app.numerics.selection.claim import Claim, Marginals
from simtell_app.numerics.space import Space
from simtell_app.numerics.space.moves import Mover
from simtell_app.numerics.space.region import codes_of
from simtell_app.numerics.space.sampling import quick_sample, random_feasible
from simtell_app.strategies.optimize import constants
from simtell_app.strategies.optimize.progress import is_among
from simtell_app.strategies.optimize.recommendation import Recommendation, marginals

_PARENTS = 24
_SCAN_ROWS, _SCAN_FINDS = 2**15, 256


class Domain:
    """What the search needs to know of a space. `size` counts its feasible points, and is infinite if unknown."""

    def __init__(self, space: Space) -> None:
        self.space, self.mover = space, Mover(space)
        self.scannable = space.discrete and space.box_size <= constants.SCANNED

    @cached_property
    def flat(self) -> Ints:
        """The feasible points of a scannable box."""
        return np.flatnonzero(self.space.mask())

    @cached_property
    def listed(self) -> Floats | None:
        """Every feasible point, if there are few."""
        if self.scannable:
            few = len(self.flat) <= constants.LISTED[1]
            return codes_of(self.flat, self.space.shape).astype(float) if few else None
        if not self.space.constrained and (
            self.space.discrete or self.space.continuous[self.space.last > self.space.first].any()
        ):
            return None
        # Constraints can leave a few points of a vast box.
        found = random_feasible(self.space, 200, np.random.default_rng(0))
        return found if len(found) < 100 else None

    @cached_property
    def size(self) -> float:
        return len(self.flat) if self.scannable else math.inf if self.listed is None else len(self.listed)

    def scan(self, answer: Recommendation) -> Floats:
        """The points of the whole box whose predicted means come nearest to refuting the answer."""
        claim, finds, scores = answer.claim, [], []
        front = answer.values[: answer.aims.objectives, answer.front]
        for start in range(0, len(self.flat), _SCAN_ROWS):
            codes = codes_of(self.flat[start : start + _SCAN_ROWS], self.space.shape).astype(float)
            sites = answer.embedding(codes)
            values = claim.values(np.array([model.posterior.mean(sites) for model in answer.models]))
            score = claim.gaps(values[: len(front)], front) - 1
            for band in claim.bands:
                room = np.minimum(values[band.output] - band.low, band.high - values[band.output])
                score = np.minimum(score, room / band.margin - 1)
            top = np.argsort(-score)[:_SCAN_FINDS]
            finds.append(codes[top])
            scores.append(score[top])
        return np.vstack(finds)[np.argsort(-np.concatenate(scores))[:_SCAN_FINDS]]


@dataclass(frozen=True, eq=False)
class Candidates:
    """Points with their laws, and the logs of their chances to refute the claim and of their expected improvements.

    Each stands for `counts` points of a lattice.
    """

    codes: Floats
    laws: Marginals
    threats: Floats
    improvements: Floats
    counts: Floats

    def __add__(self, other: "Candidates") -> "Candidates":
        laws = Marginals(
            np.hstack([self.laws.mean, other.laws.mean]), np.hstack([self.laws.std, other.laws.std])
        )
        codes, threats, improvements, counts = (
            np.concatenate([getattr(self, name), getattr(other, name)])
            for name in ("codes", "threats", "improvements", "counts")
        )
        return Candidates(codes, laws, threats, improvements, counts)

    def promising(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """About `count` rows, by threat and by improvement, and how many of the threatening ones each stands for."""
        # Halved logs keep one cluster of near-equal points from crowding out all the others.
        rows, weights = priority_sample((self.threats + np.log(self.counts)) / 2, 2 * count // 3, rng)
        others = np.setdiff1d(priority_sample(self.improvements, count // 3, rng)[0], rows)
        return np.append(rows, others), np.append(weights, np.ones(len(others)))


class CandidateSearch:
    """`spread` multiplies the models' standard deviations."""

    def __init__(
        self, domain: Domain, answer: Recommendation, claim: Claim, spread: float, rng: np.random.Generator
    ) -> None:
        self._domain, self._answer, self._claim, self._spread, self._rng = domain, answer, claim, spread, rng
        self._front = answer.embedding(answer.points[answer.front])
        self._weighed = np.zeros((0, domain.space.dimension))

    def run(self, effort: int, known: Floats) -> Candidates:
        """`effort` is 0, or 1 for a thorough search. The `known` codes are weighed too."""
        domain, answer, rng = self._domain, self._answer, self._rng
        space, leaders = domain.space, answer.points[answer.leaders]
        if domain.listed is not None and domain.size <= constants.LISTED[effort]:
            return self.weigh(np.vstack([leaders, domain.listed]))
        count, many = constants.SAMPLED[effort], answer.embedding.varying > constants.FEW_PARAMETERS
        near = domain.mover.mutate(
            np.resize(leaders, (constants.MUTATED[effort], space.dimension)), rng, shortest=self._shortest()
        )
        found = self.weigh(
            np.vstack(
                [leaders, answer.points[: constants.SAMPLED[effort]], known, near, self._descents(effort)]
            )
        )
        stands_for = min(domain.size if space.discrete else 0, 1e9) / count
        if effort or not many or answer.aims.tolerances is not None or not len(answer.front):
            found += self.weigh(quick_sample(space, count, rng), max(stands_for, 1.0))
        for _ in range(constants.GENERATIONS[effort] - (not many and not effort)):
            parents = found.codes[found.promising(_PARENTS * (1 + 3 * effort), rng)[0]]
            parents = np.resize(parents, (constants.MUTATED[effort], space.dimension))
            found += self.weigh(domain.mover.mutate(parents, rng, shortest=self._shortest()))
        return found

    def weigh(self, codes: Floats, counts: float = 1.0) -> Candidates:
        """Those of the codes that are new, and that failures leave open."""
        answer, claim = self._answer, self._claim
        codes = codes[np.sort(np.unique(row_keys(codes), return_index=True)[1])]
        leading = is_among(codes, answer.points[answer.leaders])
        codes = codes[~is_among(codes, self._weighed) & (leading | answer.progress.is_open(codes))]
        self._weighed = np.vstack([self._weighed, codes])
        sites, objectives = answer.embedding(codes), answer.aims.objectives
        parts = [
            model.laws(sites, self._front[: None if index < objectives else 0])
            for index, model in enumerate(answer.models)
        ]
        laws = Marginals(
            np.array([part[0] for part in parts]), self._spread * np.array([part[1] for part in parts])
        )
        spreads = self._spread * np.array([part[2] for part in parts[:objectives]])
        front = answer.laws.at(answer.front)
        success = np.log(np.maximum(answer.progress.success_chances(codes), 1e-6))
        improvements = claim.log_improvements(laws, front, spreads) + success
        return Candidates(
            codes, laws, claim.log_threats(laws, front, spreads), improvements, np.full(len(codes), counts)
        )

    def _shortest(self) -> float:
        """Steps go down to a fraction of the gap between the leading point and the points nearest to it."""
        answer = self._answer
        gaps = np.linalg.norm(
            answer.models[0].sites - answer.embedding(answer.points[answer.leaders[:1]]), axis=1
        )
        return float(np.clip(np.sort(gaps)[:4][-1] / 8, 1e-6, 0.01))

    def _descents(self, effort: int) -> Floats:
        """Local optima of the first objective within the limits: a sure one, and in a thorough search hopeful ones."""
        answer, space = self._answer, self._domain.space
        if (
            answer.embedding.varying <= 2 and (answer.aims.is_plain or not effort)
        ) or answer.aims.objectives > 1:
            return np.zeros((0, space.dimension))

        def foot(hope: float, safety: float, start: Floats) -> Floats:
            def function(codes: Floats) -> Floats:
                sites = answer.embedding(codes)
                if not hope and answer.aims.is_plain:
                    return answer.models[0].posterior.mean(sites)[:, None]
                laws = marginals(answer.models, sites + 1e-12)
                columns = [laws.mean[0] - hope * laws.std[0]]
                for band in self._claim.bands:
                    spare = band.margin * np.array([1, -1]) * (hope > 0)
                    ends = answer.models[band.output].transform.forward(
                        np.array([band.low, band.high]) + spare
                    )
                    mean, reach = laws.mean[band.output], safety * laws.std[band.output]
                    columns += [
                        side * (mean - end) + reach
                        for side, end in zip((-1, 1), ends, strict=True)
                        if np.isfinite(end)
                    ]
                return np.column_stack(columns)

            return descend(space, start, function, constants.DESCENT_CALLS[effort])

        start = answer.points[answer.leaders[0]]
        feet = [foot(0.0, float(ndtri(answer.shown)) + 0.3, start)]
        feet += [foot(hope, -hope, start) for hope in (1.0, 2.5)[: 2 * effort]]
        mover = self._domain.mover
        rounded = (
            mover.snap(np.repeat(feet, 12, axis=0), self._rng)
            if not space.continuous.all()
            else np.zeros((0, space.dimension))
        )
        return np.vstack([mover.snap(np.array(feet)), rounded])
