"""Where the trials of one round go."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.linalg import lapack

from simtell_app.numerics.allocation.criteria import AllocationProblem, Criterion
from simtell_app.numerics.allocation.newton import allocate
from simtell_app.numerics.allocation.priors import SitePrior
from simtell_app.numerics.allocation.rounding import round_allocation
from simtell_app.numerics.arrays import Floats, weighted_counts
from simtell_app.numerics.gp.kernels.embedding import Embedding
from simtell_app.numerics.metamodel.surface import Surface
from simtell_app.numerics.selection.failures import among_failures, success_chances
from simtell_app.numerics.space.sampling import space_filling
from simtell_app.strategies.base import Situation
from simtell_app.strategies.dataset import Codes
from simtell_app.strategies.metamodel.depth import deepened
from simtell_app.strategies.metamodel.domain import WeightedSpace

# Past this many distinct points, more effort goes to the same ones, which keeps every fit quick.
_SITE_LIMIT = 800
_NOISELESS_SITE_LIMIT = 3_200
_OLD_CANDIDATES = 300
# An old site is preferred to a new one that is barely better, as its own replications show its noise.
_OLD_SITE_BONUS = 1.05
# The share of a round that fills the space whatever the model says, so that a wrong model is found out.
_EXPLORATION = 0.1
_MOST_EXPLORED = 30
_EDGE = 0.04
_SHARED_SITES = 400


def as_codes(points: Floats) -> list[Codes]:
    return [tuple(point) for point in points.tolist()]


@dataclass(frozen=True, eq=False)
class Round:
    """Round `number`, in which a trial is worth `unit` of effort. The methods answer with a point per trial."""

    domain: WeightedSpace
    criterion: Criterion
    situation: Situation
    number: int
    unit: float
    rng: np.random.Generator
    deterministic: bool

    @cached_property
    def efforts(self) -> dict[Codes, float]:
        """The effort told or pending at each point."""
        data = self.situation.data
        efforts = dict(zip(data.row_of, data.effort.tolist(), strict=True))
        for trial in self.situation.pending:
            efforts[trial.point] = efforts.get(trial.point, 0.0) + trial.effort
        return efforts

    @property
    def sites_inside(self) -> int:
        """How many of those points are within the ranges and the constraints."""
        space = self.domain.space
        codes = np.array(list(self.efforts)).reshape(-1, space.dimension)
        return int(
            np.sum(((codes >= space.first) & (codes <= space.last)).all(axis=1) & space.feasible(codes))
        )

    def _askable(self, points: list[Codes]) -> list[Codes]:
        """A result may lie between levels or outside the space, where no trial can follow it."""
        return list(compress(points, self.domain.space.askable(points)))

    def new_points(self, count: int) -> list[Codes]:
        """Untried points, spread out. Those near an edge move onto it, where a model has least to go on."""
        if count <= 0:
            return []
        space, tried = self.domain.space, dict.fromkeys([*self.efforts, *self.situation.data.failures])
        taken = np.array(list(tried)).reshape(-1, space.dimension)
        points = space_filling(space, count, self.rng, taken=taken if space.discrete else taken[-2_000:])
        chosen = []
        for point, moved in zip(as_codes(points), as_codes(self._to_edges(points)), strict=True):
            chosen.append(point if moved in tried else moved)
            tried[chosen[-1]] = None
        return list(dict.fromkeys(chosen))

    def evenly(self, count: int) -> list[Codes]:
        """New points while there are any, then the points with the least effort, unless they have no noise."""
        efforts, avoided = self.efforts, set(self.situation.data.avoided)
        limit = _NOISELESS_SITE_LIMIT if self.deterministic else _SITE_LIMIT
        points = self.new_points(min(count, limit - len(efforts)))
        retried = [point for point in self.situation.data.failures if point not in efforts]
        repeated = [] if self.deterministic else sorted(efforts, key=efforts.__getitem__)
        cycle = [*points, *(point for point in self._askable([*retried, *repeated]) if point not in avoided)]
        if self.deterministic:
            return cycle[:count]
        return [cycle[index % len(cycle)] for index in range(count if cycle else 0)]

    def optimally(self, count: int, surface: Surface) -> list[Codes]:
        """The trials that lower the criterion most, given what is told and pending."""
        data = surface.data
        if np.ptp(data.means) == 0 and not data.squares.any():
            return self.evenly(count)
        if data.noiseless or self.deterministic:
            return self._without_noise(count, surface)
        room = _SITE_LIMIT - len(self.efforts)
        fresh, told = self._fresh_candidates(count) if room > 0 else [], self._askable(list(self.efforts))
        old = [told[row] for row in self.rng.permutation(len(told))[: _OLD_CANDIDATES * (1 if fresh else 3)]]
        # Under common random numbers a lone trial at a new point repeats the noise of the first seed.
        explored = [] if surface.parameters.correlation else self._explored(count, room)
        chosen = self._allocated(count - len(explored), surface, old, fresh, explored)
        return explored + chosen if chosen else self.evenly(count)

    def _without_noise(self, count: int, surface: Surface) -> list[Codes]:
        """A second look at a point would tell nothing, so all are new. None, once there are enough."""
        room = _NOISELESS_SITE_LIMIT - len(self.efforts)
        if room <= 0:
            return []
        fresh = [point for point in self._fresh_candidates(count) if point not in self.efforts]
        count = min(count, math.ceil(len(fresh) / 2))
        explored = self._explored(count, room)
        chosen = self._allocated(count - len(explored), surface, [], fresh, explored)
        return list(dict.fromkeys(explored + chosen)) or self.new_points(max(count, 1))

    def _explored(self, count: int, room: int) -> list[Codes]:
        points = self.new_points(min(int(_EXPLORATION * count), room, _MOST_EXPLORED))
        return list(compress(points, self._success_chances(np.array(points)) > 0.5)) if points else []

    def _allocated(
        self, count: int, surface: Surface, old: list[Codes], fresh: list[Codes], planned: list[Codes]
    ) -> list[Codes]:
        """`count` trials among the `old` and `fresh` points, beside those `planned`. None if no point is of use."""
        nodes, node_masses = self.domain.nodes(
            256 if self.domain.space.dimension < 3 else 512, 2 * self.number
        )
        coming = dict.fromkeys(planned, 1.0)
        for trial in self.situation.pending:
            coming[trial.point] = coming.get(trial.point, 0.0) + trial.effort / self.unit
        places = list(dict.fromkeys([*old, *fresh, *coming, *as_codes(nodes)]))

        def at_places(values: Mapping[Codes, float]) -> Floats:
            return np.array([values.get(place, 0.0) for place in places])

        works = self._success_chances(np.array(places))
        favour = works * at_places(dict.fromkeys(fresh, 1.0) | dict.fromkeys(old, _OLD_SITE_BONUS))
        points = surface.units.points(self.domain.coordinates(np.array(places)))
        prior, scale = _prior(surface.leader.covariance(points))
        if not count or not favour.any() or prior is None:
            return []
        row_of = {place: row for row, place in enumerate(places)}
        masses = weighted_counts(
            np.array([row_of[node] for node in as_codes(nodes)]), node_masses, len(places)
        )
        masses = masses * works if (masses * works).any() else masses
        # Under a transform the leader describes another scale, to which the masses and the noise are carried.
        stretch = surface.stretch(surface.leader.mean(points))
        masses = masses * stretch ** (2 if self.criterion == "imse" else 1)
        if not masses.any():
            return []
        noise = surface.noise.variance(points) / self.unit / stretch**2
        precision = np.maximum(scale / np.maximum(noise, 1e-10 * scale), 1e-30)
        problem = AllocationProblem(
            prior,
            self.criterion,
            masses / np.abs(masses).sum(),
            count * precision * favour,
            precision * at_places(coming),
        )
        shares = allocate(problem, tolerance=0.02, max_iterations=12).shares
        counts = round_allocation(problem, shares, count)[0] * (favour > 0)
        correlation = surface.parameters.correlation
        if correlation is not None and len(self.situation.data) <= _SHARED_SITES:
            errors = correlation.matrix(points) * np.sqrt(np.outer(noise, noise))
            spent = at_places(self.efforts) / self.unit
            counts = deepened(surface.leader.process, problem, points, errors, spent, counts)
        return [place for place, times in zip(places, counts.tolist(), strict=True) for _ in range(times)]

    def _fresh_candidates(self, trials: int) -> list[Codes]:
        listed, count = self.domain.listed, int(np.clip(2 * trials, 100, 300))
        if listed is not None and len(listed) <= 2 * count:
            return as_codes(listed)
        by_weight = self.domain.nodes(count, 2 * self.number + 65)[0][: count // 2]
        return [*as_codes(self._to_edges(by_weight)), *self.new_points(count // 2)]

    def _to_edges(self, codes: Floats) -> Floats:
        space = self.domain.space
        unit = space.to_unit(codes)
        lows, highs = space.from_unit(np.outer([0, 1], np.ones(space.dimension)))
        moved = np.where(unit < _EDGE / 2, lows, np.where(unit > 1 - _EDGE / 2, highs, codes))
        moved = np.where(space.ordered, moved, codes)
        return np.where(space.feasible(moved)[:, None], moved, codes)

    def _success_chances(self, codes: Floats) -> Floats:
        """The chance that a trial succeeds: zero at and among the points that were given up, as in the optimiser."""
        data, embed = self.situation.data, Embedding(self.domain.space)
        if not data.avoided:
            return np.ones(len(codes))
        given_up = set(data.avoided)
        succeeded = data.points[[point not in given_up for point in data.row_of]]
        places = embed(codes), embed(np.array(data.avoided)), embed(succeeded)
        barred = among_failures(*places) | np.array([point in given_up for point in as_codes(codes)])
        return success_chances(*places) * ~barred


def _prior(covariance: Floats) -> tuple[SitePrior | None, float]:
    """The covariance over its largest variance, as a factor without the directions that hardly vary."""
    variances = covariance.diagonal()
    scale = float(variances.max())
    if not scale > 0:
        return None, 0.0
    least = 1e-3 * max(float(np.median(variances)) / scale, 1e-6)
    root, order, rank, _ = lapack.dpstrf(covariance / scale, tol=least, lower=True)
    return SitePrior(np.tril(root)[np.argsort(order), :rank], factored=True), scale
