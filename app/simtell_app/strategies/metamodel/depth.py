"""How deep to go at each site, under common random numbers."""

import numpy as np

from simtell_app.numerics.allocation.criteria import AllocationProblem
from simtell_app.numerics.allocation.rounding import round_cumulatively
from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.gp.posterior import ExactPosterior, Process


def deepened(
    process: Process, problem: AllocationProblem, points: Floats, errors: Floats, spent: Floats, counts: Ints
) -> Ints:
    """The best of `counts` and of as many trials on fewer sites, after the trials `spent`.

    `errors` is the covariance of one trial at each of the points, on the same seed. Such errors do not average out
    across sites, so depth can be worth more than breadth.
    """
    nodes, total = np.flatnonzero(problem.masses), int(counts.sum())
    masses = problem.masses[nodes]

    def criterion(added: Ints) -> float:
        used = np.flatnonzero(spent + added)
        trials = (spent + added)[used]
        of_means = errors[np.ix_(used, used)] / np.maximum.outer(trials, trials)
        posterior = ExactPosterior(process, points[used], np.zeros(len(used)), of_means)
        if problem.criterion == "imse":
            return float(masses @ posterior.predict(points[nodes])[1])
        return float(masses @ posterior.covariance(points[nodes]) @ masses)

    options = [counts]
    depth = (spent + counts) * (problem.rate > 0)
    ranked = np.argsort(-depth, kind="stable")[: np.count_nonzero(depth)]
    for size in np.unique(np.geomspace(1, len(ranked), 8).astype(int)):
        for sites in (ranked[:size], _far_apart(points, ranked, depth, size)):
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
