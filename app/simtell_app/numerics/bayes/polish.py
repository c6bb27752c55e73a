"""Moving a design's points continuously in a box, along the gradient of its criterion."""

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from scipy.special import softmax

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.bayes.criteria import profile_function, profile_of
from simtell_app.numerics.bayes.problem import BayesProblem
from simtell_app.numerics.bayes.regions import Box
from simtell_app.numerics.bayes.states import soft_maximum

# G's softness in successive stages, as shares of the distance from the profile's median to its top.
_SOFTNESS = (0.05, 0.02, 0.005, 0.002, 0.0005, 0.0001)
_DIFFERENCE = 1e-6


def polish(
    problem: BayesProblem, box: Box, points: Floats, counts: Floats, work: float
) -> tuple[Floats, float]:
    """Better points, and the work done, roughly in microseconds. It stays near `work`."""
    if problem.criterion != "G":
        targets, masses = (
            box.quadrature if problem.criterion == "A" and problem.exact else (points[:0], counts[:0])
        )
        return _Descent(problem, box, counts, targets, masses).run(points, work)
    done, peaks = 0.0, points[:0]
    for share in _SOFTNESS:
        profile = profile_function(problem, points, counts)
        # The worst places move with the points, so each stage adds those of the design it starts from.
        summits, summit_heights = box.peaks(profile, box.sites)
        peaks, heights = np.vstack([peaks, summits]), profile(box.sites)
        softness = share * float(summit_heights[0] - np.median(heights))
        if not softness > 0:
            break
        descent = _Descent(problem, box, counts, np.vstack([box.sites, peaks]), softness=softness)
        points, spent = descent.run(points, work / len(_SOFTNESS))
        done += spent + 3e3 * len(box.free) + 0.04 * len(box.sites) * len(points) * len(box.free) ** 2
    return points, done


def merge_close(box: Box, points: Floats, weights: Floats, distance: float) -> tuple[Floats, Floats]:
    """Points chained within `distance`, as a share of the box's sides, become their weighted mean."""
    unit = box.to_unit(points)
    count, group = connected_components(cdist(unit, unit, "chebyshev") <= distance)
    totals, sums = np.bincount(group, weights).astype(float), np.zeros((count, unit.shape[1]))
    np.add.at(sums, group, weights[:, None] * unit)
    return box.from_unit(sums / totals[:, None]), totals


class _Descent:
    """L-BFGS on the loss: with `masses` the profile's average over `targets`, with `softness` its soft maximum."""

    def __init__(
        self,
        problem: BayesProblem,
        box: Box,
        counts: Floats,
        targets: Floats,
        masses: Floats | None = None,
        softness: float = 0.0,
    ) -> None:
        self._problem, self._box, self._counts = problem, box, counts
        self._targets, self._masses, self._softness = targets, masses, softness
        self._mean = box.mean_correlation(problem) if problem.criterion == "A" and not problem.exact else None
        self._axes = [problem.on_axis(axis) for axis in box.free]

    def run(self, points: Floats, work: float) -> tuple[Floats, float]:
        start = self._box.to_unit(points)
        size, dimension = start.shape
        cost = 150 + 80 * dimension + size * (size + len(self._targets)) * (0.035 * dimension + 2e-4 * size)
        first_loss, first_gradient = self._loss(start)
        # Scaled so that the first step, which is the gradient itself, is a fraction of the candidates' spacing.
        scale = max(float(np.abs(first_gradient).max()), 1e-300) / (self._box.step / 4)

        def objective(flat: Floats) -> tuple[float, Floats]:
            loss, gradient = self._loss(flat.reshape(start.shape))
            return (loss - first_loss) / scale, gradient.ravel() / scale

        options = {"maxfun": min(max(int(work / cost), 4), 300), "ftol": 1e-13, "gtol": 1e-9}
        found = minimize(
            objective,
            start.ravel(),
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, 1)] * start.size,
            options=options,
        )
        return self._box.from_unit(
            found.x.reshape(start.shape)
        ) if found.fun < 0 else points, found.nfev * cost

    def _loss(self, unit: Floats) -> tuple[float, Floats]:
        points = self._box.from_unit(unit)
        among = self._problem.rho(points, points)
        profile = profile_of(self._problem, among, self._counts)
        if len(self._targets):
            cross = self._problem.rho(points, self._targets)
            heights = profile(cross)
            masses = softmax(heights / self._softness) if self._masses is None else self._masses
            loss = soft_maximum(heights, self._softness) if self._masses is None else masses @ heights
            felt = masses > 1e-10 * masses.max()
            by_among, by_cross = profile.gradient(cross[:, felt], masses[felt])
            gradient = self._chain(points, self._targets[felt], by_cross * cross[:, felt])
        else:
            loss, by_among, gradient = profile.d_loss, profile.d_gradient(), np.zeros_like(unit)
        if self._mean is not None:
            pull = self._problem.omega * self._counts / self._counts.sum()
            loss = loss - pull @ self._mean(points)
            for axis, slope in zip(self._box.free, gradient.T, strict=True):
                shift = _DIFFERENCE * (self._box.high - self._box.low) * (np.arange(points.shape[1]) == axis)
                slope -= pull * (self._mean(points + shift) - self._mean(points - shift)) / (2 * _DIFFERENCE)
        np.fill_diagonal(among, 0.0)
        return float(loss), gradient + 2 * self._chain(points, points, by_among * among)

    def _chain(self, points: Floats, others: Floats, weights: Floats) -> Floats:
        """Σ_t weights[i, t]·∂log ρ(x_i, t)/∂x_i, in the box's unit coordinates. At a kink it takes the mean slope."""
        gradient = np.empty((len(points), len(self._axes)))
        for column, (axis, along) in enumerate(zip(self._box.free, self._axes, strict=True)):
            shift = _DIFFERENCE * (self._box.high[axis] - self._box.low[axis])
            own, other = points[:, [axis]] - self._box.low[axis], others[:, [axis]] - self._box.low[axis]
            ahead, behind = along.rho(own + shift, other), along.rho(own - shift, other)
            level = ahead + behind
            level[level == 0] = 1.0
            gradient[:, column] = np.einsum("it,it->i", weights, (ahead - behind) / level) / _DIFFERENCE
        return gradient
