"""Names for the array types."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def weighted_counts(indices: Ints, weights: Floats, length: int = 0) -> Floats:
    """`np.bincount` with weights, whose type stubs say that it gives integers."""
    return np.asarray(np.bincount(indices, weights, length), dtype=np.float64)
