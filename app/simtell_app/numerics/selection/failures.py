"""Where the simulator is likely to fail, so that a failing region is outlined and not tried point by point."""

import numpy as np
from scipy.spatial import KDTree

from simtell_app.numerics.arrays import Bools, Floats

_WITNESSES = 3


def among_failures(positions: Floats, failed: Floats, succeeded: Floats) -> Bools:
    """(p,): which positions have three `failed` points nearer than any that `succeeded`.

    A lone failure so rules out nothing but itself, and the edge of a failing region is found by bisection.
    """
    if len(failed) < _WITNESSES or not len(succeeded) or not len(positions):
        return np.zeros(len(positions), dtype=bool)
    to_failures = KDTree(failed).query(positions, [_WITNESSES])[0][:, 0]
    return to_failures * (1 + 1e-9) < KDTree(succeeded).query(positions)[0]
