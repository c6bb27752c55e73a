"""Which points to run next."""

import numpy as np
from scipy.spatial.distance import cdist

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.gmrf.posterior import chance_to_beat, expected_improvement
from simtell_app.strategies.auto.belief import Belief, observed
from simtell_app.strategies.auto.progress import Progress

# A point that is already running is chosen again only if it is worth this many times any other.
_REPEAT_HANDICAP = 4.0
_CHOICES = 48
_PROMISING_SHARE = 0.2
# With a tolerance, this share of the stakes goes by expected improvement, and the rest by the chance to beat the best.
_REFINE = 0.3


class Explorer:
    """Untried feasible nodes, each the farthest from all tried ones among a few drawn (Mitchell, 1991)."""

    def __init__(self, progress: Progress, rng: np.random.Generator) -> None:
        self._progress, self._rng = progress, rng
        self._pool = np.flatnonzero(progress.untried)

    def next(self, mean: Floats | None = None) -> int | None:
        """Given the posterior `mean` at every node, it stays in the most promising part. None if nothing is left."""
        progress, lattice = self._progress, self._progress.lattice
        size = _CHOICES if mean is None else round(_CHOICES / _PROMISING_SHARE)
        for wider in (1, 64):
            nodes = self._rng.choice(self._pool, min(size * wider, len(self._pool)), replace=False)
            nodes = progress.worth_trying(nodes)[:size]
            if len(nodes):
                break
        else:
            return None
        if mean is not None:
            order = np.argsort(np.round(mean[nodes], 7), kind="stable")
            nodes = nodes[order[: 1 + int(_PROMISING_SHARE * len(nodes))]]
        positions = lattice.positions(nodes)
        gaps = cdist(positions, lattice.positions(progress.tried)).min(axis=1, initial=1e3)
        # A point on the boundary is far from the others, but covers only half as much.
        long = positions[:, [axis.ordered and axis.levels > 4 for axis in lattice.axes]]
        room = np.minimum(long, 1 - long).min(axis=1, initial=1.0) + 0.7 * gaps.max()
        return int(nodes[np.argmax(np.minimum(gaps, room) + 1e-3 * gaps)])


class Chooser:
    """The most informative points of the working set. One that is running counts as observed at its prediction."""

    def __init__(self, belief: Belief, pending: Ints, replications: int, tolerance: float | None) -> None:
        self._belief = belief
        self._margin = None if tolerance is None else belief.margin(tolerance)
        self._noise = belief.noise / replications
        self._running = np.bincount(belief.rows(pending), minlength=len(belief.nodes))
        self._rivals = belief.rivals
        self._unobserved = self._running.copy()

    def take(self, node: int) -> None:
        here = self._belief.nodes == node
        self._running += here
        self._unobserved += here

    def lowest(self) -> int | None:
        """The point of lowest posterior mean, if it has not been tried."""
        belief = self._belief
        means = belief.rivals.mean + 1e-9 * belief.rivals.uniforms
        row = np.argmin(np.where(belief.usable, means, np.inf))
        wanted = belief.usable[row] and not belief.counts[row] and not self._running[row]
        return int(belief.nodes[row]) if wanted else None

    def next(self) -> int | None:
        rows = np.flatnonzero(self._unobserved)
        self._rivals = rivals = observed(self._rivals, rows, self._noise[rows] / self._unobserved[rows])
        self._unobserved[:] = 0
        gain, spread = rivals.differences()
        stakes = expected_improvement(gain, spread)
        stakes[rivals.best] = 0.0
        stakes /= max(float(rivals.weights @ stakes), 1e-300)
        if self._margin is not None:
            chances = chance_to_beat(gain, spread, self._margin)
            stakes = _REFINE * stakes + (1 - _REFINE) * chances / max(float(rivals.weights @ chances), 1e-300)
        worth = rivals.worth(stakes, self._noise) + 1e-30
        worth *= (1 + 1e-4 * rivals.uniforms) * self._belief.usable
        worth[self._running > 0] /= _REPEAT_HANDICAP
        return int(self._belief.nodes[worth.argmax()]) if worth.any() else None
