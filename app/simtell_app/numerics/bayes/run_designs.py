"""Designs of n runs, by an exact or an asymptotic criterion."""

import math
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from simtell_app.numerics.allocation.rounding import round_cumulatively
from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.bayes.criteria import design_loss, profile_of
from simtell_app.numerics.bayes.exchange import Exchange
from simtell_app.numerics.bayes.polish import merge_close, polish
from simtell_app.numerics.bayes.problem import BLOCK_ENTRIES, BayesProblem
from simtell_app.numerics.bayes.regions import Box, Sites
from simtell_app.numerics.bayes.site_measures import solve_on_sites
from simtell_app.numerics.bayes.states import AsymptoticState, DesignState, ExactState
from simtell_app.numerics.kernels import row_blocks

_ENUMERATED_ENTRIES = 3e7
# Exact A needs a Gram matrix of its candidates. Past this many it works on changing pools of them.
_MOST_A_CANDIDATES = 2100
_POOL_SIZE = 1000
_MEASURE_SITES = 450


@dataclass(frozen=True)
class RunDesign:
    """`counts[i]` runs at each of the distinct `points`."""

    points: Floats
    counts: Ints
    loss: float


def optimal_runs(problem: BayesProblem, region: Sites, rng: np.random.Generator) -> RunDesign:
    """The best of all designs where they are few; else the best that exchanges find, polished in a box."""
    runs, count = problem.runs or 1, len(region.sites)
    if isinstance(region, Box):
        return _in_box(problem, region, rng)
    designs = math.comb(count + runs - 1, runs) if count <= 2000 and runs <= 100 else math.inf
    if designs <= _ENUMERATED_ENTRIES / (runs * (count + runs)):
        counts = _by_enumeration(problem, region)
    else:
        counts = exchange_designs(problem, region, rng)[0]
    return _design(problem, region, region.sites, counts)


def exchange_designs(problem: BayesProblem, region: Sites, rng: np.random.Generator) -> list[Ints]:
    """Counts per site of locally optimal designs, best first."""
    if problem.exact and problem.criterion == "A" and len(region.sites) > _MOST_A_CANDIDATES:
        return [_by_pools(problem, region, rng)]
    means = region.mean_correlations(problem) if problem.criterion == "A" and not problem.exact else None
    state = _state(problem, region, region.sites, means)
    starts = [_rounded_measure(problem, region, rng)]
    return Exchange(state, problem.runs or 1, rng).search(starts, _work(problem, len(region.sites)))


def _work(problem: BayesProblem, sites: int) -> float:
    """Roughly the microseconds to spend: one second on a small problem, and up to five."""
    return min(1e6 + 10.0 * (problem.runs or 1) * sites, 5e6)


def _state(problem: BayesProblem, region: Sites, sites: Floats, means: Floats | None) -> DesignState:
    if problem.exact:
        return ExactState(problem, sites, region.quadrature if problem.criterion == "A" else None)
    return AsymptoticState(problem, sites, means)


def _design(problem: BayesProblem, region: Sites, points: Floats, counts: Floats | Ints) -> RunDesign:
    points, group = np.unique(points[counts > 0], axis=0, return_inverse=True)
    totals = np.bincount(group, counts[counts > 0]).astype(float)
    return RunDesign(points, totals.round().astype(np.int64), design_loss(problem, region, points, totals))


def _rounded_measure(problem: BayesProblem, region: Sites, rng: np.random.Generator) -> Ints:
    """The asymptotic optimum on a sample of the sites, rounded to whole runs."""
    # With a large ω, or v = 0, the measure shrinks to a point, which is no start for an exact design.
    limit = replace(problem, exact=False, mean_variance=1.0, noise=0.0) if problem.exact else problem
    sample = np.sort(rng.permutation(len(region.sites))[:_MEASURE_SITES])
    sites = region.sites[sample]
    means = limit.potential(sites, *region.quadrature) if problem.criterion == "A" else None
    counts = np.zeros(len(region.sites), dtype=np.int64)
    counts[sample] = round_cumulatively(solve_on_sites(limit, Sites(sites), means).weights, problem.runs or 1)
    return counts


