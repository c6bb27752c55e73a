"""From a study's data to a fitted field and its posterior."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.selection.noise import NoiseModel, shrunk_variances
from simtell_app.numerics.spectral.field import HigherOrderField
from simtell_app.numerics.spectral.lattice import Lattice
from simtell_app.numerics.spectral.likelihood import Fit, Sample, fit_field
from simtell_app.numerics.spectral.local import local_marginals
from simtell_app.numerics.spectral.posterior import SpectralPosterior
from simtell_app.strategies.auto.caution import FEW_POINTS
from simtell_app.strategies.dataset import Batch, Dataset

FITTED_POINTS = 400
# Past this many visited points, some that their own outputs rule out are left out of the dense algebra.
DENSE_POINTS = 2000
MOST_DENSE_POINTS = 8000
_RULED_OUT_ERRORS = 4.5
# In warped units, whose scale is the spread of the data.
LEAST_NOISE = 1e-12
_CALM_FROM, _CALM_NEIGHBOURS = 400, 12
# A point is a dip if chance alone would put this many as far below their predictions. The deepest few are kept.
_CHANCE_DIPS, _DIPS = 0.2, 6
# Without a tolerance, differences matter down to this share of a typical standard error.
_RESOLVED_ERRORS = 0.2


def pooled(batches: Sequence[Batch], dimension: int) -> Dataset:
    data = Dataset(dimension)
    for batch in batches:
        data.add(batch)
    return data


class Evidence:
    """A copy of the data, by node, with the noise estimated."""

    def __init__(self, lattice: Lattice, data: Dataset, unreplicated_variance: float = 0.0) -> None:
        self.lattice = lattice
        self.nodes = lattice.nodes(data.points)
        self.means = data.mean.copy()
        positions = lattice.positions(self.nodes)
        self.noise = NoiseModel(positions, data.n, data.squares, unreplicated_variance)
        self.variances = shrunk_variances(self.noise.smooth(positions), data.n, data.squares) / data.n

    def most_telling(self, count: int, promising: int) -> Ints:
        """`count` rising rows: the `promising` ones that could be lowest, and an even draw from the rest."""
        if len(self.nodes) <= count:
            return np.arange(len(self.nodes))
        order = np.argsort(self.means - _RULED_OUT_ERRORS * np.sqrt(self.variances), kind="stable")
        rest = np.random.default_rng(0).permutation(np.sort(order[promising:]))
        return np.sort(np.r_[order[:promising], rest[: count - promising]])

    def contenders(self) -> int:
        """How many points their own outputs do not rule out."""
        reach = _RULED_OUT_ERRORS * np.sqrt(self.variances)
        return int(np.sum(self.means - reach <= np.min(self.means + reach)))

    def fit(self, tolerance: float | None, previous: Fit | None) -> Fit:
        rows = np.arange(len(self.nodes))
        if len(rows) > FITTED_POINTS:
            # By place and not by value: points picked for their low outputs would misstate the noise.
            positions = self.lattice.positions(self.nodes)
            lowest = np.argmin(self.means + 2 * np.sqrt(self.variances))
            order = np.argsort(((positions - positions[lowest]) ** 2).sum(axis=1), kind="stable")
            near, far = np.split(order, [FITTED_POINTS // 4])
            rows = np.sort(
                np.r_[near, np.random.default_rng(0).permutation(far)[: FITTED_POINTS - len(near)]]
            )
        spread = float(np.ptp(self.means))
        error = math.sqrt(np.median(self.variances))
        resolution = tolerance or _RESOLVED_ERRORS * error or 1e-3 * spread or 1.0
        # Kept where squares and ratios stay finite, whatever the tolerance.
        resolution = max(resolution, 1e-60 * max(spread, math.sqrt(self.variances.max())), 1e-150)
        # With no stop to get wrong, smoothness pays: it lets points well away from the optimum help to locate it.
        sample = Sample(
            self.nodes[rows], self.means[rows], self.variances[rows], resolution, tolerance is None
        )
        return fit_field(self.lattice, sample, previous)


class Model:
    """The posterior of the warped response. `left_out` are visited nodes that it does not hold.

    `dips` are visited nodes far below what all the others predict for them, the deepest first. Those that have had
    `enough` outputs are also `confirmed`.
    """

    def __init__(self, prior: HigherOrderField, data: Dataset, fit: Fit, enough: int) -> None:
        self.prior, self.lattice, self.warp = prior, prior.lattice, fit.warp
        # Without replicates the nugget cannot be told from noise, and counts as both.
        self.evidence = evidence = Evidence(prior.lattice, data, fit.field.nugget * fit.warp.scale**2)
        self._values, self._noise = self.warped(evidence.means, evidence.variances)
        promising = min(max(evidence.contenders(), DENSE_POINTS // 2), MOST_DENSE_POINTS - DENSE_POINTS // 2)
        rows = evidence.most_telling(promising + DENSE_POINTS // 2, promising)
        self.left_out = np.delete(evidence.nodes, rows)
        nodes, values, noise = evidence.nodes[rows], self._values[rows], self._noise[rows]
        self.posterior = SpectralPosterior(self.prior)
        self.posterior.observe(nodes, values, 1 / noise)

        self._residuals = self.posterior.leave_one_out()
        limit = ndtri(_CHANCE_DIPS / max(len(nodes), FEW_POINTS))
        dips = np.argsort(np.round(self._residuals, 6), kind="stable")[:_DIPS]
        dips = dips[self._residuals[dips] < limit]
        confirmed = dips[data.n[rows[dips]] >= enough]
        self.dips, self.confirmed = nodes[dips], nodes[confirmed]
        # The field can smooth away a point whose own outputs show that it beats all others. Then they prevail.
        overruled = confirmed[(values - limit * np.sqrt(noise))[confirmed] < self.posterior.fitted().min()]
        if len(overruled):
            self.prior = prior.freeing(nodes[overruled])
            self.posterior = SpectralPosterior(self.prior)
            self.posterior.observe(nodes, values, 1 / noise)

    def warped(self, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        values, noise = self.warp.observations(means, variances)
        return values, np.maximum(noise, LEAST_NOISE)

    def calm(self, nodes: Ints) -> Floats:
        """Factors of at most 1 on the posterior standard deviations, where the neighbours were easy to predict.

        One cliff makes a stationary field rough everywhere, so that it would doubt every untried point. Calm
        ground can also hide a well, so the relief comes only as the visited points grow many.
        """
        visited = self.posterior.nodes
        if len(visited) <= _CALM_FROM or not len(nodes):
            return np.ones(len(nodes))
        near = self._tree.query(self.lattice.positions(nodes), _CALM_NEIGHBOURS, eps=0.5)[1]
        least = max((_CALM_FROM / len(visited)) ** 3, 0.02)
        factors = np.sqrt(np.clip(4 * np.mean(self._residuals[near] ** 2, axis=1), least, 1.0))
        return np.where(np.isin(nodes, visited), 1.0, factors)

    def gap(self, node: int) -> float:
        """From a visited node to the nearest other one, where an ordered axis spans 1."""
        return float(self._tree.query(self.lattice.positions(np.array([node])), [2])[0].item())

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.lattice.positions(self.posterior.nodes))

    def predict(self, nodes: Ints) -> tuple[Floats, Floats]:
        """Estimates and standard errors in the output's units."""
        if not len(self.left_out):
            return self.warp.estimates(*self.posterior.marginals(nodes))
        data = (self.evidence.nodes, self._values, self._noise)
        tile = max(1, len(nodes) // 256)
        return self.warp.estimates(*local_marginals(self.prior, data, nodes, neighbours=500, tile=tile))
