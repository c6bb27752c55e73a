"""The noise in each visited point's sample mean."""

import math

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.strategies.dataset import Dataset

# γ, the variance that equal outputs are given (over their number), as a share of the data's.
_EQUAL_OUTPUTS = 1e-10
# A sample variance under this share of the data's is rounding.
_ROUNDING = 1e-26
SMALLEST_NOISE = 1e-290


def pooled_variance(data: Dataset) -> float | None:
    """The variance of one output, pooled over the points. None until some point has two outputs."""
    freedom = data.n.sum() - len(data)
    return float(data.squares.sum() / freedom) if freedom else None


def output_stds(data: Dataset, points: Floats) -> Floats | None:
    """The spread of one output at (q, d) points: a point's own if it has two outputs, and else the pooled one."""
    pooled = pooled_variance(data)
    if pooled is None:
        return None
    variances = np.append(np.where(data.n > 1, data.squares / np.maximum(data.n - 1, 1), pooled), pooled)
    return np.sqrt(variances[[data.row_of.get(tuple(point), -1) for point in points.tolist()]])


def noise_variances(data: Dataset, pooled: float | None, *, resolution: float) -> Floats:
    """(m,) S²/r. A single output takes S² from `pooled`, or failing that from the spread of all outputs.

    `resolution` is a variance that matters to the user. It stands in when all outputs are equal.
    """
    counts = data.n
    spread = float(data.mean.var()) if np.ptp(data.mean) else 0.0
    variances = data.squares / np.maximum(counts - 1, 1)
    variances[counts == 1] = spread if pooled is None else pooled
    # Rounded to a power of 256, γ seldom changes, and so seldom moves the precision of many points at once.
    typical = 256.0 ** math.floor(math.log(max(spread, pooled or 0.0) or resolution, 256))
    equal = variances <= _ROUNDING * typical
    variances[equal] = _EQUAL_OUTPUTS * typical / counts[equal]
    return np.maximum(variances / counts, SMALLEST_NOISE)
