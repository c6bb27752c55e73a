"""Optimal measures on listed sites, each with a duality gap."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from simtell_app.numerics.allocation.simplex_qp import minimise_on_simplex
from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.bayes.game import solve_game
from simtell_app.numerics.bayes.problem import BayesProblem
from simtell_app.numerics.bayes.regions import Operator, Sites

_TOLERANCE = 1e-9
_FIRST_SITES = 500
# Dense solves, by criterion: the most sites in one, and the sum of their cubes.
_MOST_SITES = {"D": 2200, "A": 2200, "G": 1700}
_MOST_WORK = {"D": 3e10, "A": 3e10, "G": 1.2e10}
_DENSE_OPERATOR_SITES = 12_000
# Roughly microseconds.
_FIRST_ORDER_WORK = 1.5e7


@dataclass(frozen=True)
class Certified:
    """Weights ξ on all the sites, and the π they are judged by: A's own, or the worst case that G's solver found.

    With m = E ρ(·, X), `gains` is ω·E ρ(Π, ·) - 2m, the rate at which moving weight to a site lowers the loss.
    By convexity no measure beats ξ under π by more than max gains - ξ·gains. G adds ω·(π·m - min m).
    """

    weights: Floats
    opponent: Floats
    potential: Floats
    gains: Floats
    loss: float
    gap: float


def solve_on_sites(
    problem: BayesProblem, region: Sites, mean_correlations: Floats | None = None
) -> Certified:
    """Solve on a working set of sites, add those that the gap blames, and repeat. A needs E ρ(Π, ·) at the sites."""
    count = len(region.sites)
    apply = region.operator(problem)
    rng = np.random.default_rng(0)
    pull = np.zeros(count) if mean_correlations is None else problem.omega * mean_correlations
    working = np.sort(rng.permutation(count)[:_FIRST_SITES])

    def solved_on(working: Ints) -> Certified:
        weights, opponent = np.zeros((2, count))
        weights[working], opponent[working] = _solve_dense(problem, region.sites[working], pull[working])
        return _certify(problem, apply, pull, weights, opponent)

    def tidied(measure: Certified) -> Certified:
        """Interior points leave dust, and spread over all of many equal optima. Fewer points are easier to run."""
        support = np.flatnonzero(measure.weights + measure.opponent)
        if len(support) > _FIRST_SITES:
            return measure
        heavy = np.flatnonzero(np.maximum(measure.weights, measure.opponent) > 1e-4 * measure.weights.max())
        if len(heavy) < len(support) and (tidy := solved_on(heavy)).gap <= max(measure.gap, _TOLERANCE):
            measure = tidy
        weights = _on_fewest_sites(problem, region.sites, measure.weights)
        tidy = _certify(problem, apply, pull, weights, measure.opponent)
        return tidy if tidy.gap <= measure.gap + _TOLERANCE else measure

    best, work = None, 0.0
    for _ in range(40):
        latest = solved_on(working)
        best = latest if best is None or latest.gap < best.gap else best
        if latest.gap <= _TOLERANCE * max(problem.omega, 1) or len(working) == count:
            return tidied(best)
        kept = np.flatnonzero(latest.weights + latest.opponent)
        added = _blamed(
            problem,
            latest,
            working,
            min(max(len(kept), 150), _MOST_SITES[problem.criterion] - len(kept)),
            rng,
        )
        working = np.union1d(kept, added)
        work += float(len(working)) ** 3
        if not len(added) or work > _MOST_WORK[problem.criterion]:
            break
    assert best is not None
    if best.gap <= 100 * _TOLERANCE or (region.axes is None and count > _DENSE_OPERATOR_SITES):
        return tidied(best)
    if region.axes is None:
        apply = problem.rho(region.sites, region.sites).__matmul__
    cost = 100 + (5e-4 * count**2 if region.axes is None else 0.12 * count)
    diffuse = _first_order(problem, apply, pull, best, min(int(_FIRST_ORDER_WORK / cost), 20_000))
    return min(best, diffuse, key=lambda measure: measure.gap)


def _solve_dense(problem: BayesProblem, sites: Floats, pull: Floats) -> tuple[Floats, Floats]:
    rho = problem.rho(sites, sites)
    scale = max(problem.omega, 1.0)
    hessian = 2 * problem.repulsion / scale * rho
    even = np.full(len(sites), 1 / len(sites))
    if problem.criterion == "G":
        weights, opponent = solve_game(rho, hessian)
        return _without_dust(weights), _without_dust(opponent)
    if not problem.repulsion:
        return _without_dust(1.0 * (pull == pull.max())), 0 * even
    gradient = hessian @ even - pull / scale
    # A constant changes nothing on the simplex, and keeps the solves accurate where ρ is singular, as a cosine is.
    hessian += 1 / scale
    return _without_dust(
        minimise_on_simplex(hessian, gradient - gradient @ even, even, tolerance=1e-14)
    ), 0 * even


def _on_fewest_sites(problem: BayesProblem, sites: Floats, weights: Floats) -> Floats:
    """The same potential from no more sites than the rank of ρ needs (Carathéodory's theorem)."""
    support = np.flatnonzero(weights)
    strengths, directions = np.linalg.eigh(problem.rho(sites[support], sites[support]) + 1)
    moments = directions[:, strengths > 1e-13 * strengths[-1]].T
    if 2 * len(moments) > len(support):
        return weights
    fewer = np.zeros_like(weights)
    fewer[support] = nnls(moments, moments @ weights[support], maxiter=100 * len(support))[0]
    return _without_dust(fewer)


def _without_dust(weights: Floats) -> Floats:
    kept = np.where(weights > 1e-8 * weights.max(), weights, 0.0)
    return kept / kept.sum()


def _certify(
    problem: BayesProblem, apply: Operator, pull: Floats, weights: Floats, opponent: Floats
) -> Certified:
    potential = apply(weights)
    energy = problem.repulsion * max(float(weights @ potential), 0.0)
    if problem.criterion == "G":
        pull = problem.omega * apply(opponent)
    gains = pull - 2 * problem.repulsion * potential
    loss = energy - (problem.omega * potential.min() if problem.criterion == "G" else weights @ pull)
    gap = gains.max() - weights @ gains + (loss - energy + weights @ pull)
    return Certified(weights, opponent, potential, gains, float(loss), max(float(gap), 0.0))


def _blamed(
    problem: BayesProblem, measure: Certified, working: Ints, count: int, rng: np.random.Generator
) -> Ints:
    """Sites that break optimality: the worst, and a random lot, since the worst are mostly each other's neighbours."""
    blame = measure.gains - measure.gains[working].max()
    if problem.criterion == "G":
        blame = np.maximum(blame, problem.omega * (measure.potential[working].min() - measure.potential))
    blamed = np.argsort(-blame, kind="stable")[: np.count_nonzero(blame > _TOLERANCE / 10)]
    return np.append(blamed[: count // 3], rng.permutation(blamed[count // 3 :]))[:count]


def _first_order(
    problem: BayesProblem, apply: Operator, pull: Floats, start: Certified, steps: int
) -> Certified:
    """For a measure spread over more sites than a dense solve can take.

    Projected gradient steps with momentum and restarts (O'Donoghue and Candès, 2015); for G, the primal-dual steps of
    Condat (2013) and Vũ (2013).
    """
    direction = np.random.default_rng(0).standard_normal(len(pull))
    for _ in range(30):
        direction = apply((direction - direction.mean()) / max(float(direction.std()), 1e-300))
    largest = 1.1 * max(float(direction.std()), 1e-12)
    best, weights, opponent = start, start.weights, start.opponent
    ahead, age = weights, 0
    for step in range(1, steps // (2 if problem.criterion == "G" else 1) + 1):
        if problem.criterion == "G":
            gains = apply(problem.omega * opponent - 2 * problem.repulsion * weights)
            moved = _project(weights + gains / ((problem.repulsion + problem.omega) * largest))
            opponent = _project(opponent - apply(2 * moved - weights) / largest)
        else:
            moved = _project(ahead + (pull - 2 * apply(ahead)) / (2 * largest))
            age = 0 if (ahead - moved) @ (moved - weights) > 0 else age + 1
            ahead = moved + age / (age + 3) * (moved - weights)
        weights = moved
        if step % 50 == 0:
            best = min(
                best, _certify(problem, apply, pull, weights, opponent), key=lambda measure: measure.gap
            )
            if best.gap <= 100 * _TOLERANCE:
                break
    return best


def _project(vector: Floats) -> Floats:
    """The nearest point of the simplex."""
    vector = vector - vector.max()
    ranked = np.sort(vector)[::-1]
    return np.maximum(vector - np.max((np.cumsum(ranked) - 1) / np.arange(1, len(vector) + 1)), 0.0)