def _by_enumeration(problem: BayesProblem, region: Sites) -> Ints:
    runs, rho = problem.runs or 1, problem.rho(region.sites, region.sites)
    designs = np.array(list(combinations_with_replacement(range(len(rho)), runs)))
    losses = np.empty(len(designs))
    for rows in row_blocks(len(designs), runs * (len(rho) + runs), BLOCK_ENTRIES):
        chosen = designs[rows]
        profile = profile_of(problem, rho[chosen[:, :, None], chosen[:, None, :]], np.ones(runs))
        if problem.criterion == "D":
            losses[rows] = profile.d_loss
        else:
            heights = profile(rho[chosen])
            losses[rows] = heights @ region.masses if problem.criterion == "A" else heights.max(axis=1)
    return np.bincount(designs[np.argmin(losses)], minlength=len(rho))


def _by_pools(problem: BayesProblem, region: Sites, rng: np.random.Generator) -> Ints:
    """Exchanges among the design's sites, their nearest neighbours and a random lot, again until that stops helping."""
    runs, count = problem.runs or 1, len(region.sites)
    size = min(max(_POOL_SIZE, 2 * runs), count)
    counts, least, idle = np.zeros(count, dtype=np.int64), np.inf, 0
    gram_work = size * len(region.quadrature[1]) * (2.5e-5 * size + 4e-3 * region.sites.shape[1])
    for _ in range(min(max(int(7e6 / gram_work), 3), 16)):
        support = np.flatnonzero(counts)
        ranks = rng.random(count)
        if len(support):
            near = min(math.ceil(0.8 * size / len(support)), count - 1)
            for site in support:
                closeness = problem.rho(region.sites[[site]], region.sites)[0]
                ranks[np.argpartition(-closeness, near)[:near]] -= 1
        else:
            ranks /= region.masses + 0.1 / count
        ranks[support] = -np.inf
        pool = np.sort(np.argsort(ranks)[:size])
        state = _state(problem, region, region.sites[pool], None)
        best = Exchange(state, runs, rng).search([counts[pool]] if len(support) else [], 2e5)[0]
        counts[pool] = best
        state.reset(best)
        idle, least = idle + 1 if state.loss() > least * (1 - 1e-9) else 0, state.loss()
        if idle == 2:
            break
    return counts


def _in_box(problem: BayesProblem, box: Box, rng: np.random.Generator) -> RunDesign:
    """Polish the best designs on the candidates; then let the winner's runs jump again, and polish once more."""
    work = _work(problem, len(box.sites))

    def polished(design: RunDesign) -> tuple[RunDesign, float]:
        weights = design.counts.astype(float)
        points, spent = polish(problem, box, design.points, weights, work / 2)
        moved = _design(problem, box, *merge_close(box, points, weights, 1e-5))
        return min(design, moved, key=lambda candidate: candidate.loss), spent

    found, done = [], 0.0
    for counts in exchange_designs(problem, box, rng)[:20]:
        design, spent = polished(_design(problem, box, box.sites, counts))
        found.append(design)
        if (done := done + spent) > work / 2:
            break
    best = min(found, key=lambda candidate: candidate.loss)
    if len(box.sites) > _MOST_A_CANDIDATES:
        return best
    sites = np.vstack([best.points, box.sites])
    means = box.mean_correlation(problem)(sites) if problem.criterion == "A" and not problem.exact else None
    exchange = Exchange(_state(problem, box, sites, means), problem.runs or 1, rng)
    counts = exchange.search([np.pad(best.counts, (0, len(box.sites)))], work / 8)[0]
    return min(best, polished(_design(problem, box, sites, counts))[0], key=lambda candidate: candidate.loss)
