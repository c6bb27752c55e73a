"""Where the simulator is likely to fail, so that a failing region is outlined and not tried point by point."""

import numpy as np
from scipy.spatial import KDTree

from simtell_app.numerics.arrays import Bools, Floats

_WITNESSES = 3
_SHARPNESS = 6


def among_failures(positions: Floats, failed: Floats, succeeded: Floats) -> Bools:
    """(p,): which positions have three `failed` points nearer than any that `succeeded`.

    A lone failure so rules out nothing but itself, and the edge of a failing region is found by bisection.
    """
    if len(failed) < _WITNESSES or not len(succeeded) or not len(positions):
        return np.zeros(len(positions), dtype=bool)
    return _distances(positions, failed, _WITNESSES) * (1 + 1e-9) < _distances(positions, succeeded)


def success_chances(positions: Floats, failed: Floats, succeeded: Floats) -> Floats:
    """(p,): a rough chance that a run succeeds, by the nearest of each kind. It is ½ midway between them."""
    if not len(failed) or not len(succeeded) or not len(positions):
        return np.ones(len(positions))
    ratios = _distances(positions, succeeded) / np.maximum(_distances(positions, failed), 1e-12)
    return 1 / (1 + np.minimum(ratios, 10) ** _SHARPNESS)


def _distances(positions: Floats, others: Floats, rank: int = 1) -> Floats:
    return KDTree(others).query(positions, [rank])[0][:, 0]
