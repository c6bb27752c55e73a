"""A pass over the space that leaves a small weighted working set, on which the next trials are planned."""

import numpy as np

from simtell_app.numerics.arrays import Bools, Floats, Ints
from simtell_app.numerics.gmrf.posterior import chance_to_beat, expected_improvement
from simtell_app.numerics.selection.failures import among_failures
from simtell_app.numerics.selection.rivals import priority_sample
from simtell_app.numerics.spectral.local import local_marginals
from simtell_app.strategies.auto.model import Model

WORKING_SET = 320
# A quick survey weighs the point of rank r, by posterior mean, with probability min(1, this/r).
_SURELY_WEIGHED = 700
# The best visited points are always in the working set.
_LEADERS = 16
# An exhaustive survey may settle for bounds on the points that hold this share of the allowed doubt between them.
_NEGLIGIBLE = 0.005
# (observations, tile size) of the local bounds that it tries before exact variances.
_SCREENS = ((24, 4096), (128, 8192))


class Survey:
    """`nodes`, each standing for `weights` feasible points, with their joint posterior under the model.

    `remainder` bounds the doubt that the survey found and the set does not hold.
    """

    def __init__(
        self,
        model: Model,
        feasible: Bools,
        failed: Ints,
        rng: np.random.Generator,
        *,
        tolerance: float | None,
        allowed_doubt: float,
        exhaustive: bool,
    ) -> None:
        self.model = model
        self.remainder = 0.0
        posterior, lattice = model.posterior, model.lattice
        uniforms = 1 - rng.random(lattice.size)
        # Equal means are put in an order that rounding cannot change.
        order = posterior.mean + 1e-9 * uniforms
        leaders = posterior.nodes[np.argsort(order[posterior.nodes])[:_LEADERS]]
        self._best = best = int(leaders[0])
        self._margin = 0.0 if tolerance is None else model.warp.lead(posterior.mean[best], tolerance)

        others = feasible.copy()
        others[failed] = others[model.left_out] = others[leaders] = False
        nodes = np.flatnonzero(others)
        nodes = nodes[np.argsort(order[nodes])]
        ranks, weights = np.arange(1.0, len(nodes) + 1), np.ones(len(nodes))
        if not exhaustive:
            drawn = np.flatnonzero(uniforms[nodes] * ranks < _SURELY_WEIGHED)
            nodes, ranks, weights = (
                nodes[drawn],
                ranks[drawn],
                np.maximum(ranks[drawn] / _SURELY_WEIGHED, 1.0),
            )
        rows = np.arange(len(nodes))
        if len(failed):
            rows = rows[~among_failures(*map(lattice.positions, (nodes, failed, model.evidence.nodes)))]
        if exhaustive:
            rows = rows[self._screen(nodes[rows], _NEGLIGIBLE * allowed_doubt)]
        ones = np.ones(len(leaders))
        self._select(np.r_[leaders, nodes[rows]], np.r_[ones, weights[rows]], np.r_[ones, ranks[rows]], rng)

        self.uniforms: Floats = 1 - rng.random(len(self.nodes))
        self.whitened = posterior.whiten(self.nodes)
        self.mean = posterior.mean_from(self.whitened)
        self.covariance = model.prior.covariance(self.nodes, self.nodes) - self.whitened @ self.whitened.T
        self.calm = model.calm(self.nodes)
        self.smooth_noise = model.evidence.noise.smooth(lattice.positions(self.nodes))

    @property
    def nbytes(self) -> int:
        return self.model.posterior.nbytes + self.whitened.nbytes + self.covariance.nbytes

    def _leads(self, nodes: Ints, variance: Floats, calm: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """The mean and standard deviation of the nodes' leads over the best, given their variances."""
        posterior = self.model.posterior
        column = posterior.column(self._best, np.r_[self._best, nodes])
        spread = np.sqrt(np.maximum(calm**2 * variance + column[0] - 2 * calm * column[1:], 1e-14))
        return posterior.mean[self._best] - posterior.mean[nodes], spread

    def _screen(self, nodes: Ints, negligible: float) -> Ints:
        """The rows that bounds on the variance cannot dismiss. The first ones always stay."""
        posterior = self.model.posterior
        data = (posterior.nodes, posterior.values, posterior.noise)
        rows = np.arange(len(nodes))
        for neighbours, tile in _SCREENS:
            if len(rows) < 8 * tile or len(posterior.nodes) < 3 * neighbours:
                break
            variance = local_marginals(self.model.prior, data, nodes[rows], neighbours=neighbours, tile=tile)[
                1
            ]
            gain, spread = self._leads(nodes[rows], variance)
            bounds = chance_to_beat(gain, spread, self._margin)
            dismissed = bounds < negligible / len(_SCREENS) / len(rows)
            dismissed[:_SURELY_WEIGHED] = False
            self.remainder += float(bounds[dismissed].sum())
            rows = rows[~dismissed]
        return rows

    def _select(self, nodes: Ints, weights: Floats, ranks: Floats, rng: np.random.Generator) -> None:
        """Draw the working set from weighted `nodes`, the leaders first among them."""
        gain, spread = self._leads(nodes, self.model.posterior.marginals(nodes)[1], self.model.calm(nodes))
        chances = chance_to_beat(gain, spread, self._margin)
        # The powers flatten the interest, so that the set still stands for the space after the posterior has moved.
        interests = ((chances**0.7, 0.6), (expected_improvement(gain, spread) ** 0.7, 0.3), (1 / ranks, 0.1))
        sizes = weights * sum(share * each / max(float(weights @ each), 1e-300) for each, share in interests)
        sizes[: _LEADERS + 2] = sizes[chances.argmax()] = 1e9
        chosen, extra = priority_sample(sizes, 1 - rng.random(self.model.lattice.size)[nodes], WORKING_SET)
        self.nodes: Ints = nodes[chosen]
        self.weights: Floats = weights[chosen] * extra

        # The sample's weights are scaled so that it holds just the doubt that was found.
        sampled = self.weights > 1
        held = float(self.weights[sampled] @ chances[chosen][sampled])
        rest = max(float(weights @ chances - chances[chosen][~sampled].sum()), 0.0)
        if rest < 4 * held:
            self.weights[sampled] = np.maximum(self.weights[sampled] * (rest / held), 1.0)
        else:
            self.remainder += rest - held
