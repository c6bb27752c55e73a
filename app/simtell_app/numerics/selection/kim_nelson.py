"""The fully sequential selection of Kim and Nelson (2001), for the lowest mean."""

import numpy as np
from scipy.spatial.distance import cdist

from simtell_app.numerics.arrays import Bools, Floats


def h_squared(scenarios: int, first_stage: int, confidence: float) -> float:
    """h² = (n₀ - 1)·[(2α / (k - 1))^(-2 / (n₀ - 1)) - 1], for k scenarios and α = 1 - confidence."""
    if scenarios < 2 or first_stage < 2:
        return 0.0
    degrees = first_stage - 1
    return max(degrees * float((2 * (1 - confidence) / (scenarios - 1)) ** (-2 / degrees) - 1), 0.0)


def paired_variances(outputs: Floats) -> Floats:
    """(k, n₀) outputs on shared seeds to (k, k) sample variances of their differences."""
    centred = outputs - outputs.mean(axis=1, keepdims=True)
    return np.asarray(cdist(centred, centred, "sqeuclidean")) / max(outputs.shape[1] - 1, 1)


def survivors(means: Floats, variances: Floats, replications: int, h2: float, tolerance: float) -> Bools:
    """Scenario i is dropped if its mean exceeds some l's by more than max(0, h²·S²ᵢₗ / (2δr) - δ / 2).

    Of two equal means with no allowance left the first stays, or identical scenarios would run for ever.
    """
    with np.errstate(over="ignore"):
        allowance = np.maximum(h2 * variances / (2 * replications) / tolerance - tolerance / 2, 0.0)
    behind = means[:, None] - means
    tied = (behind == 0) & (allowance == 0) & np.tri(len(means), k=-1, dtype=bool)
    return np.asarray(~((behind > allowance) | tied).any(axis=1))
