"""The feasible points of a discrete space, listed at a cost that follows their number, not the box."""

import numpy as np

from simtell_app.numerics.arrays import Ints
from simtell_app.numerics.space.region import Space, codes_of, strides_of

__all__ = ["codes_of", "list_feasible", "strides_of"]

# Partial sums are held for every listed prefix and constraint.
_LARGEST_TABLE = 20_000_000


def list_feasible(space: Space, limit: int) -> Ints | None:
    """The rising flat indices in the box of the feasible points, or None if that takes over `limit` rows.

    Points grow axis by axis, and a prefix takes only the levels from which each constraint can still be met.
    """
    if space.box_size <= limit:
        return np.flatnonzero(space.mask())
    if not len(space.coefficients) or space.box_size >= 2**63 or max(space.shape) > limit:
        return None
    limit = min(limit, _LARGEST_TABLE // len(space.coefficients))
    ends = np.array([[axis.low, axis.high] for axis in space.axes])
    terms = space.coefficients[:, :, None] * ends
    least, most = terms.min(axis=2), terms.max(axis=2)
    # Pruning errs on the side of keeping a point, and `Space.feasible` has the last word.
    slack = 1e-12 * np.abs(terms).max(axis=2).sum(axis=1)
    flat, sums = np.zeros(1, dtype=np.int64), np.zeros((1, len(slack)))
    for index, (axis, levels) in enumerate(zip(space.axes, space.shape, strict=True)):
        values = axis.values(np.arange(levels))
        order = np.argsort(values)
        weights = space.coefficients[:, index]
        involved = weights != 0
        room = np.array(
            [
                space.lower - slack - most[:, index + 1 :].sum(axis=1),
                space.upper + slack - least[:, index + 1 :].sum(axis=1),
            ]
        )
        with np.errstate(over="ignore"):
            bounds = (room[:, None, involved] - sums[:, involved]) / weights[involved]
        first = np.searchsorted(values[order], bounds.min(axis=0).max(axis=1, initial=-np.inf))
        last = np.searchsorted(values[order], bounds.max(axis=0).min(axis=1, initial=np.inf), side="right")
        counts = np.maximum(last - first, 0)
        if counts.sum() > limit:
            return None
        prefix = np.repeat(np.arange(len(flat)), counts)
        level = order[np.arange(len(prefix)) + (first - np.cumsum(counts) + counts)[prefix]]
        flat = flat[prefix] * levels + level
        sums = sums[prefix] + np.outer(values[level], weights)
    flat.sort()
    return flat[space.feasible(codes_of(flat, space.shape))]
