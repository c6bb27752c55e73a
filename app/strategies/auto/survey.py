"""A pass over the space that leaves a small weighted working set, on which the next trials are planned."""

import numpy as np

from app.numerics.arrays import Bools, Floats, Ints
from app.numerics.gmrf.posterior import chance_to_beat, expected_improvement
from app.numerics.selection.failures import among_failures
from app.numerics.selection.rivals import priority_sample
from app.numerics.spectral.local import local_marginals
from app.strategies.auto.model import Model

WORKING_SET = 320
# A quick survey weighs the point of rank r, by posterior mean, with probability min(1, this/r).
_SURELY_WEIGHED = 700
_LEADERS = 16
# An exhaustive survey may settle for bounds on the points that hold this share of the allowed doubt between them.
_NEGLIGIBLE = 0.01
# (observations, tile size) of the local bounds that it tries before exact variances.
_SCREENS = ((24, 4096), (128, 8192))


class Survey:
    """`nodes`, each standing for `weights` feasible points, with their joint posterior under the model.

    `remainder` bounds the doubt that an exhaustive survey left outside the set.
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
        posterior = model.posterior
        uniforms = 1 - rng.random(model.lattice.size)
        # Equal means are put in an order that rounding cannot change.
        order = posterior.mean + 1e-9 * uniforms
        leaders = posterior.nodes[np.argsort(order[posterior.nodes])[:_LEADERS]]
        self._best = best = int(leaders[0])
        self._margin = 0.0 if tolerance is None else model.warp.lead(posterior.mean[best], tolerance)

        is_open = feasible.copy()
        is_open[failed] = is_open[model.left_out] = False
        is_open[posterior.nodes] = True
        nodes = np.flatnonzero(is_open)
        nodes = nodes[np.argsort(order[nodes])]
        ranks = np.arange(1.0, len(nodes) + 1)
        if exhaustive:
            rows, weights = np.arange(len(nodes)), np.ones(len(nodes))
        else:
            rows = np.flatnonzero(uniforms[nodes] * ranks < _SURELY_WEIGHED)
            weights = np.maximum(ranks[rows] / _SURELY_WEIGHED, 1.0)
        if len(failed):
            places = map(model.lattice.positions, (nodes[rows], failed, model.evidence.nodes))
            reachable = ~among_failures(*places)
            rows, weights = rows[reachable], weights[reachable]
        if exhaustive:
            rows = rows[self._screen(nodes[rows], _NEGLIGIBLE * allowed_doubt)]
            weights = weights[: len(rows)]
        nodes, ranks = nodes[rows], ranks[rows]

        gain, spread = self._leads(nodes, posterior.marginals(nodes)[1])
        chances = chance_to_beat(gain, spread, self._margin)
        sizes = np.zeros(len(nodes))
        # Flattened, so that the set still stands for the space after the posterior has moved.
        for interest, share in (
            (chances**0.7, 0.6),
            (expected_improvement(gain, spread) ** 0.7, 0.3),
            (1 / ranks, 0.1),
        ):
            sizes += share * weights * interest / max(weights @ interest, 1e-300)
        sizes[np.argsort(-chances)[:4]] = sizes[:2] = sizes[np.isin(nodes, leaders)] = 1e6
        chosen, extra = priority_sample(sizes, 1 - rng.random(len(uniforms))[nodes], WORKING_SET)
        self.nodes: Ints = nodes[chosen]
        self.weights: Floats = weights[chosen] * extra
        self._match(chances[chosen], float(weights @ chances))
        self.uniforms: Floats = 1 - rng.random(len(chosen))
        self.whitened = posterior.whiten(self.nodes)
        self.mean = posterior.mean_from(self.whitened)
        self.covariance = model.prior.covariance(self.nodes, self.nodes) - self.whitened @ self.whitened.T
        self.smooth_noise = model.evidence.noise.smooth(model.lattice.positions(self.nodes))

    @property
    def nbytes(self) -> int:
        return self.model.posterior.nbytes + self.whitened.nbytes + self.covariance.nbytes

    def _leads(self, nodes: Ints, variance: Floats) -> tuple[Floats, Floats]:
        posterior, best = self.model.posterior, self._best
        column = posterior.column(best)
        spread = np.sqrt(np.maximum(variance + column[best] - 2 * column[nodes], 1e-14))
        return posterior.mean[best] - posterior.mean[nodes], spread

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
            dismissed[:_SURELY_WEIGHED] = dismissed[nodes[rows] == self._best] = False
            self.remainder += float(bounds[dismissed].sum())
            rows = rows[~dismissed]
        return rows

    def _match(self, chances: Floats, total: float) -> None:
        """Scale the weights of the sampled points so that the set holds the doubt that was found."""
        sampled = self.weights > 1
        held = float(self.weights[sampled] @ chances[sampled])
        missing = max(total - float(chances[~sampled].sum()), 0.0)
        if held > 0 and missing < 4 * held:
            self.weights[sampled] = np.maximum(self.weights[sampled] * (missing / held), 1 + 1e-9)
        else:
            self.remainder += missing
