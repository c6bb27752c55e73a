"""The posterior on the working set, brought up to date with the results since its survey."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.gmrf.posterior import expected_improvement
from simtell_app.numerics.selection.failures import among_failures
from simtell_app.numerics.selection.noise import shrunk_variances
from simtell_app.numerics.selection.rivals import Rivals
from simtell_app.numerics.spectral.posterior import factorise
from simtell_app.strategies.auto.model import LEAST_NOISE, pooled
from simtell_app.strategies.auto.survey import Survey
from simtell_app.strategies.base import Contender
from simtell_app.strategies.dataset import Dataset

# In warped units. Smaller differences are lost in the rounding of the covariances.
FINEST_MARGIN = 2e-5


def observed(rivals: Rivals, rows: Ints, noise: Floats, values: Floats | None = None) -> Rivals:
    """The law after observing `rows`. Without `values` they come out as predicted, and only the covariance moves."""
    if not len(rows):
        return rivals
    factor = factorise(rivals.covariance[np.ix_(rows, rows)] + np.diag(noise))
    surprise = np.zeros(len(rows)) if values is None else values - rivals.mean[rows]
    solved = solve_triangular(
        factor, np.c_[rivals.covariance[rows], surprise], lower=True, check_finite=False
    )
    links = solved[:, :-1]
    covariance = rivals.covariance - links.T @ links
    np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0.1 * LEAST_NOISE))
    return replace(rivals, mean=rivals.mean + solved[:, -1] @ links, covariance=covariance)


class Belief:
    """`rivals` covers `nodes`: the working set, then any `extra` or newly visited nodes outside it.

    Per node, `counts` are the outputs so far, `noise` is the warped variance of one, and `usable` says whether
    it may be proposed. The `ranking` of the visited rows is by posterior mean, unless `leaders` are given.
    """

    def __init__(
        self, survey: Survey, data: Dataset, surveyed: int, extra: Ints, failed: Ints, leaders: Ints | None
    ) -> None:
        self.model = model = survey.model
        self.remainder = survey.remainder
        lattice = model.lattice
        recent = pooled(data.batches[surveyed:], lattice.dimension)
        recent_nodes, visited = lattice.nodes(recent.points), lattice.nodes(data.points)
        extra = extra if leaders is None else np.r_[extra, leaders]
        outside = np.setdiff1d(np.r_[recent_nodes, extra], survey.nodes)
        self.nodes: Ints = np.r_[survey.nodes, outside]
        self._order = np.argsort(self.nodes)

        _, here, there = np.intersect1d(self.nodes, visited, assume_unique=True, return_indices=True)
        self.counts, squares = np.zeros((2, len(self.nodes)))
        self.counts[here], squares[here] = data.n[there], data.squares[there]
        smooth = np.r_[survey.smooth_noise, model.evidence.noise.smooth(lattice.positions(outside))]
        variances = shrunk_variances(smooth, self.counts, squares)

        rows = self.rows(recent_nodes)
        values, noise = model.warped(recent.mean, variances[rows] / recent.n)
        rivals = observed(self._extended(survey, outside), rows, noise, values)
        self.noise = model.warped(model.warp.backward(rivals.mean), variances)[1]

        self.usable = ~np.isin(self.nodes, failed)
        if len(failed):
            self.usable &= ~among_failures(*map(lattice.positions, (self.nodes, failed, visited)))
        seen = self.counts > 0
        # No more can be learnt at a point that has begun to fail, so it is taken at its present estimate.
        frozen = np.flatnonzero(seen & ~self.usable)
        by_mean = np.flatnonzero(seen)[np.argsort((rivals.mean + 1e-9 * rivals.uniforms)[seen])]
        self.ranking = by_mean if leaders is None else self.rows(leaders)
        self._variances = rivals.covariance.diagonal()
        rivals = observed(rivals, frozen, np.full(len(frozen), LEAST_NOISE))
        self.rivals = replace(
            rivals, weights=rivals.weights * (seen | self.usable), best=int(self.ranking[0])
        )

    @property
    def best(self) -> int:
        """The first node of the ranking."""
        return int(self.nodes[self.rivals.best])

    @property
    def finest(self) -> float:
        """The smallest tolerance that can be told from rounding."""
        return self.in_output_units(FINEST_MARGIN)

    def rows(self, nodes: Ints) -> Ints:
        return self._order[np.searchsorted(self.nodes, nodes, sorter=self._order)]

    def margin(self, tolerance: float) -> float:
        """The tolerance in warped units."""
        return max(self.model.warp.lead(self.rivals.mean[self.rivals.best], tolerance), FINEST_MARGIN)

    def in_output_units(self, difference: float) -> float:
        """A warped lead over the best."""
        return self.model.warp.improvement(self.rivals.mean[self.rivals.best], difference)

    def max_cei(self) -> float:
        improvements = expected_improvement(*self.rivals.differences())
        return self.in_output_units(float(improvements[self.rivals.weights > 0].max(initial=0.0)))

    def contenders(self, count: int) -> list[Contender]:
        """The first points of the ranking."""
        rows = self.ranking[:count]
        means, errors = self.model.warp.estimates(self.rivals.mean[rows], self._variances[rows])
        points = self.model.lattice.codes(self.nodes[rows])
        return list(map(Contender, map(tuple, points.tolist()), means.tolist(), errors.tolist()))

    def _extended(self, survey: Survey, outside: Ints) -> Rivals:
        """A node outside the set is already stood for by those in it, so it gets no weight."""
        posterior, mean, covariance = self.model.posterior, survey.mean, survey.covariance
        if len(outside):
            whitened = posterior.whiten(outside)
            side = posterior.prior.covariance(outside, self.nodes)
            side -= np.hstack([whitened @ survey.whitened.T, whitened @ whitened.T])
            mean = np.r_[mean, posterior.mean_from(whitened)]
            covariance = np.block([[covariance, side[:, : len(covariance)].T], [side]])
        calm = np.r_[survey.calm, self.model.calm(outside)]
        if calm.min() < 1:
            covariance = calm[:, None] * covariance * calm
        nothing = np.zeros(len(outside))
        return Rivals(
            mean, covariance, np.r_[survey.weights, nothing], np.r_[survey.uniforms, nothing + 1], 0
        )
