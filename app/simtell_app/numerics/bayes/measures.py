"""Optimal measures on any region."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.bayes.polish import merge_close
from simtell_app.numerics.bayes.problem import BayesProblem
from simtell_app.numerics.bayes.regions import Box, Sites
from simtell_app.numerics.bayes.site_measures import solve_on_sites
from simtell_app.numerics.grids import cartesian

_LARGEST_PRODUCT = 100_000
# Beyond this many points, or this share of the candidates, a measure is a density, and has no atoms to locate.
_MOST_ATOMS = 400
_ATOMIC_SHARE = 0.25


@dataclass(frozen=True)
class Measure:
    """`gap` bounds `loss` minus the least possible. `marginals` are the axes' measures, if this is their product."""

    points: Floats
    weights: Floats
    loss: float
    gap: float
    marginals: Sequence["Measure"] = ()


def optimal_measure(problem: BayesProblem, region: Sites) -> Measure:
    if problem.criterion == "G" and problem.omega == 2:
        # The worst case for the D measure is that measure itself, so it solves G: 2·min m - E ρ is E ρ less D's gap.
        measure = optimal_measure(replace(problem, criterion="D"), region)
        return replace(measure, loss=measure.gap - measure.loss)
    if (
        problem.criterion == "D"
        and region.sites.shape[1] > 1
        and (product := _product_measure(problem, region))
    ):
        return product
    if isinstance(region, Box):
        return _box_measure(problem, region)
    solution = solve_on_sites(
        problem, region, region.mean_correlations(problem) if problem.criterion == "A" else None
    )
    support = solution.weights > 0
    return Measure(region.sites[support], solution.weights[support], solution.loss, solution.gap)


def _product_measure(problem: BayesProblem, region: Sites) -> Measure | None:
    """Under a product kernel the D measure is the product of the axes' own. None if that cannot be listed."""
    if isinstance(region, Box):
        marginals = _box_marginals(problem, region)
    else:
        grids = [Sites(levels[:, None], axes=[levels]) for levels in region.axes or ()]
        marginals = [optimal_measure(problem.on_axis(axis), grid) for axis, grid in enumerate(grids)]
    if not marginals:
        return None
    energy = math.prod(marginal.loss for marginal in marginals)
    lowest_potential = math.prod(max(marginal.loss - marginal.gap / 2, 0.0) for marginal in marginals)
    points = cartesian([marginal.points[:, 0] for marginal in marginals])
    weights = cartesian([marginal.weights for marginal in marginals]).prod(axis=1)
    return Measure(points, weights, energy, max(2 * (energy - lowest_potential), 0.0), marginals)


def _box_marginals(problem: BayesProblem, box: Box) -> list[Measure]:
    """On fine levels if their product is short enough, else on as many as are sure to be."""
    for levels in (None, math.floor(_LARGEST_PRODUCT ** (1 / len(box.free)))):
        if levels is None or levels >= 2:
            lines = [Box(box.low[[axis]], box.high[[axis]], levels=levels) for axis in range(len(box.low))]
            marginals = [
                optimal_measure(problem.on_axis(axis), _points_of(line)) for axis, line in enumerate(lines)
            ]
            if math.prod(len(marginal.weights) for marginal in marginals) <= _LARGEST_PRODUCT:
                return marginals
    return []


def _points_of(box: Box) -> Sites:
    return box if len(box.free) else Sites(box.sites)


def _box_measure(problem: BayesProblem, box: Box) -> Measure:
    """Solve on the candidates, add the points between them that the gap blames, and merge what surrounds one atom.

    The gap's maximum over the box is found by local searches from every candidate.
    """
    mean = box.mean_correlation(problem)

    def certified(
        points: Floats, weights: Floats, rivals: Floats, opponent: Floats
    ) -> tuple[Measure, Floats]:
        """The measure with its gap over the whole box, and the points to blame."""

        def pull(at: Floats) -> Floats:
            return problem.omega * (
                problem.potential(at, rivals, opponent) if problem.criterion == "G" else mean(at)
            )

        def gains(at: Floats) -> Floats:
            return pull(at) - 2 * problem.repulsion * problem.potential(at, points, weights)

        energy = problem.repulsion * max(float(weights @ problem.potential(points, points, weights)), 0.0)
        blamed, heights = box.peaks(gains, box.sites)
        loss = energy - weights @ pull(points)
        bound = loss - (heights[0] - weights @ gains(points))
        if problem.criterion == "G":
            troughs, depths = box.peaks(lambda at: -problem.potential(at, points, weights), box.sites)
            loss, blamed = energy + problem.omega * depths[0], np.vstack([blamed, troughs])
        return Measure(points, weights, float(loss), max(float(loss - bound), 0.0)), blamed

    region: Sites = box
    found = []
    # G's gap is of first order in the atoms' positions, where that of D and A is of second.
    tolerance = 1e-6 if problem.criterion == "G" else 1e-8
    for _ in range(8):
        solution = solve_on_sites(problem, region, mean(region.sites) if problem.criterion == "A" else None)
        support, rivals = solution.weights > 0, solution.opponent > 0
        against = region.sites[rivals], solution.opponent[rivals]
        measure, blamed = certified(region.sites[support], solution.weights[support], *against)
        found.append((measure, against))
        diffuse = support.sum() > min(max(_ATOMIC_SHARE * len(box.sites), 2), _MOST_ATOMS)
        if diffuse or measure.gap < tolerance:
            break
        earlier = box.sites if len(box.sites) <= _MOST_ATOMS + 1 else box.sites[:0]
        region = Sites(np.unique(np.vstack([region.sites[support | rivals], blamed, earlier]), axis=0))
    best, against = min(found, key=lambda pair: pair[0].gap)
    for distance in () if diffuse else (1.5 * box.step, 0.1 * box.step):
        merged, _ = certified(*merge_close(box, best.points, best.weights, distance), *against)
        if merged.gap <= max(2 * best.gap, 30 * tolerance):
            return merged
    return best
