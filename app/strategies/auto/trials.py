"""Which points to run next."""

import numpy as np
from scipy.spatial.distance import cdist

from app.numerics.arrays import Bools, Floats, Ints
from app.numerics.gmrf.posterior import chance_to_beat, expected_improvement
from app.numerics.selection.failures import among_failures
from app.numerics.spectral.lattice import Lattice
from app.strategies.auto.belief import Belief, observed

# A point that is already running is chosen again only if it is worth this many times any other.
_REPEAT_HANDICAP = 4.0
_CHOICES = 24
_PROMISING_SHARE = 0.2
REFINE = 0.3
MODE = "avg"


class Explorer:
    """Untried feasible nodes, each the farthest from all tried ones among a few drawn (Mitchell, 1991)."""

    def __init__(
        self,
        lattice: Lattice,
        feasible: Bools,
        visited: Ints,
        failed: Ints,
        pending: Ints,
        rng: np.random.Generator,
    ) -> None:
        self._lattice, self._rng = lattice, rng
        self._visited, self._failed = lattice.positions(visited), lattice.positions(failed)
        tried = np.r_[visited, failed, pending]
        self._tried = lattice.positions(tried)
        self._untried = feasible.copy()
        self._untried[tried] = False
        self._pool = np.flatnonzero(self._untried)

    def take(self, node: int) -> None:
        self._untried[node] = False
        self._tried = np.vstack([self._tried, self._lattice.positions(np.array([node]))])

    def next(self, mean: Floats | None = None) -> int | None:
        """Given the posterior `mean` at every node, it stays in the most promising part. None if nothing is left."""
        size = _CHOICES if mean is None else round(_CHOICES / _PROMISING_SHARE)
        for wider in (1, 64):
            nodes = self._rng.choice(self._pool, min(size * wider, len(self._pool)), replace=False)
            nodes = nodes[self._untried[nodes]]
            nodes = nodes[~among_failures(self._lattice.positions(nodes), self._failed, self._visited)][:size]
            if len(nodes):
                break
        else:
            return None
        if mean is not None:
            nodes = nodes[
                np.argsort(np.round(mean[nodes], 7), kind="stable")[: 1 + int(_PROMISING_SHARE * len(nodes))]
            ]
        gaps = cdist(self._lattice.positions(nodes), self._tried, "sqeuclidean").min(axis=1, initial=np.inf)
        return int(nodes[gaps.argmax()])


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

    def lowest(self, replications: int) -> int | None:
        """The point of lowest posterior mean, if it has had fewer outputs than this and is not running."""
        belief = self._belief
        row = np.argmin(np.where(belief.usable, belief.rivals.mean + 1e-9 * belief.rivals.uniforms, np.inf))
        wanted = belief.usable[row] and belief.counts[row] < replications and not self._running[row]
        return int(belief.nodes[row]) if wanted else None

    def next(self) -> int | None:
        rows = np.flatnonzero(self._unobserved)
        self._rivals = rivals = observed(self._rivals, rows, self._noise[rows] / self._unobserved[rows])
        self._unobserved[:] = 0
        gain, spread = rivals.differences()
        stakes = expected_improvement(gain, spread)
        stakes[rivals.best] = 0.0
        stakes /= max(rivals.weights @ stakes, 1e-300)
        if self._margin is not None:
            chances = chance_to_beat(gain, spread, self._margin)
            stakes = REFINE * stakes + (1 - REFINE) * chances / max(rivals.weights @ chances, 1e-300)
        worth = rivals.worth(stakes, self._noise) + 1e-30
        worth *= (1 + 1e-4 * rivals.uniforms) * self._belief.usable
        worth[self._running > 0] /= _REPEAT_HANDICAP
        return int(self._belief.nodes[worth.argmax()]) if worth.any() else None
