"""Intervals that do not cross zero for an output that never does, such as a cost or a share of late customers."""

import numpy as np

from simtell_app.numerics.arrays import Floats

# With this many results of one sign, the response is taken to keep that sign.
_RESULTS_FOR_A_SIGN = 10
# With this many of exactly zero, it is taken to rest on zero as on a floor.
_ZEROS_FOR_A_FLOOR = 3


def keep_sign(results: Floats, mean: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """The predicted `mean` and its interval, kept on the side of zero where all the points' average `results` lie."""
    if len(results) >= _RESULTS_FOR_A_SIGN and results.any():
        if results.min() >= 0:
            return *_kept_positive(results, mean, low, high), high
        if results.max() <= 0:
            mean, high = _kept_positive(-results, -mean, -high, -low)
            return 0.0 - mean, low, 0.0 - high
    return mean, low, high


def keep_sign_where_tried(results: Floats, mean: Floats) -> Floats:
    """The same for the `mean` at points that have results. No extrapolation takes those across zero."""
    return mean.clip(0 if results.min() >= 0 else -np.inf, 0 if results.max() <= 0 else np.inf)


def _kept_positive(results: Floats, mean: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """A response may leave the positive range of its results, so a prediction that clearly does so is left alone."""
    if np.count_nonzero(results == 0) >= _ZEROS_FOR_A_FLOOR:
        floor = np.where(high >= 0, 0.0, -np.inf)
        return np.maximum(mean, floor), np.maximum(low, floor)
    # Below the knee, `low` goes on along a log scale.
    knee = results[results > 0].min() / 2
    with np.errstate(over="ignore"):
        bent = knee * np.exp(np.minimum(low / knee - 1, 0))
    return mean, np.where((low < knee) & (mean > knee), bent, low)
