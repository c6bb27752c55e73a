"""The variance of one replication, steadied by that of the neighbours."""

import numpy as np
from scipy.spatial import KDTree

from simtell_app.numerics.arrays import Floats

# The neighbours are as many as hold about this many degrees of freedom.
_POOLED_FREEDOM = 64
# What the neighbours' variance counts for, in degrees of freedom, against a point's own lower or higher one.
_TRUST_WHEN_HIGHER = 30.0
_TRUST_WHEN_LOWER = 4.0


class NoiseModel:
    """From (m, d) `positions`, their counts of outputs, and their sums of squared deviations.

    With no replicated point at all, the variance is `fallback` everywhere.
    """

    def __init__(self, positions: Floats, counts: Floats, squares: Floats, fallback: float = 0.0) -> None:
        replicated = counts > 1
        self._freedom, self._squares = counts[replicated] - 1, squares[replicated]
        self._tree = KDTree(positions[replicated]) if replicated.any() else None
        self._fallback = fallback

    def smooth(self, positions: Floats) -> Floats:
        """The pooled variance of the replicated points nearest to each position."""
        if self._tree is None or not len(positions):
            return np.full(len(positions), self._fallback)
        count = min(max(5, round(_POOLED_FREEDOM / np.median(self._freedom))), 32, len(self._freedom))
        near = self._tree.query(positions, np.arange(1, count + 1), eps=0.5 * (positions.shape[1] > 4))[1]
        # Where events are rare, equal outputs prove little: allow for one more of the smallest spread seen anywhere.
        unseen = self._squares[self._squares > 0].min() if self._squares.any() else 0.0
        freedom = self._freedom[near].sum(axis=1)
        return (self._squares[near].sum(axis=1) + unseen) / np.maximum(freedom - 2, freedom / 3)


def shrunk_variances(smooth: Floats, counts: Floats, squares: Floats) -> Floats:
    """Each point's sample variance, drawn toward `smooth`: firmly from below, gently from above.

    With skewed outputs a lucky batch also has a small spread, so a low sample variance is the one to doubt.
    """
    freedom = np.maximum(counts - 1, 0)
    firm, gentle = (
        (trust * smooth + squares) / (trust + freedom) for trust in (_TRUST_WHEN_HIGHER, _TRUST_WHEN_LOWER)
    )
    return np.maximum(firm, gentle)
