"""Where the trials of one round go."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import KDTree

from app.numerics.allocation.criteria import AllocationProblem, Criterion
from app.numerics.allocation.newton import allocate
from app.numerics.allocation.priors import Prior
from app.numerics.allocation.rounding import round_allocation, round_cumulatively
from app.numerics.arrays import Bools, Floats, Ints
from app.numerics.kriging.posterior import ExactPosterior
from app.numerics.kriging.surface import Surface
from app.numerics.space.sampling import space_filling
from app.strategies.base import Situation
from app.strategies.dataset import Codes
from app.strategies.metamodel.domain import Domain

# Past this many distinct points, more effort goes to the same ones, which keeps every fit quick.
_SITE_LIMIT = 800
_OLD_CANDIDATES = 300
# An old site is preferred to a new one that is barely better, as its own replications show its noise.
_OLD_SITE_BONUS = 1.05
# The share of a round that fills the space whatever the model says, so that a wrong model is found out.
_EXPLORATION = 0.1
_EDGE = 0.04
_SHARED_SITES = 400


def as_codes(points: Floats) -> list[Codes]:
    return [tuple(point) for point in points.tolist()]


@dataclass(frozen=True, eq=False)
class Round:
    """Each trial is worth `unit` of effort. The methods answer with a point per trial."""

    domain: Domain
    situation: Situation
    unit: float
    rng: np.random.Generator

    def efforts(self) -> dict[Codes, float]:
        """The effort told or pending at each point."""
        data = self.situation.data
        efforts = dict(zip(data.row_of, data.effort.tolist(), strict=True))
        for trial in self.situation.pending:
            efforts[trial.point] = efforts.get(trial.point, 0.0) + trial.effort
        return efforts

    def new_points(self, count: int) -> list[Codes]:
        """Untried points, spread out. Those near an edge move onto it, where a model has least to go on."""
        space, tried = self.domain.space, dict.fromkeys([*self.efforts(), *self.situation.data.failures])
        taken = np.array(list(tried)).reshape(-1, space.dimension)
        points = space_filling(space, count, self.rng, taken=taken if space.discrete else taken[-2_000:])
        chosen = []
        for point, moved in zip(as_codes(points), as_codes(self._to_edges(points)), strict=True):
            chosen.append(point if moved in tried else moved)
            tried[chosen[-1]] = None
        return list(dict.fromkeys(chosen))

    def evenly(self, count: int) -> list[Codes]:
        """New points while there are any, then the points with the least effort."""
        efforts, avoided = self.efforts(), set(self.situation.data.avoided)
        points = self.new_points(min(count, _SITE_LIMIT - len(efforts)))
        retried = [point for point in self.situation.data.failures if point not in efforts]
        old = [
            point for point in [*retried, *sorted(efforts, key=efforts.__getitem__)] if point not in avoided
        ]
        cycle = [*points, *old]
        return [cycle[index % len(cycle)] for index in range(count if cycle else 0)]

    def optimally(self, count: int, surface: Surface, criterion: Criterion, number: int) -> list[Codes]:
        """The trials that lower the criterion most, given what is told and pending. `number` counts the rounds."""
        data, efforts = self.situation.data, self.efforts()
        if np.ptp(surface.data.means) == 0 and not surface.data.squares.any():
            return self.evenly(count)
        noiseless = surface.data.replicated and not surface.data.squares.any()
        room = (4 if noiseless else 1) * _SITE_LIMIT - len(efforts)
        fresh = self._fresh_candidates(int(np.clip(2 * count, 100, 300)), number) if room > 0 else []
        if noiseless:
            # A second look at a point without noise tells nothing.
            candidates = [point for point in fresh if point not in efforts]
            count, old = min(count, -(-len(candidates) // 2)), []
        else:
            old = list(efforts)
            old = [
                old[row] for row in self.rng.permutation(len(old))[: _OLD_CANDIDATES * (1 if fresh else 3)]
            ]
            candidates = [*old, *fresh]
        nodes, node_masses = self.domain.nodes(256 if self.domain.space.dimension < 3 else 512, 2 * number)
        pending = Counter[Codes]()
        explored = (
            []
            if surface.parameters.correlation
            else self.new_points(min(int(_EXPLORATION * count), room, 30))
        )
        explored = [point for point in explored if self._works(np.array([point]))[0]]
        for point, trials in [
            *((t.point, t.effort / self.unit) for t in self.situation.pending),
            *((p, 1) for p in explored),
        ]:
            pending[point] += trials
        count -= len(explored)

        row_of = {
            point: row for row, point in enumerate(dict.fromkeys([*candidates, *pending, *as_codes(nodes)]))
        }
        codes = np.array(list(row_of))
        works = self._works(codes)
        masses = np.bincount([row_of[node] for node in as_codes(nodes)], node_masses, len(codes))
        masses = masses * works if (masses * works).any() else masses
        points = surface.units.points(self.domain.coordinates(codes))
        prior, scale = _prior(surface.leader.covariance(points))
        allowed, bonus, base = np.zeros(len(codes)), np.ones(len(codes)), np.zeros(len(codes))
        allowed[[row_of[point] for point in candidates]] = 1
        bonus[[row_of[point] for point in old]] = _OLD_SITE_BONUS
        base[[row_of[point] for point in pending]] = list(pending.values())
        allowed *= works
        if not count or not allowed.any() or prior is None:
            return (
                self.new_points(max(count, 1))
                if noiseless and room > 0
                else []
                if noiseless
                else self.evenly(count)
            )

        variances = surface.noise.variance(points)
        per_trial = np.clip(self.unit * scale / np.maximum(variances, 1e-10 * self.unit * scale), 1e-30, None)
        rate = count * per_trial * allowed * bonus
        problem = AllocationProblem(prior, criterion, masses / masses.sum(), rate, base * per_trial)
        shares = allocate(problem, tolerance=0.02, max_iterations=12).shares
        counts = round_allocation(problem, shares, count)[0] * (allowed > 0)
        if surface.parameters.correlation is not None and not noiseless and len(data) <= _SHARED_SITES:
            trials = np.array([efforts.get(point, 0.0) / self.unit for point in row_of])
            counts = self._under_common_numbers(surface, problem, points, trials, counts)
        chosen = [point for point, times in zip(row_of, counts.tolist(), strict=True) for _ in range(times)]
        chosen = [*dict.fromkeys(explored + chosen)] if noiseless else explored + chosen
        return chosen or self.evenly(count)

    def _fresh_candidates(self, count: int, number: int) -> list[Codes]:
        listed = self.domain.listed
        if listed is not None and len(listed) <= 2 * count:
            return as_codes(listed)
        by_weight = self.domain.nodes(count, 2 * number + 1 + 64)[0][: count // 2]
        return [*as_codes(self._to_edges(by_weight)), *self.new_points(count // 2)]

    def _to_edges(self, codes: Floats) -> Floats:
        space = self.domain.space
        unit = space.to_unit(codes)
        lows, highs = space.from_unit(np.outer([0, 1], np.ones(space.dimension)))
        moved = np.where(unit < _EDGE / 2, lows, np.where(unit > 1 - _EDGE / 2, highs, codes))
        return np.where(space.feasible(moved)[:, None], moved, codes)

    def _works(self, codes: Floats) -> Bools:
        """False where the nearest tried point keeps failing, so that the budget is not poured into a dead region."""
        data, space = self.situation.data, self.domain.space
        if not (avoided := data.avoided):
            return np.ones(len(codes), dtype=bool)
        to_failed, to_told = (
            KDTree(space.to_unit(tried)).query(space.to_unit(codes))[0] for tried in (avoided, data.points)
        )
        return to_told < to_failed

    def _under_common_numbers(
        self, surface: Surface, problem: AllocationProblem, points: Floats, trials: Floats, counts: Ints
    ) -> Ints:
        """The best of `counts` and the same effort on fewer sites, judged with the errors' covariance.

        Errors on the same seeds do not average out across sites, so depth can be worth more than breadth.
        """
        correlation = surface.parameters.correlation
        assert correlation is not None
        nodes, total = np.flatnonzero(problem.masses), int(counts.sum())
        masses = problem.masses[nodes]
        stds = np.sqrt(surface.noise.variance(points) / self.unit)

        def criterion(added: Ints) -> float:
            used = np.flatnonzero(trials + added)
            batches = (trials + added)[used]
            errors = (
                correlation.matrix(points[used])
                * np.outer(stds[used], stds[used])
                / np.maximum.outer(batches, batches)
            )
            posterior = ExactPosterior(surface.leader.process, points[used], np.zeros(len(used)), errors)
            if problem.criterion == "imse":
                return float(masses @ posterior.predict(points[nodes])[1])
            return float(masses @ posterior.covariance(points[nodes]) @ masses)

        options = [counts]
        depth = (trials + counts) * (problem.rate > 0)
        ranked = np.argsort(-depth, kind="stable")
        for size in np.unique(np.geomspace(1, np.count_nonzero(depth), 8).astype(int)):
            for sites in (ranked[:size], _far_apart(points, ranked[: np.count_nonzero(depth)], depth, size)):
                options.append(np.zeros_like(counts))
                options[-1][sites] = round_cumulatively(depth[sites], total)
        return min(options, key=criterion)


def _far_apart(points: Floats, rows: Ints, depth: Floats, count: int) -> Ints:
    """`count` of the rows, each the farthest from those before it, and deep ones first."""
    chosen, distances = [0], np.full(len(rows), np.inf)
    while len(chosen) < count:
        distances = np.minimum(distances, np.linalg.norm(points[rows] - points[rows[chosen[-1]]], axis=1))
        chosen.append(int(np.argmax(distances * depth[rows])))
    return rows[np.unique(chosen)]


def _prior(covariance: Floats) -> tuple[Prior | None, float]:
    """The covariance over its largest variance, as a factor without the directions that hardly vary."""
    variances = covariance.diagonal()
    scale = float(variances.max())
    if not scale > 0:
        return None, 0.0
    least = 1e-3 * max(float(np.median(variances)) / scale, 1e-6)
    root, order, rank, _ = lapack.dpstrf(covariance / scale, tol=least, lower=True)
    return Prior(np.tril(root)[np.argsort(order), :rank], factored=True), scale
